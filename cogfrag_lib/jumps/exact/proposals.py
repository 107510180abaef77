"""The table from which the event loop draws its proposals.

Each class has a quota of places, at least as many as it has members. The table runs over pairs of
classes and is built for the quotas, and a proposal that lands on an empty place is refused. So it
stays valid while individuals move, and an event costs the same for any n.
"""

import math
from typing import Any

import numpy as np

from ..._support.compiled import helper, subroutine
from ..._support.lanes import LANES
from ..._support.primitives import choose, prefetch
from ..._support.validate import Floats
from ..buckets import signed

# The arrays here hold records, which keeps together what is read together.
Records = Any
# A class has the places from `start` to `end`. The first `fill` are taken.
CLASS = np.dtype(
    [("start", "u4"), ("end", "u4"), ("fill", "u4"), ("quota", "u4"), ("cost", "f8")], align=True
)
PLACE = np.dtype([("size", "f8"), ("who", "u4")])
# A cell of Walker's alias table. A code is 65536 · class + (partner's class, or SPLIT).
CELL = np.dtype([("threshold", "f8"), ("code", "u4"), ("alias", "u4"), ("stack", "i8")], align=True)
# A place in the class `own`, and one in the class `other`.
PROPOSAL = np.dtype([("own", "u4"), ("place", "u4"), ("other", "u4"), ("partner", "u4")])
WAIT, CELL_PICK, LUCK, EXTRA = range(4)  # the rows of random numbers for the proposals
SPLIT = 0xFFFF


@subroutine
def draw_ahead(
    numbers: Floats, cells: Records, used: int, classes: Records, places: Records, ahead: Records
) -> None:
    """This loop has no branch, so its work overlaps, and memory is ready for the events."""
    for i in range(LANES):
        # The whole part and the rest of a uniform number are independent.
        spot = numbers[CELL_PICK, i] * used
        cell, proposal = cells[np.uint32(spot)], ahead[i]
        code = choose(spot - np.uint32(spot) < cell.threshold, cell.code, cell.alias)
        proposal.own, proposal.other = code >> 16, code & 0xFFFF
        own = classes[proposal.own]
        other = classes[choose(proposal.other < classes.size, proposal.other, proposal.own)]
        spot = numbers[LUCK, i] * own.quota
        proposal.place, numbers[LUCK, i] = np.uint32(spot), spot - np.uint32(spot)
        proposal.partner = np.uint32(numbers[EXTRA, i] * other.quota)
        prefetch(places, own.start + proposal.place)
        prefetch(places, other.start + proposal.partner)


@subroutine
def rebuild(
    cells: Records, classes: Records, weights: Floats, interacting: bool, waste: float
) -> tuple[int, float]:
    """Set new quotas and fill the table. Return its length and the total rate of proposals.

    weights[k, l] is the rate of a place in class k with a partner's place in class l, or with all
    of that class in a background. The last column is for splits.
    """
    _set_quotas(classes, weights, interacting, waste)
    used, total, last = signed(0), 0.0, weights.shape[1] - 1
    for own in range(classes.size):
        quota = classes[own].quota
        for other in range(last + 1 if quota else 0):
            partners = classes[other].quota if interacting and other < last else np.uint32(1)
            cell, weight = cells[np.uint64(used)], weights[own, other] * quota * partners
            cell.threshold = weight
            cell.code = cell.alias = (own << 16) + (other if other < last else SPLIT)
            used, total = used + (weight > 0), total + weight
    _make_aliases(cells, used, total)
    return used, total


@subroutine
def _set_quotas(classes: Records, weights: Floats, interacting: bool, waste: float) -> None:
    """Give each class spare places for its fluctuations, as far as they waste little."""
    total, last = 0.0, weights.shape[1] - 1
    for own in range(classes.size):
        cost, as_partner = weights[own, last], 0.0  # of one more place in this class
        for other in range(last if _near(classes, own) else 0):
            if interacting:
                cost += weights[own, other] * classes[other].fill
                as_partner += weights[other, own] * classes[other].fill
            else:
                cost += weights[own, other]
        classes[own].cost = cost + as_partner
        total += classes[own].fill * cost
    for own in range(classes.size):
        near, each = _near(classes, own), classes[own]
        spare = 1.6 * math.sqrt(near) + 0.005 * near
        if spare * each.cost > waste * total:
            spare = waste * total / each.cost
        each.quota = each.fill + signed(spare)


@helper
def _near(classes: Records, k: int) -> Any:
    """The members of a class, or as many as its neighbours may soon send."""
    below, above = classes[k - (k > 0)].fill, classes[k + (k + 1 < classes.size)].fill
    beside = signed(below + above) >> 2
    return choose(beside > classes[k].fill, beside, signed(classes[k].fill))


@subroutine
def _make_aliases(cells: Records, used: int, total: float) -> None:
    light, heavy = 0, used  # two stacks, growing from the two ends
    scale = used / total
    for index in range(used):
        cells[index].threshold *= scale
        cells[light].stack = cells[heavy - 1].stack = index
        is_light = cells[index].threshold < 1
        light, heavy = light + is_light, heavy - 1 + is_light
    while light > 0 and heavy < used:
        index = cells[heavy].stack
        left, code = cells[index].threshold, cells[index].code
        while light > 0 and left >= 1:
            light -= 1
            cell = cells[np.uint64(cells[np.uint64(light)].stack)]
            cell.alias = code
            left -= 1 - cell.threshold
        cells[index].threshold = left
        if left < 1:
            cells[light].stack = index
            light, heavy = light + 1, heavy + 1
