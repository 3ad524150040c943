"""A testbed for spectrum sharing between a MIMO radar and a MIMO link.

The names here, the names of `solver` and the `hil` command are the whole public interface.
"""

from hil._api import estimate, load, run, sweep
from hil._errors import NodeFailure

__all__ = ["NodeFailure", "estimate", "load", "run", "sweep"]
