"""The simulator: a scene, a rig of imperfect radios, the medium between them, and an iiod.

It is used through `hil run` and `hil air`, and offers no Python names of its own.
"""

__all__: list[str] = []
