"""The live picture of a run, as plain geometry. `nodes/viewer.py` publishes it as markers."""
