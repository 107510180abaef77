"""Rows that hold a total, a mean or the like, and no group."""

from typing import Any

import numpy as np

from ..._support.errors import SurveyWarning, warn_user
from ..._support.validate import Floats
from .columns import Columns
from .names import STATISTICS, TOTAL_OR_MEAN, statistic_words


def find_summary_rows(table: Columns, values: Floats, chosen: bool | None) -> Any:
    """A label makes a summary if its number is that statistic, or if it has no other meaning."""
    found, data = np.zeros(values.size, bool), np.flatnonzero(table.is_data)
    if chosen is False or not data.size:
        return found
    # A label that most rows carry is a category, such as "total count".
    labelled = {text: sorted(set(rows)) for text, rows in table.labelled.items()}
    labelled = {text: rows for text, rows in labelled.items() if len(rows) <= max(1, data.size / 2)}
    is_labelled = np.zeros(values.size, bool)
    is_labelled[[row for rows in labelled.values() for row in rows]] = True
    plain = np.flatnonzero(table.is_data & ~is_labelled & ~np.isnan(values))
    # Each stretch of unlabelled rows may have its own summaries.
    above, stretch, last = values[plain], np.cumsum(is_labelled)[plain], plain.max(initial=-1)

    def is_that_statistic(text: str, row: int) -> bool:
        end, statistic = int(np.searchsorted(plain, row)), STATISTICS[statistic_words(text)[0]]
        parts = [above[:end][stretch[:end] == stretch[:end][-1:]], above[:end], above]
        return any(abs(statistic(part) - values[row]) <= 0.5 for part in parts if part.size > 1)

    doubtful = []
    for text, rows in sorted(labelled.items(), key=lambda item: item[1]):
        at_the_end = rows[0] > last
        # One match in the middle of a table may be chance.
        matches = (at_the_end or len(rows) > 1) and all(
            is_that_statistic(text, r) for r in rows[:20]
        )
        under_another = at_the_end and found[last + 1 : rows[0]].any()
        if matches or under_another or TOTAL_OR_MEAN.fullmatch(text) or (chosen and len(rows) == 1):
            found[rows] = True
        elif at_the_end:
            doubtful.append(f"{table.row_name(rows[0])}: {text!r}")
    if data.size > 5 and 0 < values[data[-1]] == np.nansum(values[data[:-1]]):
        found[data[-1]] |= table.last_row_has_gaps or chosen is True
        if data.size > 10 and not found[data[-1]]:
            doubtful.append(f"{table.row_name(data[-1])}: the sum of the others")
    if doubtful:
        warn_user(
            f"rows that look like a summary were read as groups ({'; '.join(doubtful[:5])}); give "
            "summary_rows=False to confirm that, or summary_rows=True",
            SurveyWarning,
        )
    return found
