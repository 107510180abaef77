"""Write the lock files from the .in files, and see that every platform can install the book's.

Usage: python tools/lock.py OLDEST NEWEST [options of `uv pip compile`, such as --upgrade]
"""

import os
import subprocess
import sys

from python_version import NEWEST_ON_INTEL_MACS

INTEL_MACS = "x86_64-apple-darwin"
PLATFORMS = [
    "x86_64-manylinux_2_28",
    "aarch64-manylinux_2_28",
    "x86_64-pc-windows-msvc",
    "aarch64-apple-darwin",
    INTEL_MACS,
]
WHEELS_ONLY = ["--only-binary=:all:", "--no-binary=odfpy"]  # which is pure Python


def resolve(*arguments: str) -> None:
    command = [sys.executable, "-m", "uv", "pip", "compile", "--quiet", *arguments]
    environment = os.environ | {"MACOSX_DEPLOYMENT_TARGET": "14.0"}
    if subprocess.run(command, env=environment, stdout=subprocess.DEVNULL).returncode:
        sys.exit(f"uv found no solution for {' '.join(arguments)}")


def minor(version: str) -> int:
    return int(version.split(".")[1])


def main(oldest: str, newest: str, *options: str) -> None:
    layout = ["--custom-compile-command=make lock", "--annotation-style=line"]
    shared = ["--universal", f"--python-version={oldest}", *layout, *options]
    resolve(*shared, "requirements.in", "--output-file=requirements.txt")
    peers = "benchmarks/requirements-peers"
    inputs = [f"{peers}.in", "pyproject.toml", "--constraints=requirements.txt"]
    resolve(*shared, *inputs, f"--output-file={peers}.txt")

    for platform in PLATFORMS:
        last = NEWEST_ON_INTEL_MACS if platform == INTEL_MACS else newest
        for each in range(minor(oldest), minor(last) + 1):
            target = [f"--python-platform={platform}", f"--python-version=3.{each}"]
            resolve(*target, *WHEELS_ONLY, "requirements.txt")
        print(f"{platform}: wheels for Python {oldest} to {last}")


if __name__ == "__main__":
    if len(sys.argv) < 3:
        sys.exit(__doc__)
    main(*sys.argv[1:])
