"""Replace the pages in chapters/ by their plain copies, for the Binder and Colab buttons to open.

This overwrites the book's sources, so it runs only in CI and in Binder's build.
"""

import sys
from pathlib import Path

import nbformat
from plain_markdown import PlainBook


def main(root: Path) -> None:
    for page, notebook in PlainBook(root).pages.items():
        nbformat.write(notebook, page)
        page.with_suffix(".md").unlink(missing_ok=True)


if __name__ == "__main__":
    if sys.argv[1:] != ["--overwrite"]:
        sys.exit(f"{__doc__}\nUsage: python tools/launch_copies.py --overwrite")
    main(Path(__file__).resolve().parents[1])
