"""Stop with a clear message unless this Python lies between two versions.

Usage: python tools/python_version.py OLDEST NEWEST
"""

import platform
import sys

NEWEST_ON_INTEL_MACS = "3.13"  # for which Numba has a wheel there


def main(oldest: str, newest: str) -> None:
    if (sys.platform, platform.machine()) == ("darwin", "x86_64"):
        newest = NEWEST_ON_INTEL_MACS
    low, high = (tuple(map(int, version.split("."))) for version in (oldest, newest))
    if not low <= sys.version_info[:2] <= high:
        sys.exit(
            f"The book's pinned packages need Python {oldest} to {newest}, and {sys.executable} is "
            f"{sys.version.split()[0]}. Choose another with: make PYTHON=python{newest} ..."
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
