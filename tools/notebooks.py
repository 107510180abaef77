"""Run or prepare the book's notebooks.

refresh  executes them, stores their outputs and lists the slowest cells
paper    does the same at the paper's full settings, into _build/paper
publish  writes BOOK_REPOSITORY into the cell that installs the library on Colab
"""

import argparse
import os
import time
from pathlib import Path
from typing import Any

import nbformat
from book_settings import repository
from nbclient import NotebookClient

ROOT = Path(__file__).parents[1]


def execute(path: Path, target: Path) -> list[tuple[float, str, bool]]:
    """Return each cell's seconds, its name, and whether it draws a figure."""
    notebook, timings, started = nbformat.read(path, 4), [], {}

    def start(cell: Any, cell_index: int) -> None:
        started[cell_index] = time.perf_counter()

    def finish(cell: Any, cell_index: int, execute_reply: Any) -> None:
        figure = cell.metadata.get("mystnb", {}).get("figure", {}).get("name")
        name = f"{path.stem}: {figure or f'cell {cell_index}'}"
        draws = bool(figure) or "book.slider" in cell.source
        timings.append((time.perf_counter() - started[cell_index], name, draws))

    options = {"timeout": None, "record_timing": False, "coalesce_streams": True}
    client = NotebookClient(notebook, on_cell_execute=start, on_cell_executed=finish, **options)
    client.execute(cwd=path.parent)
    notebook.metadata.language_info = {"name": "python", "pygments_lexer": "ipython3"}
    target.parent.mkdir(parents=True, exist_ok=True)
    nbformat.write(notebook, target)
    print(f"{path.stem}: {sum(seconds for seconds, _, _ in timings):.0f} s", flush=True)
    return timings


def publish(path: Path) -> None:
    if not repository():
        raise SystemExit("publish needs BOOK_REPOSITORY")
    notebook = nbformat.read(path, 4)
    for cell in notebook.cells:
        cell.source = cell.source.replace('REPOSITORY = ""', f'REPOSITORY = "{repository()}"')
    nbformat.write(notebook, path)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("action", choices=["refresh", "paper", "publish"])
    parser.add_argument("notebooks", nargs="*", type=Path, help="all of them by default")
    arguments = parser.parse_args()
    everything = [
        *sorted(ROOT.glob("chapters/*.ipynb")),
        *sorted(ROOT.glob("chapters/appendix/*.ipynb")),
    ]
    paper, timings = arguments.action == "paper", []
    os.environ.pop("MPLBACKEND", None)  # any but the kernel's own would store no figures
    os.environ["COGFRAG_PAPER_SETTINGS"] = str(int(paper))
    for path in arguments.notebooks or everything:
        if arguments.action == "publish":
            publish(path)
        else:
            timings += execute(path, ROOT / "_build" / "paper" / path.name if paper else path)
    if timings:
        quick = [seconds < 2 for seconds, _, draws in timings if draws]
        print(f"{sum(quick)} of {len(quick)} figure cells took under 2 s")
        for seconds, name, _ in sorted(timings, reverse=True)[:20]:
            print(f"{seconds:7.1f} s  {name}")


if __name__ == "__main__":
    main()
