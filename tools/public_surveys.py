"""Print the tables on two public surveys, for chapters/appendix/public-surveys.txt.

Usage: python tools/public_surveys.py NABOISHO.csv AMAPA.csv [--classes | --shapes]

With --classes it prints the counts in size classes that the introduction draws, and with --shapes
the ratios that the page on landscapes draws.
"""

import sys
import warnings

import numpy as np

import cogfrag_lib as cf

LEAST_GROUPS = 400  # of a species in the first survey; the second has only one species
EDGES = [1, 2, 3, 5, 8, 13, 21, 34, 55, 100, 400]


def read(naboisho: str, amapa: str) -> dict[str, np.ndarray]:
    herds = cf.read_groups(naboisho, "GroupSize", by="Species")
    commonest = sorted(herds, key=lambda name: -herds[name].size)
    surveys = {name: herds[name] for name in commonest if herds[name].size >= LEAST_GROUPS}
    surveys["Buffalo"] = cf.read_groups(amapa, "grupo_max", odd="skip")
    return surveys


def classes(surveys: dict[str, np.ndarray]) -> str:
    """For each species: its animals, the size of the average animal's group, and the counts."""
    rows = [
        f'    "{name}": ({sizes.sum()}, {sizes @ sizes / sizes.sum():.1f}, '
        f"{np.histogram(sizes, EDGES)[0].tolist()}),"
        for name, sizes in surveys.items()
    ]
    return "\n".join([f"edges = np.array({EDGES})", "herds = {", *rows, "}"])


def shapes(surveys: dict[str, np.ndarray]) -> str:
    """For each species: E[X²]/E[X]², and its 95 % range in equal surveys from the fitted law."""

    def shape(s: np.ndarray) -> np.ndarray:
        return s.sum(-1) * (s * (s - 1) * (s - 2)).sum(-1) / (s * (s - 1)).sum(-1) ** 2

    rows = []
    for name, sizes in surveys.items():
        chances = cf.fit(sizes, "niwa").pmf(support := np.arange(1.0, 5000))
        drawn = np.random.default_rng(1).choice(
            support, (4000, sizes.size), p=chances / sum(chances)
        )
        low, high = np.quantile(shape(drawn), [0.025, 0.975])
        rows.append(f'    "{name}": ({shape(sizes):.2f}, {low:.2f}, {high:.2f}),')
    return "\n".join(["surveyed = {", *rows, "}"])


def table(surveys: dict[str, np.ndarray]) -> str:
    observed = [
        "| animals | groups | mean | crowding | multiples of 5 above 20 | covered with 30 |",
        "|---|--:|---|---|--:|--:|",
    ]
    fitted = [
        "| animals | mass | crowding | ΔAIC | lowest AIC | not rejected at 5 % |",
        "|---|---|--:|--:|---|---|",
    ]
    for name, seen in cf.summarise(surveys, seed=1).items():
        large = surveys[name][surveys[name] > 20]
        heaped = f"{np.sum(large % 5 == 0)} of {large.size}"
        mean, crowding = (cell(getattr(seen, k), seen.intervals[k]) for k in ("mean", "crowding"))
        covered = coverage(surveys[name], seen.crowding)
        observed.append(f"| {name} | {seen.n:,} | {mean} | {crowding} | {heaped} | {covered:.0%} |")
        found = cf.compare_fits(surveys[name], seed=1)
        niwa, first = found.fits["niwa"], next(iter(found.fits.values()))
        plausible = [law for law, p in found.p_values.items() if p > found.level]
        fitted.append(
            f"| {name} | {cell(niwa.parameters['mass'], niwa.intervals['mass'])} "
            f"| {niwa.experienced_size:.1f} | {niwa.aic - first.aic:.1f} | {first.law} "
            f"| {', '.join(plausible) or 'none'} |"
        )
    return "\n".join([*observed, "", *fitted])


def coverage(sizes: np.ndarray, crowding: float) -> float:
    drawn = np.random.default_rng(1).choice(sizes, (1000, 30))
    with warnings.catch_warnings(action="ignore", category=cf.SurveyWarning):
        found = cf.summarise(dict(enumerate(drawn)), resamples=399, seed=1).values()
    low, high = np.transpose([each.intervals["crowding"] for each in found])
    return float(np.mean((low <= crowding) & (crowding <= high)))


def cell(value: float, interval: tuple[float, float]) -> str:
    return f"{value:.1f} ({interval[0]:.1f} to {interval[1]:.1f})"


if __name__ == "__main__":
    printers = {"": table, "--classes": classes, "--shapes": shapes}
    if len(sys.argv) < 3 or (option := " ".join(sys.argv[3:])) not in printers:
        sys.exit(__doc__)
    sys.stdout.reconfigure(encoding="utf-8", newline="\n")  # type: ignore[union-attr]
    print(printers[option](read(*sys.argv[1:3])))
