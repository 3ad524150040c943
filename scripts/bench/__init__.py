"""Benchmarks, built on `harness`. Each runs from the checkout as `python -m scripts.bench.NAME`."""
