"""Random numbers for the jump loops, several times quicker than a call to a Generator for each.

The generator is NumPy's SFC64. Many independent ones run side by side, which the compiler turns
into vector instructions. The numbers are the same on every processor.
"""

import math

import numpy as np
from numpy.typing import NDArray

from .compiled import helper, subroutine
from .validate import Floats

LANES = 128
# The four words of each generator's state, one word for all the lanes after the other
Lanes = NDArray[np.uint64]
_ONE = np.float64(1).view(np.uint64)
_HALF_ROOT = np.float64(0.5**0.5).view(np.int64)


def new_lanes(rng: np.random.Generator) -> Lanes:
    return np.append(
        rng.integers(2**64, size=3 * LANES, dtype=np.uint64), np.ones(LANES, np.uint64)
    )


@helper
def uniform(lanes: Lanes, lane: int) -> float:
    """The next number of one lane, in [0, 1)."""
    a, b, c, count = (
        lanes[lane],
        lanes[lane + LANES],
        lanes[lane + 2 * LANES],
        lanes[lane + 3 * LANES],
    )
    bits = a + b + count
    lanes[lane], lanes[lane + LANES] = b ^ (b >> np.uint64(11)), c + (c << np.uint64(3))
    lanes[lane + 2 * LANES] = (c << np.uint64(24) | c >> np.uint64(40)) + bits
    lanes[lane + 3 * LANES] = count + np.uint64(1)
    return np.uint64(bits >> np.uint64(12) | _ONE).view(np.float64) - 1


@subroutine
def draw_numbers(lanes: Lanes, numbers: Floats) -> None:
    """Make the first of the rows of LANES numbers exponential, and the others uniform."""
    for row in range(numbers.shape[0]):
        for lane in range(LANES):
            numbers[row, lane] = uniform(lanes, lane)
    for lane in range(LANES):
        numbers[0, lane] = minus_log(1 - numbers[0, lane])


@subroutine
def draw_log_normals(lanes: Lanes, sigma: float, factors: Floats, number: int) -> None:
    """At least `number` of exp(σZ), by Box and Muller's method. Leave room for 2 LANES more."""
    for start in range(0, number, 2 * LANES):
        pairs = factors[start:]
        for lane in range(LANES):
            pairs[lane] = sigma * math.sqrt(2 * minus_log(1 - uniform(lanes, lane)))
        for lane in range(LANES):
            sine, cosine = _on_circle(uniform(lanes, lane))
            pairs[lane], pairs[lane + LANES] = pairs[lane] * sine, pairs[lane] * cosine
        for lane in range(2 * LANES):
            pairs[lane] = _exp(pairs[lane])


# The functions of `math` take one number at a time. These series are good to about 1e-14.


@helper
def _on_circle(u: float) -> tuple[float, float]:
    """The sine and the cosine of 2π(u − 1/2), from those of a quarter of it."""
    angle, series = math.pi / 2 * (u - 0.5), 1.0
    for k in range(7, 0, -1):
        series = 1 - angle * angle * (1 / (2 * k * (2 * k + 1))) * series
    sine = angle * series
    sine, cosine = 2 * sine * math.sqrt(1 - sine * sine), 1 - 2 * sine * sine
    return 2 * sine * cosine, 1 - 2 * sine * sine


@helper
def _exp(x: float) -> float:
    """For |x| < 700."""
    octave = np.int32(x * (1 / math.log(2)) + 1023.5)
    rest, series = x - (octave - 1023.0) * math.log(2), 1.0
    for k in range(11, 0, -1):
        series = 1 + rest * (1 / k) * series
    return series * np.int64(np.int64(octave) << 52).view(np.float64)


@helper
def minus_log(x: float) -> float:
    """−log x for 1e-300 < x ≤ 1."""
    bits = np.float64(x).view(np.int64)
    octave = (bits - _HALF_ROOT) >> 52
    rest = np.int64(bits - (octave << 52)).view(np.float64)  # from √½ to √2
    s = (rest - 1) / (rest + 1)
    z = s * s
    series = 1 / 11 + z * (1 / 13 + z * (1 / 15 + z * (1 / 17 + z * (1 / 19))))
    series = 1 + z * (1 / 3 + z * (1 / 5 + z * (1 / 7 + z * (1 / 9 + z * series))))
    return -np.int32(octave) * math.log(2) - 2 * s * series
