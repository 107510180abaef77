"""`read_groups`."""

import math
import unicodedata
from collections import defaultdict
from typing import Any, Literal

import numpy as np

from .._support import validate
from .._support.errors import SurveyWarning, warn_user
from .._support.validate import Ints
from .files import Sheet, load
from .layout import HEADER_DEPTH, Column, Table, plain
from .numbers import Cell, decimal_mark_in, doubtful_mark, parse

_MOST_GROUPS = 20_000_000


def read_groups(
    source: Any,
    column: Column | None = None,
    *,
    by: Column | None = None,
    count: Column | Literal[False] | None = None,
    odd: Literal["error", "skip", "round"] = "error",
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: Literal[".", ","] | None = None,
) -> Any:
    """Read a survey as an array with one whole number for each group.

    It needs the ``data`` extra. The encoding, the delimiter and the header are detected. Blank
    cells and zeros are left out, with a `SurveyWarning` that counts them. The limits are 50 MB
    (unpacked, for xlsx) and 20 million groups.

    Parameters
    ----------
    source
        A CSV, TSV, plain text or xlsx file, by path or already open, or a DataFrame.
    column
        The name of the sizes' column in any letter case, or its position from 0. It may be left
        out if one column has a name like "group size", or only one holds numbers.
    by
        A column of labels, such as species. The result is then a dict of arrays.
    count
        The column that says how many groups have each size. One called "count" or "frequency"
        is found by itself if no size repeats. False says that each row is one group.
    odd
        What to do with entries such as "10-15", "c. 20", 14.3, −3, or a row of totals: raise an
        error that lists them, skip them, or round them. Rounding takes the middle of a range and
        rounds halves up, and it skips what has no value. Both give a warning.
    sheet, encoding, decimal
        The worksheet, the text encoding and the decimal mark, where the file leaves them open.

    Examples
    --------
    >>> import io
    >>> cf.read_groups(io.StringIO("Species;Group size\\nZebra;12,0\\nGnu;1.200\\n"), by="species")
    {'Zebra': array([12]), 'Gnu': array([1200])}
    """
    validate.one_of("odd", odd, ("error", "skip", "round"))
    validate.one_of("decimal", decimal, (None, ".", ","))
    for name, value in [("column", column), ("by", by), ("count", count or None)]:
        if isinstance(value, bool) or not isinstance(value, Column | None):
            raise TypeError(f"{name} must be the name or the position of a column, not {value!r}")
    names = [name for name in (column, by, count) if isinstance(name, str)]
    page = _choose_sheet(load(source, encoding, names), sheet, column)
    table = Table.find(page, column)
    labels = None if by is None else table.index("by", by)
    counts = None if count is None or count is False else table.index("count", count)
    sizes = table.size_index(column, {labels, counts})
    if count is None:
        counts = table.count_index(sizes, labels)

    columns = [sizes] if counts is None else [sizes, counts]
    parsed = [_parse_column(table, index, page.delimiter, decimal) for index in columns]
    totals = table.total_rows(columns[-1], [cell.value for cell in parsed[-1]])
    notes: dict[str, list[str]] = defaultdict(list)
    if len(table.header) == 1 or page.starts_with_header:
        notes["blank cells left out"] = [f"row {number}" for number in page.empty]
    kept: dict[str, list[list[int]]] = defaultdict(list)
    for row, (number, texts) in enumerate(table.rows):
        cells = [column_cells[row] for column_cells in parsed]
        problems = [
            f"{texts[index].removesuffix('e0')!r} {cell.problem}"
            for index, cell in zip(columns, cells, strict=True)
            if cell.problem
        ]
        values = [math.floor(cell.value + 0.5) for cell in cells if cell.value is not None]
        if row in totals:
            problems, values = ["it looks like a row of totals"], []
        if problems:
            rounded = odd == "round" and len(values) == len(cells)
            notes["odd rows rounded" if rounded else "odd rows skipped"].append(
                f"row {number}: {problems[0]}"
            )
            if not rounded:
                continue
        if len(values) < len(cells) or not all(values):
            notes["zeros left out" if len(values) == len(cells) else "blank cells left out"].append(
                f"row {number}"
            )
        else:
            kept["" if labels is None else texts[labels] or "(blank)"].append([*values, 1][:2])

    _report(notes, odd)
    groups = _expand(kept)
    if by is None:
        return groups[""]
    _check_labels(list(groups), page.guessed_encoding)
    return groups


