import io
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

import cogfrag_lib as cf
from tests.statistical import LEVEL

SURVEYS = Path(__file__).parents[3] / "shared" / "surveys"
LAWS = ["niwa", "niwa-discrete", "niwa-sde", "log-series", "geometric", "power-cutoff"]
REFERENCE = {
    "Wildebeest": (1928, 6.9234, -6356.703, -6380.368, -6672.525),
    "Thomson Gazelle": (1810, 3.8169, -5184.258, -5199.440, -5379.542),
    "Zebra": (782, 5.0152, -2465.582, -2502.324, -2472.896),
    "Impala": (767, 3.3543, -2029.933, -2013.110, -2239.367),
    "Warthog": (447, 0.9383, -870.403, -876.297, -848.263),
    "buffalo": (149, 7.7677, -479.701, -475.211, -539.920),
}
SIZES = np.arange(1.0, 3000)


def draw(weights, n, rng):
    return rng.choice(np.arange(1, weights.size + 1), n, p=weights / weights.sum())


def poisson_sampled(mass, n, rng):
    """By its definition: a Poisson count for each continuous group, with the zeros dropped."""
    x = cf.equilibrium(cf.niwa(mass=mass)).sample(400_000, rng)
    # A size-biased group with count c stands for 1/x groups. Adding 1 to c moves that to 1/c.
    counts = 1 + rng.poisson(x)
    return rng.choice(counts, n, p=1 / counts / np.sum(1 / counts))


TRUTHS = {
    "niwa": ({"mass": 4}, cf.discrete_equilibrium(cf.niwa(mass=4), 1).size_density(SIZES)),
    "niwa-discrete": ({"mass": 4}, cf.discrete_equilibrium(cf.niwa(mass=4)).size_density(SIZES)),
    "niwa-sde": ({"scale": 20}, np.exp(-SIZES / 20 * (1 - np.exp(-SIZES / 20) / 2)) / SIZES),
    "log-series": ({"ratio": 0.95}, stats.logser.pmf(SIZES, 0.95)),
    "geometric": ({"mean": 8}, stats.geom.pmf(SIZES, 1 / 8)),
    "power-cutoff": ({"exponent": 0.5, "cutoff": 15}, SIZES**-0.5 * np.exp(-SIZES / 15)),
}


@pytest.mark.skipif(not SURVEYS.exists(), reason="the public surveys are not beside the project")
@pytest.mark.filterwarnings("ignore::cogfrag_lib.SurveyWarning")
def test_reference_fits():
    groups = cf.read_groups(SURVEYS / "naboisho/DistData.csv", "GroupSize", by="Species")
    groups["buffalo"] = cf.read_groups(SURVEYS / "amapa/raw-data.csv", "grupo_max", odd="skip")
    for name, (n, mass, *expected) in REFERENCE.items():
        fits = [cf.fit(groups[name], law) for law in ("niwa", "log-series", "geometric")]
        assert [fit.log_likelihood for fit in fits] == pytest.approx(expected, abs=0.01)
        assert (fits[0].n, fits[0].parameters["mass"]) == (n, pytest.approx(mass, abs=2e-4))


@pytest.mark.skipif(not SURVEYS.exists(), reason="the public surveys are not beside the project")
def test_the_books_table_of_public_surveys_is_current():
    root = Path(__file__).parents[2]
    files = [SURVEYS / "naboisho/DistData.csv", SURVEYS / "amapa/raw-data.csv"]
    printed = subprocess.check_output([sys.executable, root / "tools/public_surveys.py", *files])
    assert printed == (root / "chapters/appendix/public-surveys.txt").read_bytes()


@settings(max_examples=15)
@given(st.lists(st.integers(1, 5000), min_size=1, max_size=40).filter(lambda s: max(s) > 1))
def test_log_series_and_geometric_against_scipy(sizes):
    fit = cf.fit(sizes, "log-series")
    ratio = optimize.brentq(
        lambda p: stats.logser.mean(p) - np.mean(sizes), 1e-6, 1 - 1e-9, xtol=1e-15
    )
    assert fit.log_likelihood == pytest.approx(stats.logser.logpmf(sizes, ratio).sum(), abs=1e-5)
    assert fit.pmf([1, 2000]) == pytest.approx(
        stats.logser.pmf([1, 2000], ratio), rel=1e-3, abs=1e-30
    )
    geometric, mean = cf.fit(sizes, "geometric"), np.mean(sizes)
    assert [geometric.mean_group_size, geometric.experienced_size] == pytest.approx(
        [mean, 2 * mean - 1], rel=1e-4
    )


