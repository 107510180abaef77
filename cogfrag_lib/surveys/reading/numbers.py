"""From the text of a cell to a number."""

import re
import unicodedata
from collections.abc import Collection
from typing import NamedTuple

_BLANKS = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "–", "—", "."}
_NUMERIC = re.compile(r"[-+−]?[.,]?\d[\d.,'’ ]*(e[-+]?\d+)?", re.IGNORECASE)
_EITHER = re.compile(r"[1-9]\d{0,2}([.,])\d{3}")
_RANGE = re.compile(r"(\d[\d.,]*) ?(?:-|–|—|to) ?(\d[\d.,]*)")
_ESTIMATE = re.compile(r"(?:ca?\.?|approx\.?|about|~|≈|±) ?(\d[\d.,]*)|(\d[\d.,]*) ?\?")
_LARGEST = 10**9


class Cell(NamedTuple):
    """A value that could be used, after rounding if there is a problem. Neither means blank."""

    value: float | None = None
    problem: str | None = None


def looks_numeric(text: str) -> bool:
    return _NUMERIC.fullmatch(text) is not None


def is_blank(text: str) -> bool:
    return text.casefold() in _BLANKS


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
    # A column in which every size ends in .000 has three decimals, and no herds of thousands.
    if len(numeric) > 1 and all(re.fullmatch(r"\d+[.,]000", text) for text in numeric):
        proven.add(numeric[0][-4])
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
        return Cell(value, None if abs(value - round(value)) < 1e-9 else "is not a whole number")
    for pattern, problem in [(_RANGE, "is a range"), (_ESTIMATE, "is an estimate")]:
        if match := pattern.fullmatch(text):
            ends = [parse(part, decimal).value for part in match.groups() if part]
            known = [end for end in ends if end is not None]
            return Cell(sum(known) / len(known) if known == ends else None, problem)
    if re.match(r"\d{4}-\d\d-\d\d", text):
        return Cell(None, "is a date, perhaps made by a spreadsheet from a range")
    return Cell(None, "is not a number")


def _number(text: str, decimal: str) -> float | None:
    separator = "[,'’ ]" if decimal == "." else "[.'’ ]"
    grouped = rf"[1-9]\d{{0,2}}(?:{separator}\d{{2,3}})*{separator}\d{{3}}"
    pattern = rf"([-+−]?)({grouped}|\d*)(?:{re.escape(decimal)}(\d*))?(e[-+]?\d+)?"
    match = re.fullmatch(pattern, text, re.IGNORECASE)
    if not match or not (match[2] or match[3]):
        return None
    value = float(f"0{re.sub(separator, '', match[2])}.{match[3] or 0}{match[4] or ''}")
    return -value if match[1] in ("-", "−") else value
