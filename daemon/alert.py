"""An alert: one standing fault on one instrument."""

from dataclasses import dataclass
from datetime import datetime

from eluwatch.processing import Cause, Kind


@dataclass(frozen=True, kw_only=True)
class Alert:
    id: str
    instrument: str
    kind: Kind
    cause: Cause
    title: str
    """One line, for a subject or a table."""
    message: str
    """What happened, with the numbers, and what to do."""
    source: str | None = None
    """The file or folder that raised it."""
    raised: datetime
    cleared: datetime | None = None
    occurrences: int = 1
    """How many injections have shown the fault."""
    faults: tuple[str, ...] = ()
    """Keys of the checks, or of the file or folder, that still stand failed."""
    hovering: tuple[str, ...] = ()
    """Keys that have passed again, but so narrowly that another narrow miss is still this alert."""
    last_seen: datetime | None = None
    """When the latest injection that showed the fault was acquired. An earlier one cannot clear it."""
