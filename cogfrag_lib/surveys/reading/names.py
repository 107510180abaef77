"""The names that people give to columns, as `plain` spells them, and to rows of summaries."""

import re
from typing import Any

import numpy as np

SIZE_NAME = re.compile(r"(group|cluster|herd|school|flock|pod|party|pack)?sizes?")
# These give way to a SIZE_NAME. The first is Darwin Core's.
ANIMALS_NAME = re.compile(r"individualcount|((n|no|num|number)(of)?)?(individuals|animals)")
COUNT_NAME = re.compile(r"counts?|freq(uency)?|(n|no|num|number|count)(of)?groups|groupcount")
VAGUE_COUNT_NAME = re.compile(r"n|number|groups|observations|occurrences")
POSSIBLE_COUNT_NAME = re.compile(
    r"tally|howoften|times(seen|observed|recorded|counted)?|((n|no|num|number)(of)?)?"
    r"(times|groups|herds|flocks|schools|pods|sightings|records|observations|occurrences|obs)"
)
EVENT_NAME = re.compile(
    r"(event|sequence|seq|sighting|encounter|occurrence|observation|group|herd)(id|no|number)"
    r"|event|sequence"
)

_TOTALS = "total totals totale totales totaal subtotal sub-total sum summe somme suma soma gesamt"
_AVERAGES = "mean average avg mittelwert moyenne promedio"
WORDS: dict[str, Any] = {
    word: statistic
    for words, statistic in [
        (_TOTALS, np.sum),
        (f"{_AVERAGES} media média", np.mean),
        ("median mediana médiane", np.median),
        ("max maximum largest", np.max),
        ("min minimum smallest", np.min),
        ("n count", len),
        ("sd stdev std", lambda values: np.std(values, ddof=1)),
        ("var variance", lambda values: np.var(values, ddof=1)),
        ("se sem", lambda values: np.std(values, ddof=1) / len(values) ** 0.5),
    ]
    for word in words.split()
}
_MOST_LABELS = 50
SPELLINGS = {word + ending for word in WORDS for ending in ("", ":", ".")}
# Max may be an observer, N the north and "total cloud" the weather. These have no other use.
UNMISTAKABLE = re.compile(
    rf"((grand|sub|overall) )?({'|'.join(f'{_TOTALS} {_AVERAGES}'.split())}"
    r"|median|maximum|minimum|stdev|variance)[:.]?"
    r"( (for|of|count|number|group|size|animal|indiv|\d).*)?"
    r"|.+ total:?"
)


def plain(name: str) -> str:
    return re.sub(r"[\s_.\-]+", "", name).casefold()


def summary_labels(cells: list[Any]) -> list[int]:
    """The places of the short texts among these cells that name a statistic."""
    texts = list(map(str, cells))
    if SPELLINGS.isdisjoint(" ".join(texts).lower().split()):
        return []
    short = ((i, text) for i, text in enumerate(texts) if len(text) <= 40)
    found = [i for i, text in short if not SPELLINGS.isdisjoint(text.lower().split())]
    if len(found) > _MOST_LABELS:  # free text, in which only the last rows are in doubt
        sure = [i for i in found if UNMISTAKABLE.fullmatch(texts[i].lower().strip())]
        found = sorted({*sure, *found[-_MOST_LABELS:]})
    return found
