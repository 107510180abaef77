"""The rates of section 3.1 between bin centres b_l = (l + 1/2) h."""

from typing import NamedTuple

import numpy as np

from ..._support.validate import Floats, Ints
from ...models import Model, checked_rate, unchecked_rate


class Tables(NamedTuple):
    """Everything about the rates that does not change from step to step.

    merge[l, m] is a(b_l, m h), for a move up by m bins. split[l, k] is h K^f(b_l → b_k), summed
    over k if the rates are not random. ceilings[c, l] is the largest merge[l, m] of the allowed
    moves with blocks[c] ≤ m < blocks[c + 1]. Moves to bin `limit` or beyond are not allowed.
    """

    merge: Floats
    split: Floats
    blocks: Ints
    ceilings: Floats
    limit: int


def build_tables(model: Model, h: float, bins: int, moves: int, limit: int) -> Tables:
    centres, steps = (np.arange(bins) + 0.5) * h, np.arange(1, moves)
    blocks = np.unique(np.geomspace(1, moves, int(1.5 * np.log2(moves)) + 2).round().astype(int))
    merge, split = np.zeros((bins, moves)), np.zeros((bins, bins))
    ceilings = np.zeros((blocks.size - 1, bins))
    # A few rows at a time keep the temporaries small and Ctrl-C prompt.
    for rows in np.array_split(np.arange(bins), 1 + bins * moves // 2**16):
        rates = checked_rate("coagulation", model.coagulation, centres[rows, None], steps * h)
        merge[rows, 1:] = rates
        allowed = np.where(rows[:, None] + steps < limit, rates, 0)
        ceilings[:, rows] = np.maximum.reduceat(allowed, blocks[:-1] - 1, axis=1).T

        row, k = np.nonzero(np.arange(bins) < rows[:, None])
        source = rows[row]
        rates = checked_rate("fragmentation", model.fragmentation, centres[k], (source - k) * h)
        split[source, k] = h * rates * centres[k] / centres[source]

    # The paper's sum includes k = l, a split that stays in the bin, if b(s, 0) has a value.
    in_place = unchecked_rate("fragmentation", model.fragmentation, centres, np.zeros(bins))
    np.fill_diagonal(split, h * np.where(np.isfinite(in_place) & (in_place > 0), in_place, 0))
    if not model.sigma:
        np.cumsum(split, axis=1, out=split)
    return Tables(merge, split, blocks, ceilings, limit)
