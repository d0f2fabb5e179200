"""Spectral peak purity. `stage` is the way in."""
