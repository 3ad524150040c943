"""Set up the environment if need be, and run the tests. Arguments go to pytest.

Tests marked slow are left out, unless `-m ""` or `-m slow` is given.
"""

import os
import sys

from _environment import ROOT, become, prepare

if __name__ == "__main__":
    prepare("[dev]")
    os.chdir(ROOT)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    become(
        "-m",
        "pytest",
        "-q",
        "-n",
        "auto",
        "--dist",
        "worksteal",
        "--maxprocesses",
        "4",
        "-m",
        "not slow",
        *sys.argv[1:],
    )
