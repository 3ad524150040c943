"""What an experiment is: its settings, how they are read, and what follows from them."""
