"""MATLAB, NumPy and IQ files. Nothing here knows a scenario."""