@pytest.mark.parametrize("law", LAWS)
def test_intervals_cover_the_truth(law, seed):
    truth, weights = TRUTHS[law]
    rng, surveys = (
        np.random.default_rng(seed),
        {"niwa-discrete": 8, "power-cutoff": 40}.get(law, 250),
    )
    fits = [cf.fit(draw(weights, 300, rng), law) for _ in range(surveys)]
    for name, value in truth.items():
        covered = sum(fit.intervals[name][0] < value < fit.intervals[name][1] for fit in fits)
        assert stats.binomtest(covered, surveys, 0.95).pvalue > LEVEL
        widths = [np.diff(fit.intervals[name])[0] / 3.92 for fit in fits]
        scores = np.sum(((np.array([fit.parameters[name] for fit in fits]) - value) / widths) ** 2)
        assert stats.chi2.ppf(LEVEL, surveys) < scores < 1.2 * stats.chi2.isf(LEVEL, surveys)


def test_dolphin_schools(seed):
    sizes = poisson_sampled(300, 4000, np.random.default_rng(seed))
    assert sizes.max() > 4000
    fit = cf.fit(sizes, confidence=1 - LEVEL)
    assert fit.intervals["mass"][0] < 300 < fit.intervals["mass"][1]
    law = cf.discrete_equilibrium(cf.niwa(mass=fit.parameters["mass"]), offset=1)
    assert fit.log_likelihood == pytest.approx(
        np.log(law.size_density(sizes) / law.moment(0)).sum(), abs=1e-3
    )
    assert fit.experienced_size == pytest.approx(6 * fit.balance + 1, rel=1e-6)


@pytest.mark.parametrize(
    ("law", "family"),
    [
        ("niwa", cf.niwa),
        ("niwa-discrete", cf.niwa),
        ("niwa-sde", cf.niwa),
        ("geometric", cf.aizenman_bak),
    ],
)
def test_the_balance_is_that_of_the_model_with_the_same_crowding(law, family):
    # For large groups, whole numbers matter little. Niwa's SDE has the mean `scale`.
    fit = cf.fit(np.geomspace(1, 2e5, 40).round(), law)
    crowding = cf.equilibrium(family(p=1, q=1, mass=fit.balance)).mean()
    assert fit.experienced_size == pytest.approx(crowding, rel=0.01)


@pytest.mark.parametrize(("law", "parameters"), [("geometric", 1), ("power-cutoff", 2)])
def test_aic_charges_two_for_each_parameter(law, parameters):
    fit = cf.fit([1, 1, 2, 3, 8, 20], law)
    assert fit.aic == pytest.approx(2 * parameters - 2 * np.log(fit.pmf([1, 1, 2, 3, 8, 20])).sum())


def test_a_smallest_observable_size():
    with pytest.warns(cf.SurveyWarning, match="2 groups below smallest = 3"):
        fit = cf.fit([1, 2, 3, 5, 10], "geometric", smallest=3)
    assert fit.parameters["mean"] == pytest.approx(4)  # a geometric law has no memory
    assert fit.pmf([2, 3]) == pytest.approx([0, 0.25])


@pytest.mark.parametrize("law", ["niwa", "power-cutoff"])
def test_p_values_are_uniform_under_the_law(law, seed):
    rng = np.random.default_rng(seed)
    surveys = [draw(TRUTHS[law][1], 200, rng) for _ in range(100)]
    p_values = [
        cf.compare_fits(sizes, [law], resamples=99, seed=rng).p_values[law] for sizes in surveys
    ]
    assert stats.kstest(np.array(p_values) - 0.005, "uniform").pvalue > LEVEL


def test_comparison_ranks_and_can_reject_everything(seed):
    rng = np.random.default_rng(seed)
    found = cf.compare_fits(draw(TRUTHS["niwa"][1], 50_000, rng), seed=seed)
    assert next(iter(found.fits)) == "niwa"
    assert found.p_values["geometric"] == 0.001
    two_kinds = np.append(1 + rng.poisson(1, 300), rng.poisson(40, 300))
    nothing = cf.compare_fits(two_kinds, seed=seed)
    assert nothing.best is None
    assert "None of these laws fits" in nothing._repr_html_()


def test_degenerate_samples():
    for sizes, message in [
        ([], "some groups"),
        ([1, 1, 1], "larger than 1"),
        ([2, 0], "holds 0"),
        ([2.5], "whole"),
    ]:
        with pytest.raises(ValueError, match=message):
            cf.fit(sizes)
    low, high = cf.fit([5]).intervals["mass"]
    assert 0 < low < 1 < 30 < high
    with pytest.warns(cf.DistortionWarning, match="no best value"):
        assert cf.fit([5], "power-cutoff").intervals["exponent"][0] == -np.inf
    assert len(cf.compare_fits([5], seed=1).fits) == len(LAWS)
    with pytest.raises(ValueError, match="law must be one of"):
        cf.fit([1, 2], "poisson")


def test_labels_stay_text_in_plots():
    labels = [r"$\broken{$", "_hidden", "<b>"]
    for ax in (
        cf.plot_collapse(dict.fromkeys(labels, (1, 2, 9))),
        cf.plot_fits(cf.fit([1, 2, 9]), label=labels[0]),
    ):
        ax.figure.savefig(io.BytesIO())
        shown = [text.get_text() for text in ax.get_legend().get_texts()]
        assert shown[:3] in (labels, [labels[0], "niwa"])
