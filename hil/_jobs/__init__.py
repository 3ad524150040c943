"""What users ask for. A job checks its input, starts what it needs, works, reports and stops."""
