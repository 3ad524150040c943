"""The simulated world: channels, targets, imperfect radios and an emulated iiod.

It is used through `hil run` and `hil air`, and offers no Python names of its own.
"""

__all__: list[str] = []
