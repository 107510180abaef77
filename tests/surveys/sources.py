"""Surveys for the tests: drawn from known laws, or saved as people save them."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import xlwt
from scipy import stats

import cogfrag_lib as cf

SURVEYS = Path(__file__).parents[3] / "shared" / "surveys"
SIZES = np.arange(1.0, 3000)


def draw(weights, n, rng):
    return rng.choice(np.arange(1, weights.size + 1), n, p=weights / weights.sum())


TRUTHS = {
    "niwa": ({"mass": 4}, cf.discrete_equilibrium(cf.niwa(mass=4), 1).size_density(SIZES)),
    "niwa-discrete": ({"mass": 4}, cf.discrete_equilibrium(cf.niwa(mass=4)).size_density(SIZES)),
    "niwa-sde": ({"scale": 20}, np.exp(-SIZES / 20 * (1 - np.exp(-SIZES / 20) / 2)) / SIZES),
    "log-series": ({"ratio": 0.95}, stats.logser.pmf(SIZES, 0.95)),
    "geometric": ({"mean": 8}, stats.geom.pmf(SIZES, 1 / 8)),
    "power-cutoff": ({"exponent": 0.5, "cutoff": 15}, SIZES**-0.5 * np.exp(-SIZES / 15)),
    "lognormal": (
        {"mu": 1.3, "sigma": 1.0},
        np.diff(stats.lognorm.cdf(np.arange(0.5, 3000), 1.0, scale=np.exp(1.3))),
    ),
}
LAWS = list(TRUTHS)


def read(content, *arguments, **options):
    content = content.encode() if isinstance(content, str) else content
    source = io.BytesIO(content) if isinstance(content, bytes) else content
    result = cf.read_groups(source, *arguments, **options)
    if isinstance(result, dict):
        return {label: sizes.tolist() for label, sizes in result.items()}
    return result.tolist()


def workbook(kind="xlsx", **sheets):
    buffer = io.BytesIO()
    if kind == "xls":
        book = xlwt.Workbook()
        for name, rows in sheets.items():
            sheet = book.add_sheet(name)
            for place, value in np.ndenumerate(np.array(rows, object)):
                sheet.write(*place, value)
        book.save(buffer)
    else:
        with pd.ExcelWriter(buffer, engine={"xlsx": "openpyxl", "ods": "odf"}[kind]) as writer:
            for name, rows in sheets.items():
                pd.DataFrame(rows).to_excel(writer, sheet_name=name, header=False, index=False)
    return buffer.getvalue()
