"""From a file or a DataFrame to rows of text."""

import codecs
import csv
import io
import os
import re
import unicodedata
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .._support import validate
from .numbers import looks_numeric

MOST_BYTES = 50_000_000
_CODE_PAGES = [f"cp{page}" for page in (1252, 1250, 1251, *range(1253, 1259), 932, 936, 949, 950)]
_BYTE_ORDER_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
Row = tuple[Any, list[str]]


@dataclass(frozen=True)
class Sheet:
    """The rows that are not empty, each with the number by which its author knows it."""

    rows: list[Row]
    delimiter: str | None = None
    guessed_encoding: str | None = None
    name: str | None = None
    starts_with_header: bool = False
    # Empty rows among the data. In a one-column survey they may be blank cells.
    empty: tuple[Any, ...] = ()


def load(source: Any, encoding: str | None, wanted: list[str]) -> list[Sheet]:
    """`wanted` are column names, which can settle the code page."""
    pandas = validate.optional_module("pandas", "data")
    if isinstance(source, pandas.Series):
        source = source.to_frame("size" if source.name is None else source.name)
    if isinstance(source, pandas.DataFrame):
        rows = [("header", list(map(str, source.columns))), *_frame_rows(source, source.index)]
        return [_sheet(rows, starts_with_header=True)]
    if isinstance(source, str | os.PathLike):
        with Path(source).expanduser().open("rb") as file:
            content = file.read(MOST_BYTES + 1)
    elif hasattr(source, "read"):
        content = source.read(MOST_BYTES + 1)
    else:
        raise TypeError(f"source must be a path, an open file or a DataFrame, not {type(source)}")
    _refuse_if_large(len(content))
    if isinstance(content, str):
        return [_text_sheet(content, None)]
    if content.startswith(b"PK\x03\x04"):
        return _workbook(pandas, content)
    if content.startswith((b"\xd0\xcf\x11\xe0", b"\x1f\x8b", b"%PDF")):
        raise ValueError("source is an old .xls, a gzip or a PDF file; save it as xlsx or CSV")
    return [_text_sheet(*_decode(content, encoding, wanted))]


def _refuse_if_large(size: int) -> None:
    if size > MOST_BYTES:
        raise ValueError(
            f"source holds more than the limit of {MOST_BYTES // 10**6} MB; keep only the columns "
            "that you need, or save a table of sizes and counts"
        )


def _workbook(pandas: Any, content: bytes) -> list[Sheet]:
    validate.optional_module("openpyxl", "data")
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            _refuse_if_large(sum(part.file_size for part in archive.infolist()))
        options = {"header": None, "dtype": object, "na_filter": False, "engine": "openpyxl"}
        frames = pandas.read_excel(io.BytesIO(content), sheet_name=None, **options)
    except (zipfile.BadZipFile, KeyError, OSError, SyntaxError) as error:
        raise ValueError(f"source is not a readable xlsx file ({error}); save it again") from error
    return [_sheet(_frame_rows(each, each.index + 1), name=name) for name, each in frames.items()]


def _frame_rows(frame: Any, numbers: Any) -> list[Row]:
    def text(value: Any) -> str:
        # The exponent marks a stored number, whose point is never a thousands separator.
        return (
            f"{value:.15g}e0"
            if isinstance(value, float) and value % 1 > 1e-9 and abs(value) > 1e-3
            else str(value)
        )

    cells = frame.astype(object).where(frame.notna(), "").to_numpy().tolist()
    return [(number, list(map(text, row))) for number, row in zip(numbers, cells, strict=True)]


def _decode(content: bytes, encoding: str | None, wanted: list[str]) -> tuple[str, str | None]:
    """The text, and the code page if it had to be guessed."""
    marked = [name for mark, name in _BYTE_ORDER_MARKS if content.startswith(mark)]
    if 4 * content[:4000].count(0) > len(content[:4000]):
        marked.append(
            "utf-16-be" if content[:4000:2].count(0) > content[1:4000:2].count(0) else "utf-16-le"
        )
    known = encoding or next(iter(marked), None)
    try:
        return content.decode(known or "utf-8"), None
    except (UnicodeError, LookupError) as error:
        if known:
            raise ValueError(f"source cannot be read with encoding {known!r}: {error}") from error
    lenient = content.decode("utf-8", "replace")
    if len(re.findall("[^\0-\x7f\ufffd]", lenient)) > 3 * lenient.count("\ufffd"):
        row = lenient.count("\n", 0, lenient.index("\ufffd")) + 1
        raise ValueError(f"source is UTF-8 but for a broken character in row {row}; correct it")
    telling = [name.casefold() for name in wanted if not name.isascii()]
    for page in _CODE_PAGES if telling else ():
        text = content.decode(page, "replace")
        if "\ufffd" not in text and all(name in text.casefold() for name in telling):
            return text, None
    page = _guess_code_page(content)
    return content.decode(page, "replace"), page


