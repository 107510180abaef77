"""Numba compilation, and calls from cached kernels to a reader's own functions."""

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


def _compile(function: Callable[..., Any], **options: Any) -> Any:
    options |= {"nogil": True, "error_model": "numpy"}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # no folder is writable
        return numba.njit(**options)(function)


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first use, cache on disk, and release the GIL.

    There is no fast-math, so results do not depend on the processor.
    """
    return _compile(function)


def inlined(function: Callable[..., Any]) -> Any:
    """Like `kernel`, for a small function in a hot loop."""
    return _compile(function, inline="always")


def hot_loop(function: Callable[..., Any]) -> Any:
    """Like `kernel`, for a loop that hands tuples of arrays to small functions.

    Counting references to those arrays would cost more than the work. Without the counts, the
    loop and all that it calls cannot allocate.
    """
    return _compile(function, _nrt=False)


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
    """A reader's function of `arity` floats, behind an address that cached kernels can call.

    Keep the object alive while its address is in use. `jitted` is the same for a kernel that is
    compiled with it. A function that Numba cannot compile is called through the interpreter; if
    it raises, the kernel sees NaN and `reraise` raises.
    """

    def __init__(self, name: str, function: Callable[..., Any], arity: int) -> None:
        self._function = function
        self._error: BaseException | None = None
        self._native: Any
        try:
            self._native = self._with_numba(arity)
            self.address: int = self._native.address
            self.interpreted = False
        except Exception:  # Numba reports unsupported code with many exception types
            prototype = ctypes.CFUNCTYPE(ctypes.c_double, *[ctypes.c_double] * arity)
            self._native = prototype(self._interpret)
            self.address = ctypes.cast(self._native, ctypes.c_void_p).value or 0
            self.interpreted = True
            self.jitted = _calling(self.address)
            warn_user(
                f"Numba cannot compile {name}, so it runs in Python, 10 or more times slower. "
                "For full speed, write a plain function of floats with arithmetic, math and "
                "NumPy, and decorate any function that it calls with numba.njit.",
                numba.NumbaPerformanceWarning,
            )

    def reraise(self) -> None:
        if self._error is not None:
            raise self._error

    def _with_numba(self, arity: int) -> Any:
        signature = numba.float64(*[numba.float64] * arity)
        function = self._function
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", numba.NumbaWarning)
            inner = (
                numba.njit(function, error_model="numpy")
                if inspect.isfunction(function)
                else function
            )
            # The wrapper fills in default arguments, and turns an exception into NaN.
            wrapper = _guard_one(inner) if arity == 1 else _guard_two(inner)
            self.jitted = numba.njit(wrapper, error_model="numpy")
            return numba.cfunc(signature, error_model="numpy")(wrapper)

    def _interpret(self, *arguments: float) -> float:
        try:
            return float(self._function(*arguments))
        except BaseException as error:  # ctypes would swallow it, Ctrl-C included
            self._error = error
            return math.nan


_compiled: dict[Hashable, NativeFunction] = {}


def native_function(name: str, function: Callable[..., Any], arity: int) -> NativeFunction:
    """Compile a function, or reuse the result if nothing that it reads has changed."""
    function = getattr(function, "py_func", function)
    key = _fingerprint(function)
    found = _compiled.get(key) or NativeFunction(name, function, arity)
    if key is not None and not found.interpreted and len(_compiled) < 256:
        _compiled[key] = found
    return found


def _fingerprint(function: Any) -> Hashable:
    """Numba freezes the variables that a function reads, so their values are part of the key."""
    if not inspect.isfunction(function) or any(map(inspect.iscode, function.__code__.co_consts)):
        return None
    read = inspect.getclosurevars(function)
    values = (*read.nonlocals.values(), *read.globals.values(), *(function.__defaults__ or ()))
    if all(type(value) in (int, float) or value is math or value is np for value in values):
        return function.__code__, tuple(map(repr, values))
    return None


def _calling(address: int) -> Any:
    return numba.njit(lambda *arguments: call_address(address, arguments))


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
