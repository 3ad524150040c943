"""Cyclic buffers and single captures, with `radio.sync` "shared" or "free"."""
