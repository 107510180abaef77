"""Decorators for compiled code, with a cache on disk that follows the library's source.

With NUMBA_DISABLE_JIT=1 they compile nothing, so that a debugger can step through every kernel.
"""

import contextlib
import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.extending import register_jitable

DISABLED = bool(vars(numba.config)["DISABLE_JIT"])

# Numba's own key misses a change to a function that a kernel in another file calls. So ours covers
# every module that imports this one. An editor's lock file, such as .#models.py, is no module.
_MODULES = [path for path in Path(__file__).parents[1].rglob("*.py") if path.stem.isidentifier()]
_SOURCES = [text for text in map(Path.read_bytes, sorted(_MODULES)) if b"compiled import" in text]
_VERSION = hashlib.sha256(b"".join(_SOURCES)).hexdigest()[:12]


def jit_options(count_references: bool) -> dict[str, Any]:
    """Two of the options are undocumented and only save time, so they are used where they exist.

    A loop that hands tuples of arrays to small functions would spend more time on counting
    references to them than on its work. Without the counts, it cannot allocate.
    """
    known = getattr(getattr(numba.core, "cpu", None), "CPUTargetOptions", None)
    undocumented = {"_nrt": count_references, "no_cfunc_wrapper": True}
    usable = {name: value for name, value in undocumented.items() if hasattr(known, name)}
    # Without fast-math, results do not depend on the processor.
    return {"nogil": True, "error_model": "numpy", "fastmath": False} | usable


def kernel(function: Callable[..., Any], *, cached: bool = True, allocates: bool = False) -> Any:
    """A function that Python calls. It is compiled on first use, and releases the GIL."""
    if DISABLED:  # compiled arithmetic overflows without a warning
        return np.errstate(all="ignore")(function)
    function.__qualname__ += f"_{_VERSION}"  # which names the files in the cache
    options = jit_options(count_references=allocates)
    try:
        compiled = numba.njit(cache=cached, **options)(function)
    except RuntimeError:  # no folder is writable
        return numba.njit(**options)(function)
    if cached:
        _remove_other_versions(compiled.stats.cache_path)
    return compiled


def subroutine(function: Callable[..., Any]) -> Any:
    """A function that kernels call. Numba's cache knows it by its name in every process."""
    return register_jitable(**jit_options(count_references=False))(function)


def helper(function: Callable[..., Any]) -> Any:
    """A small `subroutine` that is copied into its callers."""
    return register_jitable(**jit_options(count_references=False), forceinline=True)(function)


@cache
def _remove_other_versions(folder: str) -> None:
    for path in Path(folder).glob("*.nb[ic]"):
        if _VERSION not in path.name:
            with contextlib.suppress(OSError):
                path.unlink()
