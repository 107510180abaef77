"""A reader's own functions, as Python runs them. That is what they mean."""

import inspect
import math
import types
from collections.abc import Callable
from typing import Any

import numpy as np
from numba.extending import is_jitted
from numba.np.ufunc.dufunc import DUFunc

from .validate import Floats

_DEEPEST_HELPER = 6


def source_of(value: Any, module: str | None) -> Any:
    """The Python function behind a Numba function or a helper from `module`, or else None."""
    if isinstance(value, DUFunc):
        return vars(value)["__wrapped__"]
    if inspect.isfunction(value):
        return value if value.__module__ == module else None
    return value.py_func if is_jitted(value) else None


def values_read(function: Any) -> tuple[dict[str, Any], list[Any], list[Any]]:
    """The globals, the enclosed variables and the defaults that a function reads."""

    def names(code: types.CodeType) -> list[str]:
        return [*code.co_names, *(n for c in code.co_consts if inspect.iscode(c) for n in names(c))]

    scope = function.__globals__
    found = {name: scope[name] for name in names(function.__code__) if name in scope}
    try:
        enclosed = [cell.cell_contents for cell in function.__closure__ or ()]
    except ValueError:  # a variable that is not yet assigned
        return {}, [], []
    return found, enclosed, list(function.__defaults__ or ())


def rebuilt(
    function: Any,
    helper: Callable[[Any], Any],
    other: Callable[[Any], Any] = lambda value: value,
    callers: tuple[Any, ...] = (),
) -> Any:
    """The function with `helper` applied to each one that it calls, and `other` to other values."""

    def change(value: Any) -> Any:
        source = source_of(value, function.__module__)
        if source is None or source in (*callers, function) or len(callers) > _DEEPEST_HELPER:
            return other(value)
        return helper(rebuilt(source, helper, other, (*callers, function)))

    scope, enclosed, defaults = values_read(function)
    old = [*scope.values(), *enclosed, *defaults]
    new = list(map(change, old))
    if all(a is b for a, b in zip(old, new, strict=True)):
        return function
    ends = len(scope), len(scope) + len(enclosed)
    copy = types.FunctionType(
        function.__code__,
        function.__globals__ | dict(zip(scope, new, strict=False)),
        function.__name__,
        tuple(new[ends[1] :]),
        tuple(map(types.CellType, new[ends[0] : ends[1]])),
    )
    copy.__kwdefaults__ = function.__kwdefaults__
    return copy


def in_python(function: Any) -> Any:
    """With no Numba in it, since a compiled helper keeps the values that its globals once had."""
    function = source_of(function, None) or function
    return rebuilt(function, lambda helper: helper) if inspect.isfunction(function) else function


def on_arrays(name: str, function: Callable[..., Any], *arrays: Floats) -> Floats:
    """Evaluate on arrays of one shape, whether or not it was written for them. Failures are NaN."""
    function, shape = in_python(function), arrays[0].shape
    with np.errstate(all="ignore"):
        try:
            values = np.array(np.broadcast_to(function(*map(np.copy, arrays)), shape))
            # np.max([s, r]) and the like accept arrays, but mean something else there.
            spots = np.linspace(0, values.size - 1, 5).astype(int)
            one_by_one = [function(*(each.flat[i] for each in arrays)) for i in spots]
            agrees = np.allclose(values.flat[spots], one_by_one, rtol=1e-9, atol=0, equal_nan=True)
            if agrees and np.isrealobj(values):
                return values.astype(float, copy=False)
        except Exception:  # not written for arrays; a real fault shows again below
            pass
        points = zip(*(each.flat for each in arrays), strict=True)
        return np.array([_one_value(name, function, point) for point in points]).reshape(shape)


def _one_value(name: str, function: Callable[..., Any], point: tuple[Any, ...]) -> float:
    try:
        return float(function(*point))
    except (ArithmeticError, ValueError, IndexError):  # outside the sizes that it was made for
        return math.nan
    except TypeError as error:
        takes = "one size" if len(point) == 1 else "two sizes"
        raise TypeError(
            f"{name} must take {takes} and return a number, but "
            f"{name}({', '.join(f'{x:g}' for x in point)}) failed: {error}"
        ) from error
