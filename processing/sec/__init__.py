"""Molecular masses by size exclusion. `stage` is the way in."""
