"""Typed messages between processes, over ZMQ."""
