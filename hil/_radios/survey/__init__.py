"""The checks of `hil doctor` that take a whole rig, through the `Radio` protocol alone."""
