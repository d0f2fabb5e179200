"""Drift from one injection to the next. `tracker` is the way in."""
