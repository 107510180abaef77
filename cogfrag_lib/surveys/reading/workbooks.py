"""Excel and OpenDocument workbooks, which python-calamine reads."""

import datetime
import zipfile
from collections.abc import Collection, Iterator
from typing import IO, Any
from xml.etree import ElementTree

from ..._support import validate
from .sheets import CELLS_AT_A_TIME, Sheet, head_of, pandas

_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
# The first and the last cell, each as (row, column)
Merged = list[tuple[tuple[int, int], tuple[int, int]]]


def workbook_sheets(file: IO[bytes]) -> list[Sheet]:
    calamine = validate.optional_module("python_calamine", "data")
    try:
        workbook = calamine.load_workbook(file)
        pages = [workbook.get_sheet_by_name(name) for name in workbook.sheet_names]
    except calamine.CalamineError as error:
        raise ValueError(
            f"source is not a readable xlsx, xls or ods file ({error}); save its table as CSV"
        ) from error
    return [_sheet(page, file) for page in pages]


def _sheet(page: Any, file: IO[bytes]) -> Sheet:
    def body(start: int, numbers: Collection[int], labels: Collection[int]) -> Iterator[Any]:
        rows, merged = page.to_python(skip_empty_area=False), page.merged_cell_ranges
        for (top, left), (bottom, _) in _ods_merges(file, page.name) if merged is None else merged:
            # A merged label belongs to each of its rows. A merged size is still one group.
            for row in rows[top + 1 : bottom + 1] if left in labels and top >= start else ():
                row[left] = rows[top][left]
        step = max(1, CELLS_AT_A_TIME // len(rows[0]))
        for first in range(start, len(rows), step):
            yield pandas().DataFrame(list(map(_as_shown, rows[first : first + step])), dtype=object)

    depth = page.start[0] + 2000 if page.start else 0
    top_rows = page.to_python(skip_empty_area=False, nrows=depth)
    return Sheet(head_of(map(_as_shown, top_rows)), body, name=page.name)


def _as_shown(cells: list[Any]) -> list[Any]:
    """Workbooks store 2020 as 2020.0, and Python takes True for 1."""
    return [
        int(cell) if kind is float and cell.is_integer()
        else f"{cell} 00:00:00" if kind is datetime.date
        else str(cell) if kind is bool
        else cell
        for cell, kind in zip(cells, map(type, cells), strict=True)
    ]  # fmt: skip


def _ods_merges(file: IO[bytes], name: str) -> Merged:
    """python-calamine does not report these."""
    merged: Merged = []
    if not zipfile.is_zipfile(file):
        return merged
    with zipfile.ZipFile(file) as archive:
        if "content.xml" not in archive.namelist():
            return merged
        top = 0
        for _, element in ElementTree.iterparse(archive.open("content.xml")):
            if element.tag == f"{_TABLE}table-row":
                left = 0
                for cell in element:
                    if (height := int(cell.get(f"{_TABLE}number-rows-spanned", 1))) > 1:
                        merged.append(((top, left), (top + height - 1, left)))
                    left += int(cell.get(f"{_TABLE}number-columns-repeated", 1))
                top += int(element.get(f"{_TABLE}number-rows-repeated", 1))
                element.clear()
            elif element.tag == f"{_TABLE}table":
                if element.get(f"{_TABLE}name") == name:
                    break
                merged, top = [], 0
    return merged
