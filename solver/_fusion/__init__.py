"""The fusion center's mathematics: complete the sub-sampled matrix, then find the targets in it."""

from solver._fusion.completion import Completion, complete
from solver._fusion.illumination import Illumination
from solver._fusion.targets import Targets, angle_spectrum, find_targets

__all__ = ["Completion", "Illumination", "Targets", "angle_spectrum", "complete", "find_targets"]
