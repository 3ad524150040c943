"""Run folders and calibrations."""
