"""The nodes. Those with antennas see only a `Radio`, and run the same code on every backend."""
