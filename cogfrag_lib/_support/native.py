"""Calls from cached kernels to a reader's own functions."""

import ctypes
import inspect
import math
import warnings
from collections.abc import Callable, Hashable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from .errors import warn_user
from .functions import in_python, on_arrays, rebuilt, source_of, values_read
from .validate import Floats

_jit = numba.njit(error_model="numpy")


def _call_address(typing_context: Any, address: Any, arguments: Any) -> Any:
    """In a kernel: call the `NativeFunction` at `address` with a tuple of floats."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        double = ir.DoubleType()
        function_type = ir.FunctionType(double, [double] * len(arguments))
        pointer = builder.inttoptr(values[0], function_type.as_pointer())
        return builder.call(
            pointer, [builder.extract_value(values[1], i) for i in range(len(arguments))]
        )

    return numba.float64(numba.int64, numba.types.UniTuple(numba.float64, len(arguments))), generate


call_address: Any = intrinsic(_call_address)


class NativeFunction:
    """A function of `arity` floats, behind an address that cached kernels can call.

    Keep the object alive while its address is in use. `jitted` is the same for a kernel that is
    compiled with it. If an interpreted function raises, the kernel sees NaN and `reraise` raises.
    """

    def __init__(self, function: Callable[..., Any], arity: int, interpreted: bool) -> None:
        self._function, self.interpreted = function, interpreted
        self._error: BaseException | None = None
        self._native: Any
        if interpreted:
            prototype = ctypes.CFUNCTYPE(ctypes.c_double, *[ctypes.c_double] * arity)
            self._native = prototype(self._interpret)
            self.address = address = ctypes.cast(self._native, ctypes.c_void_p).value or 0
            self.jitted = numba.njit(lambda *arguments: call_address(address, arguments))
        else:
            # The wrapper fills in default arguments, and turns an exception into NaN.
            wrapper = _guard_one(function) if arity == 1 else _guard_two(function)
            signature = numba.float64(*[numba.float64] * arity)
            self._native = numba.cfunc(signature, error_model="numpy")(wrapper)
            self.address, self.jitted = self._native.address, _jit(wrapper)

    def agrees(self, name: str, function: Callable[..., Any], *points: Floats) -> bool:
        """Whether it gives what Python gives. Numba's integers overflow, and make 10**-1 zero."""
        if self.interpreted or not points[0].size:
            return True
        expected = on_arrays(name, function, *points)
        known = np.isfinite(expected)
        found = list(map(self._native.ctypes, *(each[known].tolist() for each in points)))
        rounding = 1e-9 * np.median(abs(expected[known])) if found else 0
        return np.allclose(found, expected[known], rtol=1e-7, atol=rounding)

    def reraise(self) -> None:
        if self._error is not None:
            raise self._error

    def _interpret(self, *arguments: float) -> float:
        try:
            return float(self._function(*arguments))
        except BaseException as error:  # ctypes would swallow it, Ctrl-C included
            self._error = error
            return math.nan


def native_function(name: str, function: Callable[..., Any], *points: Floats) -> NativeFunction:
    """The fastest form of a function that agrees with Python at these points."""
    trouble = f"Numba cannot compile {name}"
    for as_floats in (False, True):
        if native := _compiled(source_of(function, None) or function, len(points), as_floats):
            if native.agrees(name, function, *points):
                return native
            trouble = f"Numba gives {name} other values than Python does"
    warn_user(
        f"{trouble}, so it runs in Python, 10 or more times slower. For full speed, write plain "
        "functions with arithmetic, math and NumPy, and use floats in place of whole numbers.",
        numba.NumbaPerformanceWarning,
    )
    return NativeFunction(in_python(function), len(points), interpreted=True)


_known: dict[Hashable, NativeFunction] = {}


def _compiled(function: Any, arity: int, as_floats: bool) -> NativeFunction | None:
    """Compile it and its helpers afresh, unless nothing that they read has changed."""

    def number(value: Any) -> Any:
        return float(value) if as_floats and type(value) in (int, np.int64, np.int32) else value

    key = (_fingerprint(function, ()), arity, as_floats)
    if key in _known:
        return _known[key]
    try:
        with warnings.catch_warnings(action="ignore", category=numba.NumbaWarning):
            if inspect.isfunction(function):
                function = _jit(rebuilt(function, _jit, number))
            native = NativeFunction(function, arity, interpreted=False)
    except Exception:  # Numba reports unsupported code with many exception types
        return None
    if key[0] is not None and len(_known) < 256:
        _known[key] = native
    return native


def _fingerprint(function: Any, callers: tuple[Any, ...]) -> Hashable:
    """Numba freezes the variables that a function reads, so their values are part of the key."""
    if not inspect.isfunction(function) or function in callers:
        return None
    scope, enclosed, defaults = values_read(function)
    parts = [
        repr(value)
        if type(value) in (int, float, np.float64) or value is math or value is np
        else _fingerprint(source_of(value, function.__module__), (*callers, function))
        for value in (*scope.values(), *enclosed, *defaults)
    ]
    return None if None in parts else (function.__code__, *parts)


def _guard_one(function: Any) -> Callable[[float], float]:
    def guarded(x: float) -> float:
        try:
            return function(x)
        except Exception:
            return math.nan

    return guarded


def _guard_two(function: Any) -> Callable[[float, float], float]:
    def guarded(s: float, r: float) -> float:
        try:
            return function(s, r)
        except Exception:
            return math.nan

    return guarded
