"""Finding the header and the columns of a sheet."""

import re
from collections import Counter
from dataclasses import dataclass

from .files import Row, Sheet
from .numbers import is_blank, looks_numeric, parse

Column = str | int
HEADER_DEPTH = 50
_SIZE_NAME = re.compile(r"(group|cluster|herd|school|flock|pod|party|pack)?sizes?")
_COUNT_NAME = re.compile(r"counts?|freq(uency)?|(n|no|num|number|count)(of)?groups|groupcount")
_VAGUE_COUNT_NAME = re.compile(r"n|number|groups|observations|occurrences")
_TOTAL = re.compile(
    r"(grand |sub-? ?)?total[se]?\b.{0,20}|.{1,30} total"
    r"|(sum|summe|somme|suma|soma|gesamt|totaal):?",
    re.IGNORECASE,
)


def plain(name: str) -> str:
    return re.sub(r"[\s_.\-]+", "", name).casefold()


@dataclass(frozen=True)
class Table:
    header: list[str]
    rows: list[Row]

    @classmethod
    def find(cls, sheet: Sheet, column: Column | None) -> "Table":
        """Leave out any title, and give every row the width of the header."""
        rows, at = sheet.rows, _header_index(sheet, column)
        if at is None and len(rows) == 1 and column is None:
            rows = [(rows[0][0], [cell]) for cell in rows[0][1] if cell]  # one line of sizes
        header = [""] * max(len(cells) for _, cells in rows) if at is None else rows[at][1]
        width, data = len(header), []
        for number, cells in rows if at is None else rows[at + 1 :]:
            if any(cells[width:]):
                raise ValueError(
                    f"row {number} has {len(cells)} cells under a header of {width}; put quotes "
                    f"around any value that holds {sheet.delimiter!r}"
                )
            if cells != header:  # files that were joined repeat their header
                data.append((number, cells + [""] * (width - len(cells))))
        return cls(header, data)

    def cells(self, index: int) -> list[str]:
        return [cells[index] for _, cells in self.rows]

    def index(self, argument: str, column: Column) -> int:
        if isinstance(column, str):
            found = [i for i, name in enumerate(self.header) if name == column]
            found = found or [
                i for i, name in enumerate(self.header) if plain(name) == plain(column)
            ]
        else:
            found = [column] if 0 <= column < len(self.header) else []
        if len(found) != 1:
            raise ValueError(
                f"{argument} = {column!r} matches {len(found)} columns; give one name, or a "
                f"position from 0, out of {self._names(range(len(self.header)))}"
            )
        return found[0]

    def size_index(self, column: Column | None, taken: set[int | None]) -> int:
        if column is not None:
            return self.index("column", column)
        free = [i for i in range(len(self.header)) if i not in taken]
        named = [i for i in free if _SIZE_NAME.fullmatch(plain(self.header[i]))]
        candidates = named or [i for i in free if self._mostly_numeric(i)]
        if len(candidates) != 1:
            problem = "several columns could hold" if candidates else "no column seems to hold"
            raise ValueError(
                f"{problem} the sizes; set column to one of {self._names(candidates or free)}"
            )
        return candidates[0]

    def count_index(self, size: int, label: int | None) -> int | None:
        """The column of counts, if this is plainly a table of sizes and counts."""
        keys = [(cells[size], label is not None and cells[label]) for _, cells in self.rows]
        distinct = len(set(keys)) == len(keys)
        others = [i for i in range(len(self.header)) if i not in (size, label)]
        named = [i for i in others if _COUNT_NAME.fullmatch(plain(self.header[i]))]
        vague = [
            i for i in others if distinct and _VAGUE_COUNT_NAME.fullmatch(plain(self.header[i]))
        ]
        if distinct and len(named) == 1:
            return named[0]
        if named or vague:
            raise ValueError(
                f"{self._names(named or vague)} may say how many groups have each size; if so set "
                "count to that column, and if each row is one group set count=False"
            )
        return None

    def total_rows(self, index: int, values: list[float | None]) -> set[int]:
        """Rows labelled as totals, and a bare last row that is the sum of the others."""
        totals = set()
        for column in range(len(self.header)):
            cells = self.cells(column)
            words = {text for text in set(cells) if _TOTAL.fullmatch(text)}
            found = {row for row, text in enumerate(cells) if text in words}
            # A label that most rows carry is a category, such as "total count".
            totals |= found if len(found) <= max(1, len(cells) / 2) else set()
        if len(values) > 5 and values[-1] and values[-1] == sum(filter(None, values[:-1])):
            rest = self.rows[-1][1][:index] + self.rows[-1][1][index + 1 :]
            if not all(rest) or not rest:
                totals.add(len(values) - 1)
        return totals

    def _mostly_numeric(self, index: int) -> bool:
        texts = [text for text in self.cells(index)[:1000] if not is_blank(text)]
        return len(self.header) == 1 or 2 * sum(map(looks_numeric, texts)) > len(texts)

    def _names(self, indices: range | list[int]) -> str:
        return ", ".join(repr(self.header[i] or i) for i in indices)


def _header_index(sheet: Sheet, column: Column | None) -> int | None:
    if sheet.starts_with_header:
        return 0
    top = [list(filter(None, cells)) for _, cells in sheet.rows[:HEADER_DEPTH]]
    usual = Counter(map(len, reversed(top))).most_common(1)[0][0]
    # A title fills fewer cells than the table under it.
    full = [i for i, cells in enumerate(top) if 2 * len(cells) > usual]

    def names_sizes(cell: str) -> bool:
        if isinstance(column, str):
            return plain(cell) == plain(column)
        return _SIZE_NAME.fullmatch(plain(cell)) is not None

    def holds_data(cell: str) -> bool:
        return looks_numeric(cell) or parse(cell, ".").value is not None

    named = [i for i in full if any(map(names_sizes, top[i]))]
    first_data = next((i for i in full if any(map(holds_data, top[i]))), len(top))
    if named:
        return max(i for i in named if i <= max(named[0], first_data))
    above = [i for i in full if i < first_data and not all(map(is_blank, top[i]))]
    if len(above) > 1 and usual > 1:
        # Rows of text under the header are data whose sizes are missing or odd.
        return next(i for i in above if len(top[i]) == max(len(top[j]) for j in above))
    return above[-1] if above else None
