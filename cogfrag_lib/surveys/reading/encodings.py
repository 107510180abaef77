"""The encoding of a text file."""

import codecs
import re
from typing import IO

from ..._support import validate

_CODE_PAGES = [f"cp{page}" for page in (1252, 1250, 1251, *range(1253, 1259), 932, 936, 949, 950)]
_BYTE_ORDER_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def find_encoding(file: IO[bytes], wanted: list[str]) -> tuple[str, bool]:
    """The encoding, and whether it is a guess. The names of `wanted` columns can settle it."""
    top = file.read(100_000)
    for mark, encoding in _BYTE_ORDER_MARKS:
        if top.startswith(mark):
            return encoding, False
    even, odd = top[:4000:2].count(0), top[1:4000:2].count(0)
    if even + odd > len(top[:4000]) / 5:
        return "utf-16-be" if even > odd else "utf-16-le", False
    file.seek(0)
    lines = 1
    while block := file.read(2**22) + file.readline(2**22):
        try:
            block.decode()
        except UnicodeDecodeError as error:
            text = block.decode(errors="replace")
            if len(re.findall("[^\0-\x7f\ufffd]", text)) > 3 * text.count("\ufffd"):
                row = lines + block.count(b"\n", 0, error.start)
                raise ValueError(
                    f"source is UTF-8 but for a broken character in row {row}; correct it"
                ) from None
            return _code_page(top, block, wanted)
        lines += block.count(b"\n")
    return "utf-8", False


def _code_page(top: bytes, block: bytes, wanted: list[str]) -> tuple[str, bool]:
    telling = [name.casefold() for name in wanted if not name.isascii()]
    for page in _CODE_PAGES if telling else ():
        text = top.decode(page, "replace").casefold()
        if "\ufffd" not in text[:-1] and all(name in text for name in telling):
            return page, False
    words = re.findall(rb"[A-Za-z ]{0,40}[\x80-\xff][\x40-\xff ]*", block)
    accented = b"\n".join(dict.fromkeys(words))
    # Western text has a few accents among ASCII letters. Detectors misjudge it in short labels.
    if len(re.findall(rb"[\x80-\xff]", accented)) < 0.5 * len(accented):
        return "cp1252", True
    detector = validate.optional_module("charset_normalizer", "data")
    match = detector.from_bytes(accented[:100_000], cp_isolation=_CODE_PAGES).best()
    return match.encoding if match else "cp1252", True
