"""The Radio protocol and what stands behind it."""