def _choose_sheet(sheets: list[Sheet], name: str | None, column: Column | None) -> Sheet:
    if name is not None:
        names = [sheet.name for sheet in sheets]
        if names == [None]:
            raise ValueError(f"sheet applies to xlsx files only, but is {name!r}")
        sheets = [sheets[names.index(validate.one_of("sheet", name, names))]]
    sheets = [sheet for sheet in sheets if sheet.rows]
    if not sheets:
        raise ValueError("source is empty")
    if len(sheets) > 1 and isinstance(column, str):
        having = [
            s
            for s in sheets
            if any(plain(column) in map(plain, cells) for _, cells in s.rows[:HEADER_DEPTH])
        ]
        sheets = having or sheets
    if len(sheets) > 1:
        raise ValueError(
            f"several sheets hold data; set sheet to one of {[s.name for s in sheets]}"
        )
    return sheets[0]


def _parse_column(
    table: Table, index: int, delimiter: str | None, decimal: str | None
) -> list[Cell]:
    texts = table.cells(index)
    distinct = set(texts)
    marks = set(map(doubtful_mark, distinct)) - {None}
    decimal = decimal or decimal_mark_in(distinct)
    if decimal is None and marks:
        # Sizes are whole, so the mark is a thousands separator if the file's habits allow it.
        elsewhere = decimal_mark_in({text for _, cells in table.rows[:1000] for text in cells})
        usual = elsewhere or {",": ".", ";": ","}.get(delimiter or "")
        if usual is None and marks == {","}:
            usual, row = ".", next(i for i, text in enumerate(texts) if doubtful_mark(text))
            warn_user(
                f"row {table.rows[row][0]}: the comma in {texts[row]!r} was read as a thousands "
                'separator; give decimal="." to confirm that, or decimal=","',
                SurveyWarning,
            )
        decimal = None if usual in marks else usual
    cells = {text: parse(text, decimal) for text in distinct}
    return [cells[text] for text in texts]


def _report(notes: dict[str, list[str]], odd: str) -> None:
    def some(entries: list[str]) -> str:
        return "; ".join(entries[:5]) + (f"; and {len(entries) - 5:,} more" if entries[5:] else "")

    if odd == "error" and (problems := notes.get("odd rows skipped")):
        raise ValueError(f'{some(problems)}. Correct the file, or pass odd="skip" or odd="round"')
    for what, entries in notes.items():
        if entries:
            what = what.replace("s ", " ", 1) if len(entries) == 1 else what
            warn_user(f"{len(entries):,} {what} ({some(entries)})", SurveyWarning)


def _expand(kept: dict[str, list[list[int]]]) -> dict[str, Ints]:
    total = sum(number for pairs in kept.values() for _, number in pairs)
    if not 0 < total <= _MOST_GROUPS:
        raise ValueError(f"source must hold from 1 to {_MOST_GROUPS:,} groups, but holds {total:,}")
    return {label: np.repeat(*np.array(pairs, np.int64).T) for label, pairs in kept.items()}


def _check_labels(labels: list[str], guessed_encoding: str | None) -> None:
    spellings = defaultdict(list)
    for label in labels:
        spellings[plain(unicodedata.normalize("NFKC", label))].append(label)
    if alike := [each for each in spellings.values() if len(each) > 1]:
        warn_user(
            f"labels that differ only in case, spaces or dots were kept apart: {alike}",
            SurveyWarning,
        )
    if guessed_encoding and (accented := [label for label in labels if not label.isascii()]):
        warn_user(
            f"the file is not Unicode and was read as {guessed_encoding}; if labels such as "
            f"{accented[0]!r} look wrong, give its encoding",
            SurveyWarning,
        )
