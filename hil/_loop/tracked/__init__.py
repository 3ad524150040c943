"""The loop with `radio.sync = "tracked"`: both systems on the air, without a break."""

from hil._loop.tracked.steps import Streamed, TrackedSteps

__all__ = ["Streamed", "TrackedSteps"]
