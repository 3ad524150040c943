"""A testbed for spectrum sharing between a MIMO radar and a MIMO link.

The names here, the names of `solver` and the `hil` command are the whole public interface.
"""

from hil._api import estimate, run
from hil._errors import NodeFailure

__all__ = ["NodeFailure", "estimate", "run"]
