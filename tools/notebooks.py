"""Run or prepare the book's notebooks.

refresh  executes them, stores their outputs and lists the slowest cells
paper    does the same at the paper's full settings, into _build/paper
vary     executes them with another model and parameters, each figure apart, into _build/varied
publish  adds a cell that installs the library on Colab, from the branch that Colab opens
"""

import argparse
import os
import time
from pathlib import Path
from typing import Any

import nbformat
from book_settings import LAUNCH_BRANCH, repository
from nbclient import NotebookClient
from nbclient.util import run_sync
from nbformat.v4 import new_code_cell
from plain_markdown import COLAB_CELL
from rerun import (
    OTHER_MODEL,
    OTHER_PARAMETERS,
    at_the_papers_settings,
    has_parameters,
    name_of,
    varied,
)

Timings = list[tuple[float, str, bool]]
ROOT = Path(__file__).parents[1]
NOTEBOOKS = sorted(
    path for path in ROOT.glob("chapters/**/*.ipynb") if ".ipynb_checkpoints" not in path.parts
)
INSTALL_ON_COLAB = """\
# On Colab this cell installs the library. Anywhere else it does nothing.
import sys

if "google.colab" in sys.modules:
    %pip install --quiet "cogfrag-lib[notebooks] @ git+{}@{}\""""


async def execute_async(notebook: Any, path: Path, **environment: str) -> Timings:
    """Return each cell's seconds, its name, and whether it draws a figure."""
    timings, started = [], {}

    def start(cell: Any, cell_index: int) -> None:
        started[cell_index] = time.perf_counter()

    def finish(cell: Any, cell_index: int, execute_reply: Any) -> None:
        figure = name_of(cell)
        name = f"{path.stem}: {figure or f'cell {cell_index}'}"
        draws = bool(figure) or "book.slider" in cell.source
        timings.append((time.perf_counter() - started[cell_index], name, draws))

    options: dict[str, Any] = {"timeout": None, "record_timing": False, "coalesce_streams": True}
    client = NotebookClient(notebook, on_cell_execute=start, on_cell_executed=finish, **options)
    # Any backend but the kernel's own would store no figures.
    inherited = {name: value for name, value in os.environ.items() if name != "MPLBACKEND"}
    await client.async_execute(
        cwd=path.parent, env={"OPENBLAS_NUM_THREADS": "1"} | inherited | environment
    )
    notebook.metadata.language_info = {"name": "python", "pygments_lexer": "ipython3"}
    return timings


execute = run_sync(execute_async)


def run(action: str, path: Path, parameters: str, model: str) -> Timings:
    notebook = nbformat.read(path, 4)
    if action == "vary":
        if not has_parameters(notebook):
            return []
        notebook = varied(notebook, parameters, model)
    elif action == "paper":
        notebook = at_the_papers_settings(notebook)
    timings = execute(
        notebook,
        path,
        COGFRAG_PAPER_SETTINGS=str(int(action == "paper")),
        COGFRAG_CHECKS="theory" if action == "vary" else "all",
    )
    folder = {"paper": ROOT / "_build/paper", "vary": ROOT / "_build/varied"}.get(
        action, path.parent
    )
    folder.mkdir(parents=True, exist_ok=True)
    nbformat.write(notebook, folder / path.name)
    print(f"{path.stem}: {sum(seconds for seconds, _, _ in timings):.0f} s", flush=True)
    return timings


def publish(path: Path) -> None:
    if not repository():
        raise SystemExit("publish needs BOOK_REPOSITORY")
    notebook = nbformat.read(path, 4)
    cells = [cell for cell in notebook.cells if cell.id != COLAB_CELL]
    first = next(i for i, cell in enumerate(cells) if cell.cell_type == "code")
    source, hidden = INSTALL_ON_COLAB.format(repository(), LAUNCH_BRANCH), {"tags": ["remove-cell"]}
    cells.insert(first, new_code_cell(source, id=COLAB_CELL, metadata=hidden))
    notebook.cells = cells
    nbformat.write(notebook, path)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("action", choices=["refresh", "paper", "vary", "publish"])
    parser.add_argument("notebooks", nargs="*", type=Path, help="all of them by default")
    parser.add_argument("--parameters", default=OTHER_PARAMETERS, help='for vary: "p=1 N=3"')
    parser.add_argument("--model", default=OTHER_MODEL, help='for vary: "cf.niwa(p, q, N)"')
    arguments, timings = parser.parse_args(), []
    for path in arguments.notebooks or NOTEBOOKS:
        if arguments.action == "publish":
            publish(path)
        else:
            timings += run(arguments.action, path, arguments.parameters, arguments.model)
    if timings:
        quick = [seconds < 2 for seconds, _, draws in timings if draws]
        print(f"{sum(quick)} of {len(quick)} figure cells took under 2 s")
        for seconds, name, _ in sorted(timings, reverse=True)[:20]:
            print(f"{seconds:7.1f} s  {name}")


if __name__ == "__main__":
    main()
