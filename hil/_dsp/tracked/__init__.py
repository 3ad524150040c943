"""Streams: shaping and steering what comm TX sends, and following it at both receivers."""
