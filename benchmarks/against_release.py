"""Start-up and the solver, in new processes, against an earlier release from the git history."""

import contextlib
import io
import os
import re
import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path

from benchmarks.timing import report

ROOT = Path(__file__).parents[1]
RELEASE = "3a56293"
SOLVE = """
import timeit, numpy as np, cogfrag_lib as cf
times = np.array([0.5, 2, 5, 20])
found = cf.solve(cf.niwa(), 20, save_at=times)
x = np.geomspace(0.01, 30, 50)
exact = cf.equilibrium(cf.niwa()).size_density(x)
settled = cf.solve(cf.niwa(), 60).laws[0].size_density(x) / exact
print(
    min(timeit.repeat(lambda: cf.solve(cf.niwa(), 20), number=1, repeat=4)),
    abs(found.moment(2) / (6 + 9 * np.exp(-times / 3)) - 1).max(),
    abs(settled - 1).max(),
)
"""
BUILT_IN_SDES = """
import cogfrag_lib as cf
from numba.core import event
with event.install_recorder("numba:compile") as compiled:
    for sde in cf.niwa_sde(), cf.logistic_sde(), cf.drift_diffusion_sde(cf.niwa()):
        for variable in ["size", "log"] + ["transformed", "planar"] * (sde == cf.niwa_sde()):
            cf.simulate_sde(sde, 0.1, 8, method=cf.EulerMaruyama(variable=variable), seed=1)
        cf.simulate_sde(sde, 0.1, 8, method=cf.LatticeWalk(), seed=1)
print(len(compiled.buffer) // 2)
"""


@contextlib.contextmanager
def release():
    archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        tar.extractall(folder, filter="data")
        yield Path(folder)


def run(script, tree, **settings):
    """What it prints, with the library of that tree, and the seconds that the process took."""
    began, environment = (
        time.perf_counter(),
        os.environ | {"MPLBACKEND": "agg", "TQDM_DISABLE": "1"} | settings,
    )
    printed = subprocess.check_output([sys.executable, "-c", script], cwd=tree, env=environment)
    return printed, time.perf_counter() - began


def solver():
    with release() as old:
        now, before = ([*map(float, run(SOLVE, tree)[0].split())] for tree in (ROOT, old))
    detail = (
        f"{now[0]:.2f} s against {before[0]:.2f} s; error of E[X] {now[1]:.1e} against "
        f"{before[1]:.1e}, of f {now[2]:.1e} against {before[2]:.1e}"
    )
    name = "`solve`, Niwa's model to t = 20: speed-up over version 0.1"
    report(name, before[0] / now[0], at_least=4, detail=detail)


def empty_cache():
    def example(tree):
        script = re.search(r"```python\n(.*?)```", (tree / "README.md").read_text("utf-8"), re.S)[1]
        with tempfile.TemporaryDirectory() as cache:
            return run(script, tree, NUMBA_CACHE_DIR=cache)[1]

    with release() as old:
        now, before = map(min, zip(*((example(ROOT), example(old)) for _ in range(3)), strict=True))
    name = "The README's example with an empty cache, against that of version 0.1"
    report(name, now / before, at_most=0.5, detail=f"{now:.1f} s against {before:.1f} s")


def warm_cache():
    run(BUILT_IN_SDES, ROOT)
    compiled = int(run(BUILT_IN_SDES, ROOT)[0])
    report(
        "Built-in SDEs in a new process, warm cache: functions compiled",
        compiled,
        at_most=0,
        unit="",
    )


BENCHMARKS = [solver, empty_cache, warm_cache]
