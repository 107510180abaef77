"""Built-in SDEs come from Numba's cache on disk."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import cogfrag_lib as cf

EVERY_LOOP = """
import sys
import cogfrag_lib as cf
from numba.core import event

scale, options = eval(sys.argv[1])
niwa = cf.niwa_sde(mean=scale)
with event.install_recorder("numba:compile") as compiled:
    for sde in niwa, cf.logistic_sde(k=scale), cf.drift_diffusion_sde(cf.niwa(mass=scale)):
        variables = ["size", "log"] + ["transformed", "planar"] * (sde is niwa)
        for method in [cf.LatticeWalk(), *(cf.EulerMaruyama(variable=v) for v in variables)]:
            print(cf.simulate_sde(sde, 0.1, 32, method=method, seed=1, **options).sizes[-1].sum())
print(len(compiled.buffer))
"""


def in_a_new_process(scale, **options):
    command = [sys.executable, "-W", "ignore", "-c", EVERY_LOOP, repr((scale, options))]
    *results, compiled = subprocess.check_output(command, cwd=Path(__file__).parents[2]).split()
    return results, int(compiled)


def test_a_warm_cache_leaves_nothing_to_compile():
    results, _ = in_a_new_process(2)
    assert len(set(results)) == 11
    assert in_a_new_process(2, bins=[0, 1, 2], save_at=[0, 0.0105, 0.1]) == (results, 0)
    assert in_a_new_process(0.7)[1] == 0


@pytest.mark.parametrize("variable", ["size", "log"])
def test_each_cached_loop_takes_the_steps_of_its_own_sde(variable):
    options = {"t_end": 0.1, "n": 5, "method": cf.EulerMaruyama(variable=variable), "seed": 1}
    for built_in, own in [
        (cf.niwa_sde(), cf.SDE(lambda x: (1 - x) / 2, lambda x: np.sqrt(2 * np.exp(x)))),
        (cf.logistic_sde(), cf.SDE(lambda x: x * (2 - x), lambda x: 2**0.5 * x)),
    ]:
        expected = cf.simulate_sde(own, **options).sizes
        assert cf.simulate_sde(built_in, **options).sizes == pytest.approx(expected, rel=1e-9)
