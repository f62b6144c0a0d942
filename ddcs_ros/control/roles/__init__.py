"""What each node does, as plain objects that are handed the time and their messages."""
