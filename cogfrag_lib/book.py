"""Helpers for the book's own pages: their style, units, checks, quoted numbers and sliders."""

import base64
import html
import io
import os
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any, TypeVar

import matplotlib.pyplot as plt
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ._support.errors import DistortionWarning
from ._support.validate import one_of, optional_module
from .checks import Check, Checks, rows_of, verify
from .models import Model, as_power, checked_model
from .plots import STYLE

__all__ = ["choose", "explained", "quote", "quote_figure", "report", "setup", "slider", "units"]

T = TypeVar("T")

_SHOW_FRAME = (
    "const box = this.closest('figure'), frames = box.querySelectorAll('img');"
    "frames.forEach((frame, i) => frame.hidden = i != this.value);"
    "box.querySelector('output').textContent = frames[this.value].dataset.label;"
)


def setup() -> None:
    """Apply the book's figure style, and show warnings without file paths."""
    plt.rcParams.update(STYLE)
    warnings.formatwarning = _plain_warning


def units(model: Model) -> tuple[float, float]:
    """The size and the time in which `niwa` or `aizenman_bak` rates have p = q = 2 and N = 1.

    Examples
    --------
    >>> from cogfrag_lib import book
    >>> book.units(cf.niwa(p=1, q=2, mass=3))
    (6.0, 2.0)
    """
    a, b = as_power(checked_model(model).coagulation), as_power(model.fragmentation)
    if not (a and b and a.coefficient and b.coefficient):
        raise ValueError(f"model must be cf.niwa or cf.aizenman_bak with p, q > 0, not {model}")
    # Groups of size x merge at a rate of about a N / x, and split at about b x. If those are the
    # same power of x, no size is special.
    power = round(2 + b.exponent - a.exponent, 12)
    size = (a.coefficient * model.mass / b.coefficient) ** (1 / power) if power else 1.0
    return size, 2 / (b.coefficient * size ** (b.exponent + 1))


def explained(published: bool) -> Any:
    """A context that silences `DistortionWarning` at the settings that the text explains."""
    action: Any = "ignore" if published else None
    return warnings.catch_warnings(action=action, category=DistortionWarning)


def report(
    *checks: Check | Iterable[Check],
    published: bool,
    cause: str,
    claims: Mapping[str, Iterable[Check]] | None = None,
) -> None:
    """Print a table of checks as `verify` does, but let a reader's notebook go on if one fails.

    With COGFRAG_CHECKS=theory in the environment a failure raises AssertionError. With
    COGFRAG_CHECKS=all, as when the book is built or tested, so does ``published=False``.

    Parameters
    ----------
    checks
        Those against theory, which hold for any settings. An error in a generator of checks
        counts as a failure.
    published
        Whether the settings are those that the book prints. If not, the rivals and the claims
        are skipped, and a line says so.
    cause
        What a reader should suspect if a check fails.
    claims
        Checks that hold only at those settings, by what they test. A generator that is skipped
        does not run.
    """
    strict = one_of("COGFRAG_CHECKS", os.environ.get("COGFRAG_CHECKS", ""), ("", "theory", "all"))
    if strict == "all" and not published:
        raise AssertionError("these checks are skipped, though the settings should be the book's")
    claims = claims or {}
    try:
        rows = rows_of([*checks, *(claims.values() if published else ())])
    except Exception as error:
        if strict:
            raise
        print(f"These checks cannot be computed at your settings. {type(error).__name__}: {error}")
        return
    skipped = [*claims, *{"the rival claims" for row in rows if row.rival is not None}]
    if not published:
        rows = Checks(replace(row, rival=None) for row in rows)
    (verify if strict else print)(rows)
    if skipped and not published:
        print(f"Skipped, as the settings are not the paper's or the book's: {'; '.join(skipped)}.")
    if not all(row.passed for row in rows):
        print(f"Likely cause: {cause}.")


def quote(spec: str, /, **values: Any) -> None:
    """Store values, formatted by `spec`, for the prose to show with its glue:text role."""
    for name, value in values.items():
        _glue(name, {"text/plain": repr(format(value, spec))})


def quote_figure(name: str, figure: Figure, *, alt: str) -> None:
    """Store a figure, for another page to show with the glue directive."""
    _glue(name, {"text/plain": alt, "text/html": _image(figure, alt)})


def choose(*, book: T, paper: T) -> T:
    """The book's shortened setting, or the paper's if COGFRAG_PAPER_SETTINGS is 1."""
    return paper if os.environ.get("COGFRAG_PAPER_SETTINGS") == "1" else book


def slider(draw: Callable[[T, Axes], Any], frames: Mapping[str, T], *, caption: str) -> None:
    """Show a slider over precomputed plots, which works in a static page without a network.

    `frames` maps the label of each position to the value that ``draw(value, ax)`` plots.
    """
    images: list[str] = []
    for label, value in frames.items():
        figure, ax = plt.subplots(layout="none")
        figure.subplots_adjust(left=0.13, bottom=0.15, right=0.97, top=0.95)
        draw(value, ax)
        attributes = f'data-label="{html.escape(label)}"{" hidden" if images else ""}'
        images.append(_image(figure, f"{caption} Shown: {label}.", attributes))
    page = (
        f'<figure class="slider">{"".join(images)}<label style="display:block">'
        f'<input type="range" min="0" max="{len(images) - 1}" value="0" autocomplete="off" '
        'data-lm-suppress-shortcuts="true" '  # or JupyterLab takes the arrow keys for itself
        f'oninput="{_SHOW_FRAME}"> <output>{html.escape(next(iter(frames)))}</output></label>'
        f"<figcaption>{html.escape(caption)}</figcaption></figure>"
    )
    shown = {"text/html": page, "text/plain": f"Slider: {', '.join(frames)}"}
    optional_module("IPython.display", "notebooks").display(shown, raw=True)


def _glue(name: str, data: dict[str, str]) -> None:
    """What `myst_nb.glue` stores. Importing that loads Sphinx, which costs a page seconds."""
    prefix = "application/papermill.record/"
    hidden = {prefix + kind: value for kind, value in data.items()}
    metadata = {"scrapbook": {"name": name, "mime_prefix": prefix}}
    optional_module("IPython.display", "notebooks").display(hidden, raw=True, metadata=metadata)


def _image(figure: Figure, alt: str, attributes: str = "") -> str:
    png = io.BytesIO()
    figure.savefig(png, format="png")
    plt.close(figure)
    source = f"data:image/png;base64,{base64.b64encode(png.getvalue()).decode()}"
    return f'<img src="{source}" alt="{html.escape(alt)}" {attributes}>'


def _plain_warning(message: Any, category: type[Warning], *location: Any, **more: Any) -> str:
    return f"{category.__name__}: {message}\n"
