"""The tuning of the tracked loop. Times in seconds become frames through `Layout.frames`."""

# Queues
QUEUE_BLOCKS = 16
"""In each receiver's queue. It rides out a stall of 0.75 s, and older samples are stale."""
LEAD_FRAMES, MOST_LEAD_FRAMES = 5, 13
"""In comm TX's queue, which paces the frames. Each one delays all feedback by a frame."""
PRIMING_FRAMES = 3
"""A TX stream starts when so many are made, or one late call would run it dry again."""
RECENT_S = 10.0
"""Two underflows this close, which a longer queue would have ridden out, lengthen it."""
USUAL_LAG_FRAMES = 11
"""From asking for a frame to hearing of it, until that has been measured."""
HISTORY_FRAMES = 64
"""A node remembers so many frames, which is longer than any feedback delay that can lock."""
MOST_BACKLOG = 64
"""Blocks, 3 s, that may wait for the fusion center or the screen. Later ones are skipped."""

# A host that is too slow
LEAST_HEADROOM = 0.1
"""With less, a backlog takes ten times its length to clear."""
LOAD = 0.7
"""The share of a frame's time that the busiest node would take at a rate that is advised."""
MOST_OVERRUN = 0.1
"""The share of the time by which a simulated medium may be late before it is to blame."""

# Designs
DESIGN_FRAMES = 4
"""From one design to the next: half the feedback delay, so that waiting adds little to it."""
SOLVING_FRAMES = 2
"""From asking for a design to using it, unless it is late."""
RETREAT = 0.7
"""Where a fade puts C out of reach, ask for this share of what is not. The rest buys the null."""

# The limit on I/N
G2_MEMORY_S = 10.0
"""For so long a design allows for what G2 has been: the time of a walk across a room and back."""
G2_SETTLING_S = 1.7
"""Less than this shows neither a rate of change nor a null that could be held."""
G2_LEARNING_S = 8.0
"""A room that has cast no shadow for so long is taken to cast none."""
SHADOW, SHADOW_S = 2.2, 0.7
"""A shadow swings one radar antenna's power by this factor. One seen sooner may be only a tail."""
SHADOW_ERROR, NEAR_THE_PATH = 0.5, 0.024
"""Shares of G2's power: what a shadow lets past a null, and the scatter of one who may cast it."""
OVER_THE_RECENT = 2.8
"""The margin over the latest error, which grows as a walker comes nearer."""
OVER_THE_PAST = 1.1
"""The margin over all that G2 has lately been."""
OVER_THE_WORST = 1.3
"""The margin over an error that follows no pattern, and so may yet grow."""
EXPLAINING_FRAMES = 7
"""Those that may lie in the last window of I/N."""
RETURN_DB_S = (2.0, 10.0)
"""How fast the link returns after an unexplained excess: near the limit, and far under it."""
LEAST_SHARE = 1e-3
"""Of a design's power. An unexplained excess turns it no further down, so it is soon back."""
RISE = 1.1
"""A design that was turned down comes back in steps of at least this, as each needs new loading."""
LOCK_SHARE = 0.55
"""Of the limit, for pilots that are out of step. G2 may have been in a shadow when it was heard."""
FAINT_PILOTS = 1.0
"""Where the limit holds pilots under this I/N, it is to blame if they do not lock."""
FILE_PATIENCE_S = 30.0
"""Of air without a new byte of a file, while the link gives way."""

# Lock
SYNC_FRAMES = 3
"""Measured before frames are compensated: two for the line through the CFO, one to check it."""
TRAINING_FRAMES = SOLVING_FRAMES + DESIGN_FRAMES + 1
"""Of pilots in step, before the first data. A design is made from them."""
USUAL_LOCK_S = 1.5
"""A silent burst skips this much of a simulated walk, to meet it where the other methods do."""
LOCK_SNR = 8.0
"""Of pilots while locking, in the kept samples. One block in 20 makes that an I/N of -4 dB."""
LOUDER = 3.0
"""Pilots that the radar did not hear are tried again at this times the amplitude."""
LOST_SYMBOLS = 0.25
"""A timing offset that no drift explains, and that spoils any null."""
SILENT_BLOCKS, PATIENCE_BLOCKS = 12, 28
"""At the radar without a frame, after the last one and after a restart. Then comm TX restarts."""
GIVE_UP_S = 6.0
"""Of air without lock, or without a new byte of a file. A relock takes under a second."""

# Averaging
CARRIER_FRAMES, TIMING_FRAMES = 12, 8
"""In the fits that predict the CFO and the timing: a little over the feedback delay."""
NOISE_FRAMES = 4
"""Over which comm RX averages noise and jitter, to 2% with 400 pilot symbols in each."""
SELF_NOISE = 3e-3
"""The share of the link's power that its data add to the noise, by blurring the radar's phase.
Bare pilots do not show that, so it is assumed until data come."""
ALLOWANCE_FRAMES = 8
"""Over which the design's allowance averages the timing error."""
FAILING = 0.05
"""Of the frames, at the first try. More would carry a little more, and take longer to decode."""
MOMENT_S = 0.25
"""From one point of the live view and the report to the next."""
