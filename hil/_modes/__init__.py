"""The two ways to be on the air, side by side: cyclic buffers, and tracked streams."""
