"""Learn a move by trying it, and earn its confidence from the trials."""
