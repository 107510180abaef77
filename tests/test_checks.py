import dataclasses

import numpy as np
import pytest

import cogfrag_lib as cf
from tests.statistical import seeds

LAW = cf.equilibrium(cf.niwa())


def runs_of(model, seed, t_end=20, number=16, **options):
    return [cf.simulate(model, t_end, 3000, seed=s, **options) for s in seeds(seed, number)]


def verdicts(checks):
    return [check.passed for check in checks]


def test_right_rates_pass_and_a_wrong_rate_fails(seed):
    assert all(verdicts(cf.check_moments(runs_of(cf.niwa(), seed, initial=LAW))))
    wrong = cf.check_moments(runs_of(cf.niwa(p=2.4), seed, initial=LAW), LAW)
    assert verdicts(wrong) == [False, True, False, False]
    with pytest.raises(AssertionError, match="3 of 4 checks failed"):
        cf.verify(wrong)


def test_laws_in_time_pass_and_a_wrong_rate_fails(seed):
    runs = runs_of(cf.niwa(p=1, q=3, mass=0.5), seed, 4, save_at=[0, 1, 4])
    assert all(verdicts(cf.check_moment_laws(runs)))
    mislabelled = [dataclasses.replace(run, model=cf.niwa(p=1.5, q=3, mass=0.5)) for run in runs]
    assert not any(verdicts(cf.check_moment_laws(mislabelled)))


def test_error_bars_of_one_long_run_are_calibrated(seed):
    times, scores = np.arange(0, 400.0), []
    for s in seeds(seed, 40):
        run = cf.simulate(cf.niwa(), 400, 300, initial=LAW, save_at=times, seed=s)
        m0, _, m2, m3 = cf.check_moments(run, at=(0, 400))
        scores.append([(c.measured - c.expected) / c.standard_error for c in (m0, m2, m3)])
    assert np.std(scores, axis=0) == pytest.approx(1.1, abs=0.55)


def test_too_little_information_is_refused_or_warned_of():
    run = cf.simulate(cf.niwa(), 5, 500, initial=LAW, save_at=np.linspace(0, 5, 101), seed=1)
    with pytest.raises(ValueError, match="no honest error bars"):
        cf.check_moments(run)
    with pytest.warns(cf.DistortionWarning, match="error bars may be far off"):
        cf.check_moments(run, at=(0, 5))
    with pytest.raises(ValueError, match="two or more runs"):
        cf.check_moment_laws([run])


def test_verdicts():
    assert cf.Check.of_mean("x", [1, 3], 0).standard_error == pytest.approx(1)
    assert not cf.Check("x", np.nan, 1, tolerance=1).passed
    assert not cf.Check("x", 1.5, 1, standard_error=0.1).passed
    assert cf.Check("x", 1.5, 1, standard_error=0.1, samples=5).passed
    with pytest.raises(ValueError, match="at least one"):
        cf.verify([])


def test_a_check_that_cannot_reject_its_rival_fails(capsys):
    sharp, blunt = (cf.Check("x", 1.1, 1, standard_error=0.1, rival=rival) for rival in (1.6, 1.4))
    assert (sharp.passed, blunt.passed, sharp.allowed) == (True, False, pytest.approx(0.4))
    assert not cf.Check.of_mean("x", [1, 2, 3], 2, rival=50).passed
    with pytest.raises(AssertionError, match="admits the rival"):
        cf.verify(sharp, blunt)
    assert "rejects" in capsys.readouterr().out


@pytest.mark.parametrize(("samples", "width"), [(None, 4), (10, 7.0), (20, 5.1), (40, 4.5)])
def test_the_widths_that_the_book_states(samples, width):
    assert round(cf.Check("x", 0, 0, standard_error=1, samples=samples).allowed, 1) == width


def test_the_mass_row_says_that_it_tests_nothing():
    checks = cf.check_moments(cf.simulate(cf.niwa(), 1, 500, background=LAW, seed=1))
    assert checks[1].name == "m1" and "true by construction" in repr(checks[1])
