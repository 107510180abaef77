"""Individuals filed by bin, so that one can be picked or moved in constant time."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._support.compiled import hot_loop
from .._support.validate import Ints

# Unsigned, so that compiled code need not test each index for a negative value.
Indices = NDArray[np.uint32]
# In compiled code, int() would leave such an index unsigned.
signed: Any = np.int64


class Buckets(NamedTuple):
    """Bucket k holds members[start[k] : start[k] + fill[k]], with room up to start[k + 1]."""

    start: Indices
    fill: Indices
    members: Indices


def new_buckets(keys: Ints, number: int) -> Buckets:
    members = np.empty(5 * keys.size + 8 * number, np.uint32)
    buckets = Buckets(np.zeros(number + 1, np.uint32), np.zeros(number, np.uint32), members)
    refile(keys, *buckets)
    return buckets


@hot_loop
def refile(keys: Ints, start: Indices, fill: Indices, members: Indices) -> None:
    """Sort everyone into their buckets afresh, and share out the spare room."""
    for k in range(fill.size):
        fill[k] = 0
    for key in keys:
        fill[key] += 1
    spare = 8 + 7 * keys.size // (2 * fill.size)
    for k in range(fill.size):
        start[k + 1] = start[k] + fill[k] + fill[k] // 2 + spare
        fill[k] = 0
    for who in range(keys.size):
        key = keys[who]
        members[start[key] + fill[key]] = who
        fill[key] += 1
