"""The speed of reading a portal's download, and of fitting a survey of very large groups."""

import csv
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import cogfrag_lib as cf
from benchmarks.timing import best_seconds, report


def dolphin_schools():
    rng = np.random.default_rng(1)
    counts = 1 + rng.poisson(cf.equilibrium(cf.niwa(mass=300)).sample(10**6, rng))
    sizes = rng.choice(counts, 5000, p=1 / counts / np.sum(1 / counts))
    detail = f"mean size {sizes.mean():.0f}, largest {sizes.max():,}"
    for law in ("niwa", "niwa-discrete"):
        start = time.perf_counter()
        repr(cf.fit(sizes, law))
        seconds = time.perf_counter() - start
        report(
            f"Fit of `{law}` to 5,000 schools, with its interval",
            seconds,
            at_most=5,
            unit=" s",
            detail=detail,
        )
    repeated = np.tile(sizes, 100)
    few, many = best_seconds(lambda: cf.fit(sizes), lambda: cf.fit(repeated))
    report(
        "The same sizes in 100 times as many rows",
        many / few,
        at_most=2,
        detail=f"{many:.2f} s against {few:.2f} s",
    )


def portal_table(rows):
    """Twenty columns: identifiers, times, labels, notes, coordinates and counts."""
    rng, number = np.random.default_rng(1), pd.Series(range(rows)).astype(str)
    words = ["", "grazing", "far off, in shade", "total cloud", "calves seen"]
    return pd.DataFrame(
        {
            "occurrenceID": "urn:survey:" + number,
            "eventID": "E" + number,
            "eventDate": pd.date_range("2020", periods=rows, freq="min").astype(str),
            "species": rng.choice([f"Species {letter}" for letter in "abcdefghij"], rows),
            "individualCount": rng.geometric(0.1, rows),
            **{f"label{i}": rng.choice(words, rows) for i in range(6)},
            **{f"reading{i}": rng.normal(size=rows).round(5) for i in range(5)},
            **{f"code{i}": rng.integers(2000, size=rows) for i in range(4)},
        }
    )


def read_without_arrow(path):
    """As pandas reads where pyarrow is not installed."""
    with pd.option_context("mode.string_storage", "python"):
        return pd.read_csv(path)


def reading():
    """`read_groups` counts the cells of each row and looks at each label, which pandas does not."""
    for rows, quoting in [
        (10**5, csv.QUOTE_MINIMAL),
        (10**6, csv.QUOTE_MINIMAL),
        (10**5, csv.QUOTE_ALL),
    ]:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "survey.csv"
            portal_table(rows).to_csv(path, index=False, quoting=quoting)
            ours, theirs, without_arrow = best_seconds(
                lambda path=path: cf.read_groups(path, by="species"),
                lambda path=path: pd.read_csv(path),
                lambda path=path: read_without_arrow(path),
                repeats=2,
            )
        quoted = ", all quoted" * (quoting == csv.QUOTE_ALL)
        report(
            f"`read_groups`, {rows:,} rows of 20 columns{quoted}, against `pandas.read_csv`",
            ours / theirs,
            at_most=3,
            detail=f"{ours:.2f} s against {theirs:.2f} s; "
            f"{ours / without_arrow:.2g}× against pandas without Arrow",
        )


BENCHMARKS = [reading, dolphin_schools]
