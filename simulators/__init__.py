"""A virtual chromatograph."""
