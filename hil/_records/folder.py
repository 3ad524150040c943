"""The run folder. docs/files.md lists what it holds."""

from hil._records.run_reader import RunReader, read_cycles
from hil._records.run_writer import RunWriter

__all__ = ["RunReader", "RunWriter", "read_cycles"]
