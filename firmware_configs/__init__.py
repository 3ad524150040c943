"""Radio profiles, boot settings and scenario presets, used through the `hil` command."""

__all__: list[str] = []
