"""Helpers for the book's own pages: their style, quoted numbers and run lengths."""

import os
import warnings
from typing import Any, TypeVar

import matplotlib.pyplot as plt

from .plots.style import STYLE

__all__ = ["choose", "quote", "setup"]

T = TypeVar("T")


def setup() -> None:
    """Apply the book's figure style, and show warnings without file paths."""
    plt.rcParams.update(STYLE)
    warnings.formatwarning = _plain_warning


def quote(name: str, value: Any, spec: str = ".3g") -> None:
    """Store a formatted value for the prose, which shows it with ``{glue:text}`name```."""
    from myst_nb import glue

    glue(name, format(value, spec), display=False)


def choose(*, book: T, paper: T) -> T:
    """The book's shortened setting, or the paper's if COGFRAG_PAPER_SETTINGS is 1."""
    return paper if os.environ.get("COGFRAG_PAPER_SETTINGS") == "1" else book


def _plain_warning(message: Any, category: type[Warning], *location: Any, **more: Any) -> str:
    return f"{category.__name__}: {message}\n"
