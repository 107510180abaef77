"""Opening and unpacking a source, within a limit on its size."""

import bz2
import contextlib
import gzip
import lzma
import os
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from ..._support import validate
from .sheets import Sheet, frame_sheet, pandas
from .text import text_sheet
from .workbooks import workbook_sheets

MOST_BYTES = 1_000_000_000
_PACKED: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"\xfd7zXZ": lzma.open}
_PACKED |= {b"BZh%d" % level: bz2.open for level in range(1, 10)}
_BROKEN = (zipfile.BadZipFile, gzip.BadGzipFile, lzma.LZMAError, zlib.error, EOFError)


@contextlib.contextmanager
def open_sheets(
    source: Any, wanted: list[str], count: Any, sheet: str | None, **text_options: Any
) -> Iterator[list[Sheet]]:
    """`wanted` are the names of columns that the caller asks for."""
    if isinstance(source, pandas().Series | pandas().DataFrame):
        yield [frame_sheet(source, wanted, count)]
        return
    with contextlib.ExitStack() as stack:
        file: IO[bytes]
        if isinstance(source, str | os.PathLike):
            file = stack.enter_context(Path(source).expanduser().open("rb"))
            if not file.seekable():
                file = _copy(file, stack)
        elif hasattr(source, "read"):
            if isinstance(source.read(0), str):
                text_options["encoding"] = "utf-8"
            file = _copy(source, stack)
        else:
            raise TypeError(
                f"source must be a path, an open file or a DataFrame, not {type(source)}"
            )
        _refuse_if_large(file.seek(0, os.SEEK_END))
        file.seek(0)
        magic, name = file.read(8), None
        is_workbook = magic.startswith(b"\xd0\xcf\x11\xe0")
        if magic.startswith(b"%PDF"):
            raise ValueError("source is a PDF file; save its table as CSV or xlsx")
        try:
            if magic.startswith(b"PK\x03\x04"):
                archive = stack.enter_context(zipfile.ZipFile(file))
                _refuse_if_large(sum(part.file_size for part in archive.infolist()))
                is_workbook = bool({"[Content_Types].xml", "mimetype"} & set(archive.namelist()))
                if not is_workbook:
                    name = _member(archive, sheet)
                    file = _copy(archive.open(name), stack)
            elif unpack := next((_PACKED[key] for key in _PACKED if magic.startswith(key)), None):
                file.seek(0)
                file = _copy(unpack(file), stack)
        except _BROKEN as error:
            raise ValueError(
                f"source is not a readable xlsx, ods or packed file ({error}); save it again"
            ) from error
        file.seek(0)
        if is_workbook:
            yield workbook_sheets(file)
        else:
            yield [text_sheet(file, name, wanted, **text_options)]


def _copy(stream: Any, stack: contextlib.ExitStack) -> IO[bytes]:
    """Text is read more than once, so it goes to a temporary file, on disk if it is large."""
    copy = stack.enter_context(tempfile.SpooledTemporaryFile(2**23))  # noqa: SIM115
    while block := stream.read(2**22):
        copy.write(block.encode() if isinstance(block, str) else block)
        _refuse_if_large(copy.tell())
    return copy


def _member(archive: zipfile.ZipFile, sheet: str | None) -> str:
    names = [name for name in archive.namelist() if not name.endswith("/")]
    names = [name for name in names if not Path(name).name.startswith(".")]
    return names[0] if sheet is None and len(names) == 1 else validate.one_of("sheet", sheet, names)  # type: ignore[return-value]


def _refuse_if_large(size: int) -> None:
    if size > MOST_BYTES:
        raise ValueError(
            f"source holds more than the limit of {MOST_BYTES / 1e9:g} GB, unpacked; keep only "
            "the columns that you need, or save a table of sizes and counts"
        )
