"""Quotation marks that open a cell by accident, as in a note or a ditto mark."""

import re
from collections.abc import Iterator

import numpy as np

from .numbers import looks_numeric

_LONGEST_CELL = 100_000


def mend_quotes(
    blocks: Iterator[str], delimiter: str, width: int, multiline: bool | None, strays: list[int]
) -> Iterator[str]:
    """Make plain text of each opening quote that would swallow whole rows, and note its line.

    Each block holds whole lines, and a full row has `width` cells.
    """
    mark = re.escape(delimiter)
    harmless = re.compile(rf'(?:[^"]++|(?<![^{mark}\n ])"(?:[^"\n]++|"")*+"|(?<=[^{mark}\n ])")*+')
    quoted_cell = re.compile(rf'"(?:[^"]++|"")*+"(?= *[{mark}\n])')

    def opens_a_cell(text: str, at: int) -> bool:
        before = text[text.rfind("\n", 0, at) + 1 : at]
        return not before.rpartition(delimiter)[2].strip(" ")

    def in_full_row(text: str, at: int) -> bool:
        cells = text[text.rfind("\n", 0, at) + 1 : text.index("\n", at)].split(delimiter)
        return len(cells) >= width and any(looks_numeric(cell.strip(' "')) for cell in cells)

    line = 1
    for text in blocks:
        pieces, done, at = [], 0, len(text) if _is_well_quoted(text, delimiter) else 0
        while (at := harmless.match(text, at).end()) < len(text):  # type: ignore[union-attr]
            if opens_a_cell(text, at):
                if len(text) - at < _LONGEST_CELL and '"' not in text[at + 1 :].replace('""', ""):
                    text += next(blocks, "")
                cell = None if multiline is False else quoted_cell.match(text, at)
                if cell and not (in_full_row(text, at) and in_full_row(text, cell.end())):
                    at = cell.end()
                    continue
                line += text.count("\n", done, at)
                strays.append(line)
                pieces += [text[done:at], '"""']  # four quotes stand for one, and end the quoting
                done = at
            at += 1
        line += text.count("\n", done)
        yield "".join([*pieces, text[done:]])


def _is_well_quoted(text: str, delimiter: str) -> bool:
    """A quick test that quotes come in pairs within each line, and that each pair opens a cell."""
    if '"' not in text:
        return True
    codes = np.frombuffer(f"\n{text}".encode(), np.uint8)
    quotes, ends = np.flatnonzero(codes == ord('"')), np.flatnonzero(codes == ord("\n"))
    before = codes[quotes[::2] - 1]
    opens = (before == ord(delimiter)) | (before == ord("\n")) | (before == ord('"'))
    return bool(opens.all()) and not (np.searchsorted(quotes, ends) % 2).any()
