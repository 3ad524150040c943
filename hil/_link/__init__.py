"""The link's modem, and the two ends of a file that crosses it."""
