"""Rows that hold a total, a mean or the like, and no group."""

from typing import Any

import numpy as np

from ..._support.errors import SurveyWarning, warn_user
from ..._support.validate import Floats
from .columns import Columns
from .names import SPELLINGS, UNMISTAKABLE, WORDS


def find_summary_rows(table: Columns, values: Floats, chosen: bool | None) -> Any:
    """A label makes a summary if the numbers bear it out. Otherwise it is a group, if doubtful."""
    found, data = np.zeros(values.size, bool), np.flatnonzero(table.is_data)
    if chosen is False or not data.size:
        return found
    # A label that most rows carry is a category, such as "total count".
    labelled = {text: np.sort(np.concatenate(rows)) for text, rows in table.labelled.items()}
    labelled = {k: rows for k, rows in labelled.items() if rows.size <= max(1, data.size / 2)}
    is_labelled = np.zeros(values.size, bool)
    for rows in labelled.values():
        is_labelled[rows] = True
    plain = np.flatnonzero(table.is_data & ~is_labelled & ~np.isnan(values))
    above = values[plain]
    # Each stretch of unlabelled rows may have its own summaries.
    stretch = np.cumsum(is_labelled)[plain]

    def bears_out(text: str, row: int) -> bool:
        statistic = next(WORDS[w.rstrip(":.")] for w in text.split() if w in SPELLINGS)
        end = int(np.searchsorted(plain, row))
        block = above[np.searchsorted(stretch, stretch[end - 1]) : end] if end else above[:0]
        if UNMISTAKABLE.fullmatch(text):
            too_small = values[row] < (block if end else above).max(initial=0)
            if statistic is not np.sum or not too_small or values[row] == end:
                return True
        parts = [part for part in (block, above[:end], above) if part.size > 1]
        return any(abs(statistic(part) - values[row]) <= 0.5 for part in parts)

    for text, rows in labelled.items():
        found[rows] |= np.mean([bears_out(text, row) for row in rows[:20]]) > 0.5
    last, doubtful, last_plain = data[-1], [], plain.max(initial=-1)
    for text, rows in labelled.items():
        is_bare = len(text.split()) == 1
        at_the_end = rows[0] > last_plain
        if is_bare and at_the_end and found[last_plain + 1 :].any():
            found[rows] = True  # in one block with other summaries
        elif not found[rows[0]] and (
            at_the_end or UNMISTAKABLE.fullmatch(text) or (is_bare and rows.size == 1)
        ):
            found[rows] = chosen is True
            doubtful.append(f"{table.row_name(rows[0])}: {text!r}")
    if table.last_row_has_gaps and data.size > 5:
        found[last] |= 0 < values[last] == np.nansum(values[data[:-1]])
    if doubtful and chosen is None:
        warn_user(
            f"rows labelled like a summary were read as groups, since their numbers are not that "
            f"summary ({'; '.join(doubtful[:5])}); give summary_rows=False to confirm that, or "
            "summary_rows=True",
            SurveyWarning,
        )
    return found
