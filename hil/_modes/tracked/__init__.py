"""Streams, with `radio.sync = "tracked"`: both systems stay on the air without a break."""
