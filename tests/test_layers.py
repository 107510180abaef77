"""The library's layers import downwards only, and importing it stays light."""

import ast
import subprocess
import sys
from pathlib import Path

import cogfrag_lib as cf

LAYERS = ["_support", "models", "exact", "methods", "measurements", "plots"]
ROOT = Path(cf.__file__).parent


def test_layers_import_downwards():
    for height, layer in enumerate(LAYERS):
        for path in (ROOT / layer).rglob("*.py"):
            for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
                if isinstance(node, ast.ImportFrom) and node.module:
                    assert node.module.split(".")[0] not in LAYERS[height + 1 :], path


def test_import_loads_neither_matplotlib_nor_the_extras():
    script = (
        "import sys, cogfrag_lib; print({'matplotlib', 'pandas', 'scipy.stats'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"
