"""The designs: problems P0 to P5 of the paper, and a wider search for the mask.

`methods.solve` builds a `model.Model` of the `problem.Problem`. Every convex method is
`joint.minimise` with different weights: a search for the price of power, around the closed form
in `subproblem`, that ends at the budget (`convex`) or at a target for the EIP (`target`).
`joint` alternates that with the mask searches in `permute` and `swap`.
`spacetime` gives `convex` whole segments of the block in place of symbols, `turns` divides the
time, and `scoring` takes designs from elsewhere.
"""

from solver._design.masks import random_mask, random_waveforms
from solver._design.methods import FURTHER_METHODS, methods, offered, solve
from solver._design.problem import Design, Infeasible, Problem
from solver._design.rates import symbol_map
from solver._design.scoring import InvalidDesign, block_roots, column_covariances, evaluate, rescore

__all__ = [
    "FURTHER_METHODS",
    "Design",
    "Infeasible",
    "InvalidDesign",
    "Problem",
    "block_roots",
    "column_covariances",
    "evaluate",
    "methods",
    "offered",
    "random_mask",
    "random_waveforms",
    "rescore",
    "solve",
    "symbol_map",
]
