"""A testbed for spectrum sharing between a MIMO radar and a MIMO link.

The names here, the names of `solver` and the `hil` command are the whole public interface.
"""

from typing import TYPE_CHECKING

from hil._api import estimate, load, run, sweep
from hil._errors import NodeFailure

__all__ = ["Lab", "NodeFailure", "estimate", "load", "run", "sweep"]

if TYPE_CHECKING:
    from hil._lab import Lab
else:

    def __getattr__(name: str) -> object:
        """`Lab` needs all of the testbed, which a node that imports `hil` does not."""
        if name != "Lab":
            raise AttributeError(f"module 'hil' has no attribute {name!r}")
        from hil._lab import Lab

        return Lab

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
