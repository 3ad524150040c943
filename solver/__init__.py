"""Spectrum sharing between a MIMO link and a MIMO radar that completes a sub-sampled matrix.

`solve` designs the link's transmit covariances, and the radar's sampling mask, for a `Problem`,
and `evaluate` scores a design of your own.
`complete` recovers the radar's data matrix from the samples kept, and `find_targets` reads the
targets from it. The mathematics is that of Li, Petropulu and Trappe, "Optimum Design for
Coexistence Between Matrix Completion Based MIMO Radars and a MIMO Communication System".
"""

from solver._design import (
    Design,
    Infeasible,
    Problem,
    evaluate,
    methods,
    random_mask,
    random_waveforms,
    solve,
)
from solver._fusion import Completion, Targets, angle_spectrum, complete, find_targets

__all__ = [
    "Completion",
    "Design",
    "Infeasible",
    "Problem",
    "Targets",
    "angle_spectrum",
    "complete",
    "evaluate",
    "find_targets",
    "methods",
    "random_mask",
    "random_waveforms",
    "solve",
]
