"""Benchmarks. Each runs as `python -m scripts.bench.NAME` from the checkout."""
