"""Station and method settings: their schema, loading, and the built-in methods."""

from eluwatch.config.limit import Limit
from eluwatch.config.method import Level, Method, NamedPeak, Role
from eluwatch.config.station import DateOrder, Instrument, Reading, Station, Target

__all__ = [
    "DateOrder",
    "Instrument",
    "Level",
    "Limit",
    "Method",
    "NamedPeak",
    "Reading",
    "Role",
    "Station",
    "Target",
]
