"""`make` stops early on a Python for which the pins have no wheels."""

import re
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

ROOT = Path(__file__).parents[2]


def test_the_readme_and_the_workflow_have_the_makefiles_range():
    oldest, newest = re.findall(r"(?:OLDEST|NEWEST) := (\S+)", (ROOT / "Makefile").read_text())
    workflow = yaml.safe_load((ROOT / ".github/workflows/book.yml").read_text())
    assert workflow["jobs"]["test"]["strategy"]["matrix"]["python"] == [oldest, newest]
    assert f"Python {oldest} to {newest}" in (ROOT / "README.md").read_text("utf-8")


@pytest.mark.parametrize("limits", [("3.8", "3.9"), ("3.98", "3.99")])
def test_make_stops_before_it_creates_an_environment(limits, tmp_path):
    for name in ("Makefile", "tools", "requirements.txt", "pyproject.toml"):
        (tmp_path / name).symlink_to(ROOT / name)
    settings = [f"PYTHON={sys.executable}", f"OLDEST={limits[0]}", f"NEWEST={limits[1]}"]
    done = subprocess.run(["make", "book", *settings], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode and "need Python {} to {}".format(*limits) in done.stderr
    assert not (tmp_path / ".venv").exists()
