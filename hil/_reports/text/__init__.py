"""Results as words, rounded numbers and tables."""
