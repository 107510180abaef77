"""Timing and reporting that all benchmarks share."""

import contextlib
import time

import numba

HEADER = "| what | measured | target | verdict | times |\n|---|---|---|---|---|"


@contextlib.contextmanager
def threads(number):
    usual, numba.config.NUMBA_NUM_THREADS = numba.config.NUMBA_NUM_THREADS, number
    try:
        yield
    finally:
        numba.config.NUMBA_NUM_THREADS = usual


def best_seconds(*functions, repeats=5):
    """The best time of each function after a warm-up call. They take turns, so drift hits all."""
    best = [float("inf")] * len(functions)
    for function in functions:
        function()
    for _ in range(repeats):
        for index, function in enumerate(functions):
            start = time.perf_counter()
            function()
            best[index] = min(best[index], time.perf_counter() - start)
    return best


def report(name, value, *, at_least=None, at_most=None, unit="×", detail=""):
    """Print one row of a Markdown table: what was measured, its target, and whether it holds."""
    target = verdict = ""
    if (at_least, at_most) != (None, None):
        met = value >= at_least if at_most is None else value <= at_most
        target = f"≥ {at_least:g}{unit}" if at_most is None else f"≤ {at_most:g}{unit}"
        verdict = "met" if met else "**missed**"
    print(f"| {name} | {value:.3g}{unit} | {target} | {verdict} | {detail} |", flush=True)
