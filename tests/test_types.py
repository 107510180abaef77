"""An editor knows the type of each result."""

import re
from pathlib import Path

import pytest

RESULTS = {
    "cf.simulate(cf.niwa(), 1, seed=1)": "Run",
    "cf.simulate(cf.niwa(), 1, 10, replicas=3)": "Runs",
    "cf.simulate(cf.niwa(), 1, replicas=3)[0]": "Run",
    "cf.summarise([1, 2], seed=1)": "Summary",
    "cf.summarise({'gnu': [1, 2]})": "Summaries",
    "cf.read_groups('a.csv', odd='skip')": "ndarray",
    "cf.read_groups('a.csv', by='species')": "dict",
}


def test_overloads_tell_the_results_apart(monkeypatch):
    api = pytest.importorskip("mypy.api")  # the test of the package installs no linters
    monkeypatch.chdir(Path(__file__).parents[1])
    program = "\n".join(["import cogfrag_lib as cf", *(f"reveal_type({call})" for call in RESULTS)])
    report, _, status = api.run(["--config-file=", "--follow-imports=silent", "-c", program])
    assert status == 0, report
    assert re.findall(r'Revealed type is "(?:\w+\.)*(\w+)', report) == list(RESULTS.values())