def _guess_code_page(content: bytes) -> str:
    accented = b"\n".join(
        dict.fromkeys(re.findall(rb"[A-Za-z ]*[\x80-\xff][\x40-\xff ]*", content))
    )
    # Western text has a few accents among ASCII letters. Detectors misjudge it in short labels.
    if len(re.findall(rb"[\x80-\xff]", accented)) < 0.5 * len(accented):
        return "cp1252"
    detector = validate.optional_module("charset_normalizer", "data")
    match = detector.from_bytes(accented[:100_000], cp_isolation=_CODE_PAGES).best()
    return match.encoding if match else "cp1252"


def _text_sheet(text: str, guessed_encoding: str | None) -> Sheet:
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        raise ValueError("source is not text; save it as CSV or xlsx, or give its encoding")
    if declared := re.match(r'"?sep=(.)"?[ \t]*(?=[\r\n])', text, re.IGNORECASE):
        text, delimiter = text[declared.end() :], declared[1]
    else:
        delimiter = _find_delimiter(text[:100_000])
    try:
        rows = _split(text, delimiter, strict=True)
    except csv.Error as error:
        raise ValueError(f"source has a broken quotation mark near {error}") from error
    if delimiter == "\0" and re.search(r'^\s*"\d+,\d{3}"', text, re.MULTILINE):
        delimiter = ","  # only a writer of commas puts quotes around them
    return _sheet(rows, delimiter=delimiter, guessed_encoding=guessed_encoding)


def _split(text: str, delimiter: str, strict: bool = False) -> list[Row]:
    if strict and delimiter != " ":
        text = re.sub(f'" +(?=[{re.escape(delimiter)}\r\n]|\\Z)', '"', text)
    lines = io.StringIO(text, newline="")
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)
    rows: list[Row] = []
    number = 1
    try:
        for cells in reader:
            rows.append((number, cells))
            number = reader.line_num + 1
    except csv.Error as error:
        if strict:
            raise csv.Error(f"row {number}: {error}") from error
    return rows


def _find_delimiter(sample: str) -> str:
    """The first mark that splits most rows, and any header, alike. NUL means one column."""
    for delimiter in "\t;,| ":
        rows = [[cell.strip() for cell in cells] for _, cells in _split(sample, delimiter)[:300]]
        if delimiter == " ":
            rows = [list(filter(None, cells)) for cells in rows]
        rows = [cells for cells in rows if any(cells)]
        split = sum(len(cells) > 1 for cells in rows)
        if split <= len(rows) / 2 and (len(rows) > 8 or split < 2 or delimiter == " "):
            continue
        # Numbers such as 12,0 under a one-word header are not two columns.
        headers = [cells for cells in rows if not any(map(looks_numeric, cells))]
        if not headers or any(len(cells) > 1 for cells in headers):
            return delimiter
    return "\0"


def _sheet(rows: list[Row], **facts: Any) -> Sheet:
    cleaned = [(number, [_clean(cell) for cell in cells]) for number, cells in rows]
    kept = [index for index, (_, cells) in enumerate(cleaned) if any(cells)]
    if not kept:
        return Sheet([], **facts)
    # A DataFrame's last rows are data even when empty. A file's are padding.
    inner = cleaned[kept[0] : None if facts.get("starts_with_header") else kept[-1]]
    empty = tuple(number for number, cells in inner if not any(cells))
    return Sheet([cleaned[index] for index in kept], empty=empty, **facts)


def _clean(cell: str) -> str:
    if cell.isascii():
        return cell.strip()
    return " ".join(unicodedata.normalize("NFC", re.sub("[\u200b\ufeff]", "", cell)).split())
