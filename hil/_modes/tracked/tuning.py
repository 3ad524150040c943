"""The tuning of the tracked loop. Times in seconds become frames through `Layout.frames`."""

# Queues and pacing
QUEUE_BLOCKS = 16
"""In each radio's queue. The loop keeps comm TX's far shorter, since it delays all feedback."""
LEAD_FRAMES, MOST_LEAD_FRAMES = 4, 12
"""Queued at comm TX to ride out a slow host. Each one delays all feedback by a frame."""
RECENT_FRAMES = 20
"""An underflow this soon after a restart shows that the lead is too short."""
USUAL_LAG_FRAMES = 9
"""From queueing a frame to hearing it, until that has been measured."""
HISTORY_FRAMES = 64
"""A node remembers so many frames, which is longer than any feedback delay that can lock."""

# Designs
DESIGN_FRAMES = 4
"""From one design to the next: half the feedback delay, so that waiting adds little to it."""
SOLVING_FRAMES = 2
"""From asking for a design to using it. It is fixed, so that a run repeats."""
RETREAT, RECOVERY, LEAST_CAPACITY = 0.6, 1.02, 0.05
"""In a fade, ask for this share of the rate within reach, then this much more with each design."""

# Lock
RELOCK_FRAMES = 3
"""Measured before data is sent: two for the line through the CFO, and one to check it."""
LOCK_FRAMES = RELOCK_FRAMES + SOLVING_FRAMES + DESIGN_FRAMES - 1
"""The first time, the design too must have been made from what the pilots show."""
RELOCK_LEVEL = 0.3
"""The amplitude of pilots in a relock, since out of step they reach the kept samples."""
LOST_SYMBOLS = 0.25
"""A timing offset that no drift explains, and that spoils any null."""
SILENT_FRAMES, PATIENCE_FRAMES = 8, 24
"""Without a measurement beyond the lag, or while the lag is unknown, comm TX restarts."""
GIVE_UP_S = 6.0
"""Of air without lock, or without a new byte of a file. A relock takes about a second."""

# Averaging
CARRIER_FRAMES, TIMING_FRAMES = 12, 8
"""In the fits that predict the CFO and the timing: a little over the feedback delay."""
NOISE_FRAMES = 4
"""Over which comm RX averages noise and jitter, to 2% with 400 pilot symbols in each."""
ALLOWANCE_FRAMES = 8
"""Over which the design's allowance averages the timing error."""
FAILING = 0.08
"""Of the frames, at the first try. More would carry 3% more, and a fifth longer to decode."""
MOMENT_S = 0.25
"""From one point of the live view and the report to the next."""
