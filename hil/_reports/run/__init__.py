"""A run's figures and report."""
