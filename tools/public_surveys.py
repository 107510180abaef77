"""Print the table of fits to two public surveys, for chapters/appendix/public-surveys.txt.

Usage: python tools/public_surveys.py NABOISHO.csv AMAPA.csv
"""

import sys

import cogfrag_lib as cf

SPECIES = ["Wildebeest", "Thomson Gazelle", "Zebra", "Impala", "Warthog"]


def table(naboisho: str, amapa: str) -> str:
    herds = cf.read_groups(naboisho, "GroupSize", by="Species")
    surveys = {name: herds[name] for name in SPECIES}
    surveys["Buffalo"] = cf.read_groups(amapa, "grupo_max", odd="skip")
    lines = [
        "| animals | groups | mass (95 % interval) | log-likelihood | ΔAIC "
        "| lowest AIC | not rejected at 5 % |",
        "|---|--:|---|--:|--:|---|---|",
    ]
    for name, sizes in surveys.items():
        found = cf.compare_fits(sizes, seed=1)
        niwa, first = found.fits["niwa"], next(iter(found.fits.values()))
        low, high = niwa.intervals["mass"]
        plausible = [law for law, p in found.p_values.items() if p > found.level]
        lines.append(
            f"| {name} | {niwa.n:,} | {niwa.parameters['mass']:.2f} ({low:.2f} to {high:.2f}) "
            f"| {niwa.log_likelihood:.2f} | {niwa.aic - first.aic:.1f} | {first.law} "
            f"| {', '.join(plausible) or 'none'} |"
        )
    return "\n".join(lines)


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    sys.stdout.reconfigure(encoding="utf-8", newline="\n")
    print(table(*sys.argv[1:]))
