"""The designs: problems P0 to P5 of the paper, and a wider search for the mask.

`methods.solve` builds a `model.Model` of the `problem.Problem`. Every convex method is
`convex.minimise` with different weights: a search for the price of power, around the closed form
in `subproblem`. `joint` alternates that with the mask searches in `permute` and `swap`.
"""

from solver._design.masks import random_mask, random_waveforms
from solver._design.methods import methods, solve
from solver._design.problem import Design, Infeasible, Problem
from solver._design.rates import symbol_map

__all__ = [
    "Design",
    "Infeasible",
    "Problem",
    "methods",
    "random_mask",
    "random_waveforms",
    "solve",
    "symbol_map",
]
