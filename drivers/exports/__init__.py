"""Readers of the files that data systems export: one module for each format, listed in `formats`."""
