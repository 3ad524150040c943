"""One BLAS thread for each process: the processes of a run are what works in parallel."""

import os

ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)


def default_to_one_thread() -> None:
    """Unless the user has chosen otherwise. It must come before NumPy is imported."""
    if not any(name in os.environ for name in ONE_THREAD):
        os.environ.update(ONE_THREAD)
