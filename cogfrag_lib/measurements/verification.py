"""Measured values beside expected ones, with a verdict that can fail a notebook."""

import math
from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass

import scipy
from numpy.typing import ArrayLike

from .._support import validate
from .._support.tables import text_table
from .error_bars import mean_and_error

_STANDARD_ERRORS = 4.0


@dataclass(frozen=True, repr=False)
class Check:
    """One measured value against the value that it should have.

    It passes if the two differ by at most `tolerance` plus four standard errors. A correct
    result with normal errors fails once in 16,000 times.

    Parameters
    ----------
    standard_error
        The sampling error of the difference.
    tolerance
        An allowance for a known error that is not random, such as that of a time step.
    samples
        How many independent values the standard error rests on. If given, the four standard
        errors widen to the same quantile of Student's t.

    Examples
    --------
    >>> cf.Check("E[X]", measured=6.05, expected=6, standard_error=0.06).passed
    True
    """

    name: str
    measured: float
    expected: float
    _: KW_ONLY
    standard_error: float = 0.0
    tolerance: float = 0.0
    samples: int | None = None

    def __post_init__(self) -> None:
        validate.non_negative("standard_error", self.standard_error)
        validate.non_negative("tolerance", self.tolerance)
        if self.samples is not None:
            validate.count("samples", self.samples, least=2)

    @classmethod
    def of_mean(
        cls, name: str, values: ArrayLike, expected: float, *, tolerance: float = 0.0
    ) -> "Check":
        """Check the mean of independent values, such as one from each of several runs."""
        array = validate.floats("values", values).ravel()
        samples = validate.count("the number of values", array.size, least=2)
        mean, error = map(float, mean_and_error(array))
        return cls(name, mean, expected, standard_error=error, tolerance=tolerance, samples=samples)

    @property
    def passed(self) -> bool:
        """The verdict. NaN never passes."""
        width = _STANDARD_ERRORS
        if self.samples is not None:
            width = scipy.special.stdtrit(self.samples - 1, scipy.special.ndtr(width))
        allowed = self.tolerance + width * self.standard_error
        return bool(abs(self.measured - self.expected) <= allowed)

    def __repr__(self) -> str:
        return _table([self])


class Checks(list[Check]):
    """A list that displays as one table."""

    def __repr__(self) -> str:
        return _table(self)


def verify(*checks: Check | Iterable[Check]) -> None:
    """Print a table of checks, and raise AssertionError if any of them fails.

    Examples
    --------
    >>> cf.verify(cf.Check("E[X]", measured=6.05, expected=6, standard_error=0.06))
    check  measured  expected  std. error  tolerance  verdict
    E[X]      6.050     6.000        0.06          -     pass
    """
    rows = [row for item in checks for row in ([item] if isinstance(item, Check) else item)]
    if not rows:
        raise ValueError("checks must hold at least one Check, but is empty")
    for row in rows:
        validate.instance("each check", row, Check, 'cf.Check("E[X]", 6.05, 6, tolerance=0.1)')
    print(_table(rows))
    if failed := [row for row in rows if not row.passed]:
        raise AssertionError(f"{len(failed)} of {len(rows)} checks failed:\n{_table(failed)}")


def _table(checks: list[Check]) -> str:
    rows = [["check", "measured", "expected", "std. error", "tolerance", "verdict"]]
    for check in checks:
        margins = (check.standard_error, check.tolerance)
        rows.append(
            [check.name]
            + [_rounded(value, sum(margins)) for value in (check.measured, check.expected)]
            + [f"{margin:.2g}" if margin else "-" for margin in margins]
            + ["pass" if check.passed else "FAIL"]
        )
    return text_table(rows)


def _rounded(value: float, margin: float) -> str:
    """Digits below the margin are noise, and would differ between processors."""
    if margin == 0 or not math.isfinite(value):
        return f"{value:.6g}"
    decimals = max(0, 1 - math.floor(math.log10(margin)))
    return f"{value:z.{decimals}f}"
