"""The rates of section 3.1 between bin centres b_l = (l + 1/2) h."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..._support import validate
from ..._support.compiled import helper, kernel
from ..._support.functions import on_arrays
from ..._support.lanes import LANES, Lanes, draw_log_normals
from ..._support.validate import Floats, Ints
from ...models import Model, as_power, checked_rate, unchecked_rate
from ...theory.size_law import SizeLaw, upper_limit
from .scheme import Binned, bin_limit

Background = SizeLaw | Callable[[Floats], Floats] | None
MERGE, SPLIT = 0, 1


class Tables(NamedTuple):
    """Everything about the rates that does not change from step to step.

    merge[l, m] is a(b_l, m h), for a move up by m bins. split[l, k] is the sum of h K^f(b_l → b_j)
    over j ≤ k. ceilings[c, l] is the largest merge[l, m] of the allowed moves with
    blocks[c] ≤ m < blocks[c + 1]. Moves to bin `limit` or beyond are not allowed. Splits are
    `even` if b depends on s + r alone, so that split[l, k] grows as (k + 1)².
    """

    merge: Floats
    split: Floats
    blocks: Ints
    ceilings: Floats
    limit: int
    even: bool


@helper
def split_rate(tables: Tables, source: int, target: int) -> float:
    return tables.split[source, target] - (tables.split[source, target - 1] if target else 0.0)


class Rates:
    """A model on the bins. Replicas share its tables."""

    def __init__(self, model: Model, method: Binned, background: Background) -> None:
        self.model, self.method, self.background = model, method, background
        self.limit = bin_limit(method)
        self._latest: tuple[Tables, Floats] | None = None

    def tabulate(self, bins: int) -> tuple[Tables, Floats]:
        """The tables for so many bins, and the partners in any background."""
        if (latest := self._latest) and len(latest[0].merge) == bins:
            return latest
        h, moves = float(self.method.h), bins + 1
        if self.method.L is None and isinstance(self.background, SizeLaw):
            moves = max(moves, int(upper_limit(self.background, share=1e-10) / h))
        validate.fits_in_memory(
            8 * (bins * (bins + moves) + (4 * moves**2 if self.model.sigma else 0)),
            f"the rates between {bins:,} bins",
            "raise h, lower L, or use cf.Exact()",
        )
        partners, gains = np.zeros(moves), h * np.arange(1, moves)
        if self.background is not None:
            partners[1:] = h * background_density(self.model, self.background, gains)
        self._latest = latest = _build_tables(self.model, h, bins, moves, self.limit), partners
        return latest


def background_density(model: Model, background: Background, sizes: Floats) -> Floats:
    if isinstance(background, SizeLaw):
        return model.mass / background.mass * background.size_density(sizes)
    if not callable(background):
        raise TypeError(f"background must be a law or a function f(x), not {background!r}")
    density = on_arrays("background", background, sizes)
    return validate.sizes("background", density, allow_zero=True)


def _build_tables(model: Model, h: float, bins: int, moves: int, limit: int) -> Tables:
    centres, steps = (np.arange(bins) + 0.5) * h, np.arange(1, moves)
    merge, split = np.zeros((bins, moves)), np.zeros((bins, bins))
    # A few rows at a time keep the temporaries small and Ctrl-C prompt.
    parts = np.array_split(np.arange(bins), 1 + bins * moves // 2**16)
    if as_power(model.coagulation):  # a function of s + r, which takes few values on the bins
        sizes = (np.arange(bins + moves - 2) + 0.5) * h
        rates = checked_rate("coagulation", model.coagulation, sizes, np.array(h))
        merge[:, 1:] = sliding_window_view(rates, moves - 1)
    else:
        for rows in parts:
            sizes = centres[rows, None]
            merge[rows, 1:] = checked_rate("coagulation", model.coagulation, sizes, steps * h)
    if as_power(model.fragmentation):
        rates = checked_rate("fragmentation", model.fragmentation, centres / 2, centres / 2)
        np.einsum("l,k->lk", h * rates / centres, centres, out=split)
    else:
        for rows in parts:
            row, k = np.nonzero(np.arange(bins) < rows[:, None])
            source = rows[row]
            rates = checked_rate("fragmentation", model.fragmentation, centres[k], (source - k) * h)
            split[source, k] = h * rates * centres[k] / centres[source]

    # The paper's sum includes k = l, a split that stays in the bin, if b(s, 0) has a value.
    in_place = unchecked_rate("fragmentation", model.fragmentation, centres, np.zeros(bins))
    np.fill_diagonal(split, h * np.where(np.isfinite(in_place) & (in_place > 0), in_place, 0))
    return _finished(merge, split, limit, as_power(model.fragmentation) is not None)


def _finished(merge: Floats, split: Floats, limit: int, even: bool) -> Tables:
    """From the rates of the single moves. Those of `split` above its diagonal do not count."""
    bins, moves = merge.shape
    if np.array_equal(merge[:, 1], merge[:, -1]) and (merge[:, 1:] == merge[:, 1:2]).all():
        blocks = np.array([1, moves], np.int64)
    else:
        ladder = np.geomspace(1, moves, int(1.5 * np.log2(moves)) + 2)
        blocks = np.unique(ladder.round().astype(np.int64))
    tables = Tables(merge, split, blocks, np.zeros((blocks.size - 1, bins)), limit, even)
    _sum_and_bound(tables)
    return tables


@kernel
def _sum_and_bound(tables: Tables) -> None:
    """Turn the split rates into running sums, and find the ceilings."""
    for source in range(len(tables.split)):
        row, so_far = tables.split[source], 0.0
        for k in range(source + 1):
            so_far += row[k]
            row[k] = so_far
        for k in range(np.uint32(source), np.uint32(row.size)):
            row[k] = so_far
        # Floats that are not negative sort as their bits do, and whole numbers compare faster.
        bits = tables.merge[source, : tables.limit - source].view(np.int64)
        for block in range(tables.blocks.size - 1):
            largest = 0
            for each in bits[tables.blocks[block] : tables.blocks[block + 1]]:
                largest = max(largest, each)
            tables.ceilings[block, source] = np.int64(largest).view(np.float64)


def with_factors(plain: Tables, factors: Floats, sigma: float, lanes: Lanes) -> Tables:
    """The tables times the noise. factors[kind, i, j], for i ≤ j, is drawn where it is still 0."""
    merge, split = np.zeros(plain.merge.shape), np.empty(plain.split.shape)
    _multiply(lanes, sigma, factors, plain, merge, split)
    return _finished(merge, split, plain.limit, even=False)


@kernel
def _multiply(
    lanes: Lanes,
    sigma: float,
    factors: Floats,
    plain: Tables,
    merge: Floats,
    split: Floats,
) -> None:
    bins, moves = merge.shape
    fresh, used = np.empty(4 * moves + 2 * LANES), 4 * moves
    for kind in (MERGE, SPLIT):
        for low in range(min(bins, (plain.limit + 1) // 2)):
            if used > 3 * moves:
                draw_log_normals(lanes, sigma, fresh, 4 * moves)
                used = 0
            for high in range(low, min(moves, plain.limit - low) if kind == MERGE else bins - low):
                if factors[kind, low, high] == 0:
                    factors[kind, low, high] = fresh[np.uint64(used)]
                factor, used = factors[kind, low, high], used + 1
                if kind == SPLIT:
                    split[low + high, low] = split_rate(plain, low + high, low) * factor
                    split[low + high, high] = split_rate(plain, low + high, high) * factor
                else:
                    merge[low, high] = plain.merge[low, high] * factor
                    if high < bins:
                        merge[high, low] = plain.merge[high, low] * factor
