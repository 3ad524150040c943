"""Set up the environment if need be, and run the tests. Arguments go to pytest."""

import os
import sys

from _environment import ROOT, become, prepare

if __name__ == "__main__":
    prepare("[dev]")
    os.chdir(ROOT)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    become("-m", "pytest", "-q", "-n", "auto", "--maxprocesses", "4", *sys.argv[1:])
