"""The library's imports have no cycles, and importing it stays light."""

import ast
import subprocess
import sys
from pathlib import Path

import cogfrag_lib as cf

# A topic may import from those on earlier lines only.
LAYERS = [
    ["_support"],
    ["models"],
    ["theory"],
    ["jumps", "solver", "sdes"],
    ["equilibria", "statistics"],
    ["checks", "sweeps", "plots"],
    ["surveys", "book"],
]
HEIGHT = {topic: height for height, topics in enumerate(LAYERS) for topic in topics}
ROOT = Path(cf.__file__).parent
MODULES = [path for path in ROOT.rglob("*.py") if path != ROOT / "__init__.py"]


def test_topics_import_downwards():
    for path in MODULES:
        parts = path.relative_to(ROOT).with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level == len(parts):
                imported = (node.module or node.names[0].name).split(".")[0]
                assert HEIGHT[imported] < HEIGHT[parts[0]], f"{path} imports {imported}"


def test_no_module_has_the_name_of_a_public_function():
    assert not {path.stem for path in MODULES} & set(cf.__all__)


def test_import_loads_neither_matplotlib_nor_the_extras():
    script = (
        "import sys, cogfrag_lib; print({'matplotlib', 'pandas', 'scipy.stats'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"
