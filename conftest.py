import os

import matplotlib.pyplot as plt
import numpy as np
import pytest
import scipy
from hypothesis import settings

import cogfrag_lib as cf

# The kernels of nbval inherit this, so a check that fails or is skipped fails its cell.
os.environ["COGFRAG_CHECKS"] = "all"

plt.switch_backend("Agg")
settings.register_profile("quick", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("quick")


def pytest_collectstart(collector):
    # Like PNGs, the HTML of sliders holds pixels. Their plain-text twins are still compared.
    if hasattr(collector, "skip_compare"):
        collector.skip_compare += ("text/html", "application/papermill.record/text/html")


@pytest.fixture
def seed():
    """The seed of every statistical test. Set TEST_SEED to see that they hold for others."""
    return int(os.environ.get("TEST_SEED", "1"))


@pytest.fixture(autouse=True)
def _names_for_examples(doctest_namespace):
    doctest_namespace.update(cf=cf, np=np, scipy=scipy)
    yield
    plt.close("all")
