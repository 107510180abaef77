import numpy as np
import pytest

import cogfrag_lib as cf


def test_plots_show_the_numbers_that_they_are_given():
    run = cf.simulate(cf.niwa(), 1, 500, save_at=[0, 0.5, 1], seed=1)
    counted = cf.histogram(run, [0, 5, 10, 30])
    ax = cf.plot_density(counted, of="individuals", scale="semilog")
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), counted.population_density)
    assert (ax.get_xscale(), ax.get_yscale()) == ("linear", "log")
    np.testing.assert_array_equal(cf.plot_paths(run, 2).lines[1].get_ydata(), run.sizes[:, 1])
    with pytest.raises(ValueError, match="scale must be one of"):
        cf.plot_density(counted, scale="log")
