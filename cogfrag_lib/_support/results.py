"""What all results share: they draw, tabulate and pickle."""

import sys
import unicodedata
from functools import singledispatch
from typing import TYPE_CHECKING, Any, Self

import cloudpickle

from . import validate
from .validate import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame


class Result:
    """Something that a person would look at."""

    def plot(self, ax: "Axes | None" = None, **options: Any) -> "Axes":
        """Draw the result, with error bars where it has any, and return the labelled Axes."""
        return draw(self, ax, **options)

    def to_dataframe(self) -> "DataFrame":
        """The result as a pandas DataFrame, with one row for each lag, bin, time, size or law."""
        return validate.optional_module("pandas", "data").DataFrame(self._columns())

    def _columns(self) -> Any:
        raise NotImplementedError


class Measurement(Result):
    """A result that remembers its experiment. That is in a slot, so that `vars` lists only data."""

    __slots__ = ("_experiment",)
    _experiment: Any

    def _of(self, experiment: Any) -> Self:
        object.__setattr__(self, "_experiment", experiment)
        return self

    def __setstate__(self, state: Any) -> None:
        data, slots = state if isinstance(state, tuple) else (state, {})
        for name, value in (data | slots).items():
            object.__setattr__(self, name, value)


class OverTime(Result):
    """A result with moments at its saved times."""

    times: Floats

    def moment(self, k: float) -> Floats:
        raise NotImplementedError

    def _error_if_any(self, k: float) -> Floats | None:
        return None

    def _average(self, k: float) -> tuple[Floats, Floats | None]:
        """E[X^(k−1)] at each time, and any error."""
        mass, error = self.moment(1), self._error_if_any(k)
        return self.moment(k) / mass, None if error is None else error / mass

    def _columns(self) -> dict[str, Floats]:
        columns = {"time": self.times}
        for name, k in [("mean", 2), ("mean_square", 3)]:
            columns[name], error = self._average(k)
            if error is not None:
                columns[f"{name}_error"] = error
        return columns


@singledispatch
def draw(result: Any, ax: "Axes | None", **options: Any) -> "Axes":
    """The plotting modules register each kind of result, so that no method imports them."""
    raise NotImplementedError


class HoldsFunctions:
    """Pickles although its attributes may be lambdas or local functions."""

    def __getstate__(self) -> dict[str, Any]:
        return {name: _ByValue(v) if callable(v) else v for name, v in vars(self).items()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        for name, value in state.items():
            vars(self)[name] = value.function if isinstance(value, _ByValue) else value


class _ByValue:
    def __init__(self, function: Any) -> None:
        self.function = function

    def __reduce__(self) -> tuple[Any, ...]:
        return cloudpickle.loads, (cloudpickle.dumps(self.function),)

    def __deepcopy__(self, memo: Any) -> Any:
        return self.function  # so that a copy still equals its original


def printable(text: str) -> str:
    """The text in characters that standard output can take, as a Windows pipe may not."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"

    def spelt(character: str) -> str:
        if character.encode(encoding, "ignore"):
            return character
        words = unicodedata.name(character, "?").split()
        if words[0] == "GREEK":
            letter = words[-1].replace("LAMDA", "LAMBDA")
            return letter.title() if "CAPITAL" in words else letter.lower()
        plain = unicodedata.normalize("NFKD", character).translate({0x2212: "-"})
        return plain.encode("ascii", "ignore").decode() or "?"

    return "".join(map(spelt, text))


def text_table(rows: list[list[str]]) -> str:
    """The first column is aligned on the left, and the others on the right."""
    rows = [list(map(printable, row)) for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    cells = ([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])] for row in rows)
    return "\n".join(map("  ".join, cells))
