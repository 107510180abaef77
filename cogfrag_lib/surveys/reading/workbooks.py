"""Excel and OpenDocument workbooks, which python-calamine reads.

It gives a blank for an error such as #REF! and for a formula with no stored value, and it does not
report the merged cells of an ods file. Those come from the file's XML.
"""

import datetime
import io
import re
import zipfile
from collections.abc import Collection, Iterator
from functools import cache
from typing import IO, Any
from xml.etree import ElementTree

from ..._support import validate
from .sheets import CELLS_AT_A_TIME, Sheet, head_of, pandas

Place = tuple[int, int]  # the row and the column
Unreported = tuple[dict[Place, str], list[tuple[Place, Place]]]  # lost cells, and merged ranges
_NO_VALUE = "a formula with no value"


def workbook_sheets(file: IO[bytes]) -> list[Sheet]:
    calamine = validate.optional_module("python_calamine", "data")
    try:
        workbook = calamine.load_workbook(file)
        pages = [workbook.get_sheet_by_name(name) for name in workbook.sheet_names]
    except calamine.CalamineError as error:
        raise ValueError(
            f"source is not a readable xlsx, xls or ods file ({error}); save its table as CSV"
        ) from error
    hidden = [
        each.visible != calamine.SheetVisibleEnum.Visible for each in workbook.sheets_metadata
    ]
    return [_sheet(page, file, flag) for page, flag in zip(pages, hidden, strict=True)]


def _sheet(page: Any, file: IO[bytes], hidden: bool) -> Sheet:
    def body(start: int, numbers: Collection[int], labels: Collection[int]) -> Iterator[Any]:
        rows, (lost, merged) = page.to_python(skip_empty_area=False), _from_xml(file, page.name)
        for (row, column), text in lost.items():
            if column in numbers:
                rows += [[""] * len(rows[0]) for _ in range(len(rows), row + 1)]
                rows[row][column] = text
        for (top, left), (bottom, _) in page.merged_cell_ranges or merged:
            # A merged label belongs to each of its rows. A merged size is still one group.
            for row in rows[top + 1 : bottom + 1] if left in labels and top >= start else ():
                row[left] = rows[top][left]
        step = max(1, CELLS_AT_A_TIME // len(rows[0]))
        for first in range(start, len(rows), step):
            yield pandas().DataFrame(list(map(_as_shown, rows[first : first + step])), dtype=object)

    depth = page.start[0] + 2000 if page.start else 0
    top_rows = page.to_python(skip_empty_area=False, nrows=depth)
    return Sheet(head_of(map(_as_shown, top_rows)), body, name=page.name, hidden=hidden)


def _as_shown(cells: list[Any]) -> list[Any]:
    """Workbooks store 2020 as 2020.0, and Python takes True for 1."""
    return [
        int(cell) if kind is float and cell.is_integer()
        else f"{cell} 00:00:00" if kind is datetime.date
        else str(cell) if kind is bool
        else cell
        for cell, kind in zip(cells, map(type, cells), strict=True)
    ]  # fmt: skip


def _from_xml(file: IO[bytes], name: str) -> Unreported:
    if not zipfile.is_zipfile(file):
        return {}, []
    with zipfile.ZipFile(file) as archive:
        if "content.xml" in archive.namelist():
            return _from_ods(archive.open("content.xml"), name)
        if "xl/workbook.xml" not in archive.namelist():
            return {}, []
        book, links = (
            [_attributes(each) for each in ElementTree.parse(archive.open(path)).iter()]
            for path in ("xl/workbook.xml", "xl/_rels/workbook.xml.rels")
        )
        link = next(each["id"] for each in book if each.get("name") == name and "id" in each)
        target = next(each["Target"] for each in links if each.get("Id") == link)
        xml = archive.read(target[1:] if target.startswith("/") else f"xl/{target}")
    # Parsing takes longer than calamine does, so it waits for a sign of an error or a formula.
    return _from_xlsx(io.BytesIO(xml)) if re.search(rb"[\"']e[\"']|[<:]f\b|\0", xml) else {}, []


def _from_xlsx(sheet: IO[bytes]) -> dict[Place, str]:
    """A row or a cell that does not give its place follows the one before."""
    lost, row = {}, -1
    for _, element in ElementTree.iterparse(sheet):
        if element.tag.rpartition("}")[2] == "row":
            row, column = int(element.get("r", row + 2)) - 1, -1
            for cell in element:
                letters, kind = cell.get("r", "").rstrip("0123456789"), cell.get("t")
                column = _column(letters) if letters else column + 1
                parts = {part.tag.rpartition("}")[2]: part.text for part in cell}
                if kind == "e" or ("f" in parts and not parts.get("v") and kind != "str"):
                    lost[row, column] = parts.get("v") or _NO_VALUE
            element.clear()
    return lost


@cache
def _column(letters: str) -> int:
    return sum((ord(letter) - 64) * 26**k for k, letter in enumerate(letters.upper()[::-1])) - 1


def _from_ods(content: IO[bytes], name: str) -> Unreported:
    lost, merged, top = {}, [], 0
    for _, element in ElementTree.iterparse(content):
        if element.tag.endswith("}table-row"):
            left = 0
            for cell in element:
                found = _attributes(cell)
                if (height := int(found.get("number-rows-spanned", 1))) > 1:
                    merged.append(((top, left), (top + height - 1, left)))
                if "error" in found.values() or ("formula" in found and "value-type" not in found):
                    lost[top, left] = "".join(cell.itertext()).strip() or _NO_VALUE
                left += int(found.get("number-columns-repeated", 1))
            top += int(_attributes(element).get("number-rows-repeated", 1))
            element.clear()
        elif element.tag.endswith("}table"):
            if _attributes(element).get("name") == name:
                break
            lost, merged, top = {}, [], 0
    return lost, merged


def _attributes(element: ElementTree.Element) -> dict[str, str]:
    return {key.rpartition("}")[2]: value for key, value in element.items()}
