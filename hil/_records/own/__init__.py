"""Designs and completions of the user's own: naming, loading, calling and recording them."""
