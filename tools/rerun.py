"""A notebook as a reader might rerun it: with other rates, and each figure on its own."""

import ast
import re
from typing import Any

from nbformat.v4 import new_code_cell

# No two are equal, and neither unit is near 1, so a number left over from the paper's shows.
OTHER_PARAMETERS = "p=0.7 q=3.1 N=1.3 seed=2026 x_bar=2.5 gamma=0.7 r=1.4 k=5 sigma=0.6"
# It has no closed form, and its groups break near the middle.
OTHER_MODEL = "cf.Model(lambda s, r: q * (s**0.5 + r**0.5), lambda s, r: p * s * r / (s + r)**2, N)"

REMEMBER = "_after_setup = dict(globals())"
FORGET = """\
for _name in [name for name in globals() if not name.startswith("_")]:
    if _name not in _after_setup:
        del globals()[_name]
    elif globals()[_name] is not _after_setup[_name]:
        raise AssertionError(f"the cells above changed {_name}, which belongs to the set-up")"""


def tags(cell: Any) -> set[str]:
    return set(cell.metadata.get("tags", []))


def name_of(cell: Any) -> str | None:
    """The label of the cell's figure."""
    return cell.metadata.get("mystnb", {}).get("figure", {}).get("name")


def split(notebook: Any) -> tuple[list[Any], list[list[Any]]]:
    """The code cells of the set-up, and then each other cell with its checks and quoted numbers.

    The set-up ends with the last cell tagged `setup`. A page without one is read in order, so all
    of it is set-up.
    """
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    end = max((i + 1 for i, cell in enumerate(cells) if "setup" in tags(cell)), default=len(cells))
    parts: list[list[Any]] = []
    for cell in cells[end:]:
        if not tags(cell) & {"checks", "remove-cell"}:
            parts.append([])
        parts[-1].append(cell)
    return cells[:end], parts


def parsed(parameters: str) -> dict[str, Any]:
    """The values in a text like OTHER_PARAMETERS."""
    known = [each.partition("=")[0] for each in OTHER_PARAMETERS.split()]
    pairs = [each.partition("=") for each in parameters.split()]
    if unknown := [name for name, _, value in pairs if name not in known or not value]:
        raise ValueError(
            f"parameters must read NAME=VALUE for {', '.join(known)}, not {unknown[0]}"
        )
    return {name: ast.literal_eval(value) for name, _, value in pairs}


def has_parameters(notebook: Any) -> bool:
    return any("parameters" in tags(cell) for cell in notebook.cells)


def at_the_papers_settings(notebook: Any) -> Any:
    """A cell that runs shorter than the paper has the edits that undo this in its metadata."""
    for cell in notebook.cells:
        for short, full in cell.metadata.get("paper_settings", {}).items():
            if short not in cell.source:
                raise ValueError(f"paper_settings replaces {short!r}, which its cell lacks")
            cell.source = cell.source.replace(short, full)
    return notebook


def varied(notebook: Any, parameters: str, model: str = OTHER_MODEL) -> Any:
    """Override the page's parameters as papermill does, and replace the set-up's `model = …`.

    The figures run from last to first, and between them the kernel forgets every name that the
    set-up did not define.
    """
    setup, parts = split(notebook)
    for cell in setup:
        if "setup" in tags(cell):
            cell.source = re.sub(r"(?m)^model = .*", lambda _: f"model = {model}", cell.source)
    (place,) = (i + 1 for i, cell in enumerate(setup) if "parameters" in tags(cell))
    own = {getattr(node, "id", None) for node in ast.walk(ast.parse(setup[place - 1].source))}
    lines = [f"{name} = {value!r}" for name, value in parsed(parameters).items() if name in own]
    notebook.cells = [*setup[:place], new_code_cell("\n".join(lines)), *setup[place:]]
    notebook.cells.append(new_code_cell(REMEMBER))
    for part in reversed(parts):
        notebook.cells += [*part, new_code_cell(FORGET)]
    return notebook
