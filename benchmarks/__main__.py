"""Print the table of the performance page. Name benchmarks as arguments to run only those."""

import sys
import warnings

import cogfrag_lib as cf
from benchmarks import diffusions, jump_schemes

warnings.simplefilter("ignore", cf.DistortionWarning)
print("| what | measured | target | verdict | times |\n|---|---|---|---|---|")
for benchmark in jump_schemes.BENCHMARKS + diffusions.BENCHMARKS:
    if benchmark.__name__ in sys.argv or len(sys.argv) == 1:
        benchmark()
