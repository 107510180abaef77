"""Stop with a clear message unless this Python lies between two versions.

Usage: python tools/python_version.py OLDEST NEWEST
"""

import sys


def main(oldest: str, newest: str) -> None:
    low, high = (tuple(map(int, version.split("."))) for version in (oldest, newest))
    if not low <= sys.version_info[:2] <= high:
        sys.exit(
            f"The book's pinned packages need Python {oldest} to {newest}, and {sys.executable} is "
            f"{sys.version.split()[0]}. Choose another with: make PYTHON=python{newest} ..."
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
