"""A sweep's figures and report."""
