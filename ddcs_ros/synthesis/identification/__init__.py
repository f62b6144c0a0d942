"""From data to a model, its uncertainty and its diagnostics."""
