"""From the text of a cell to a number."""

import math
import re
import unicodedata
from collections.abc import Collection
from typing import NamedTuple

BLANKS = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "–", "—", "."}
_NUMERIC = re.compile(r"[-+−]?[.,]?\d[\d.,'’ ]*(e[-+]?\d+)?", re.IGNORECASE)
_EITHER = re.compile(r"[1-9]\d{0,2}([.,])\d{3}")
_RANGE = re.compile(r"(\d[\d.,]*) ?(?:-|–|—|to) ?(\d[\d.,]*)")
_ESTIMATE = re.compile(r"(?:ca?\.?|approx\.?|about|~|≈|±) ?(\d[\d.,]*)|(\d[\d.,]*) ?\?")
_AT_LEAST = re.compile(r"(?:≥|>=|at least) ?(\d[\d.,]*)|(\d[\d.,]*) ?(?:\+|or more|plus)")
_ABOVE = re.compile(r"(?:>|over|more than) ?(\d[\d.,]*)")
_AT_MOST = re.compile(r"(?:≤|<=|up to|at most) ?(\d[\d.,]*)|(\d[\d.,]*) or (?:less|fewer)")
_BELOW = re.compile(r"(?:<|under|(?:less|fewer) than) ?(\d[\d.,]*)")
_LARGEST = 10**9


class Cell(NamedTuple):
    """A value that could be used, after rounding if there is a problem. Neither means blank.

    `span` is the least and the greatest whole size that a range or a fraction allows.
    """

    value: float | None = None
    problem: str | None = None
    span: tuple[float, float] | None = None


def looks_numeric(text: str) -> bool:
    return _NUMERIC.fullmatch(text) is not None


def is_blank(text: str) -> bool:
    return text.casefold() in BLANKS


def doubtful_mark(text: str) -> str | None:
    """The mark in 1,200 or 1.200, which may be a decimal mark or a thousands separator."""
    match = _EITHER.fullmatch(text)
    return match[1] if match else None


def decimal_mark_in(texts: Collection[str]) -> str | None:
    """The decimal mark that these cells prove, if they prove exactly one."""
    numeric = [text for text in texts if looks_numeric(text)]
    proven = {
        mark
        for text in numeric
        for mark, other in (".,", ",.")
        if _number(text, mark) is not None and _number(text, other) is None
    }
    return proven.pop() if len(proven) == 1 else None


def parse(text: str, decimal: str | None) -> Cell:
    """With no `decimal` mark known, a number that depends on it is a problem."""
    text = unicodedata.normalize("NFKC", text).casefold().lstrip("'")
    if is_blank(text):
        return Cell()
    if decimal is None and doubtful_mark(text):
        return Cell(None, 'may have decimals or thousands, so give decimal="." or decimal=","')
    value = _number(text, decimal or ".")
    if value is None and not doubtful_mark(text):
        value = _number(text, "." if decimal == "," else ",")
    if value is not None:
        if not 0 <= value <= _LARGEST:
            return Cell(None, "is negative" if value < 0 else f"is above {_LARGEST:,}")
        if abs(value - round(value)) < 1e-9:
            return Cell(value)
        return Cell(value, "is not a whole number", _span(math.floor(value), math.ceil(value)))
    for pattern in (_RANGE, _ESTIMATE, _AT_LEAST, _ABOVE, _AT_MOST, _BELOW):
        match = pattern.fullmatch(text)
        ends = [parse(part, decimal).value for part in match.groups() if part] if match else []
        if not ends or len(known := [end for end in ends if end is not None]) < len(ends):
            continue
        low, high = min(known), max(known)
        if pattern is _ESTIMATE:
            return Cell(low, "is an estimate")
        if pattern is _RANGE:
            return Cell((low + high) / 2, "is a range", _span(math.floor(low), math.ceil(high)))
        spans = {
            _AT_LEAST: (math.ceil(low), math.inf),
            _ABOVE: (math.floor(low) + 1, math.inf),
            _AT_MOST: (1, math.floor(low)),
            _BELOW: (1, math.ceil(low) - 1),
        }
        return Cell(None, "is an open range", _span(*spans[pattern]))
    if re.match(r"\d{4}-\d\d-\d\d", text):
        return Cell(None, "is a date, perhaps made by a spreadsheet from a range")
    return Cell(None, "is not a number")


def _span(low: float, high: float) -> tuple[float, float] | None:
    return (max(low, 1), high) if high >= 1 else None


def _number(text: str, decimal: str) -> float | None:
    separator = "[,'’ ]" if decimal == "." else "[.'’ ]"
    grouped = rf"[1-9]\d{{0,2}}(?:{separator}\d{{2,3}})*{separator}\d{{3}}"
    pattern = rf"([-+−]?)({grouped}|\d*)(?:{re.escape(decimal)}(\d*))?(e[-+]?\d+)?"
    match = re.fullmatch(pattern, text, re.IGNORECASE)
    if not match or not (match[2] or match[3]):
        return None
    value = float(f"0{re.sub(separator, '', match[2])}.{match[3] or 0}{match[4] or ''}")
    return -value if match[1] in ("-", "−") else value
