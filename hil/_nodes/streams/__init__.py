"""The nodes with antennas, as they stream with `radio.sync = "tracked"`."""
