"""The `ddcs` command."""
