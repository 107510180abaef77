"""Numba compilation, with a cache that follows the library's source."""

import contextlib
import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.extending import register_jitable

_SOURCES = sorted(Path(__file__).parents[1].rglob("*.py"))
# Numba's own key misses a change to a function that a kernel in another file calls.
_VERSION = hashlib.sha256(b"".join(map(Path.read_bytes, _SOURCES))).hexdigest()[:12]
_PLAIN: dict[str, Any] = {"nogil": True, "error_model": "numpy"}


def _compile(function: Callable[..., Any], **options: Any) -> Any:
    # Left unset, fastmath would be that of the first caller.
    options = {"fastmath": False, "no_cfunc_wrapper": True} | _PLAIN | options
    function.__qualname__ += f"_{_VERSION}"  # which names the files in the cache
    try:
        compiled = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # no folder is writable
        return numba.njit(**options)(function)
    if hasattr(compiled, "stats"):  # not under NUMBA_DISABLE_JIT
        _remove_other_versions(compiled.stats.cache_path)
    return compiled


@cache
def _remove_other_versions(folder: str) -> None:
    for path in Path(folder).glob("*.nb[ic]"):
        if _VERSION not in path.name:
            with contextlib.suppress(OSError):
                path.unlink()


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first use, cache on disk, and release the GIL.

    There is no fast-math, so results do not depend on the processor.
    """
    return _compile(function)


def summing_kernel(function: Callable[..., Any]) -> Any:
    """Like `kernel`, but sums go in any order. Their last digits must not steer a random path."""
    return _compile(function, fastmath={"reassoc"})


def hot_loop(function: Callable[..., Any], cached: bool = True) -> Any:
    """Like `kernel`, for a loop that hands tuples of arrays to small functions.

    Counting references to those arrays would cost more than the work. Without the counts, the
    loop and all that it calls cannot allocate.
    """
    options: dict[str, Any] = {"_nrt": False}
    return _compile(function, **options) if cached else numba.njit(**_PLAIN, **options)(function)


def subroutine(function: Callable[..., Any]) -> Any:
    """Like `hot_loop`, for a function that only compiled code calls.

    It stays a plain function, which Numba's cache knows by its name in every process.
    """
    return register_jitable(error_model="numpy", _nrt=False)(function)


def helper(function: Callable[..., Any]) -> Any:
    """Like `subroutine`, for a small function that is copied into its callers."""
    return register_jitable(error_model="numpy", _nrt=False, forceinline=True)(function)
