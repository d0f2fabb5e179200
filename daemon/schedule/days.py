"""Days and time zones: when a day begins, and whether a daily job has been done."""

from datetime import date, datetime, time, timedelta
from zoneinfo import ZoneInfo

from eluwatch.config import Reading


def local_now() -> datetime:
    return datetime.now().astimezone()


def zone_of(instrument: Reading | None) -> ZoneInfo | None:
    """That of the exports' times. None is this computer's."""
    return ZoneInfo(instrument.time_zone) if instrument and instrument.time_zone else None


def midnight(day: str, days_later: int = 0) -> datetime:
    """By this computer's clock. Raises ValueError with a sentence."""
    try:
        return datetime.combine(date.fromisoformat(day) + timedelta(days_later), time()).astimezone()
    except (ValueError, OverflowError, OSError):
        raise ValueError(f"{day} is not a date to search by. Write it like 2026-03-31.") from None


def day_due(now: datetime, at: time) -> date:
    """The latest day whose job is due. By the wall clock, so that a repeated or skipped hour is harmless."""
    return now.date() - timedelta(days=now.time() < at)


def is_done(last: date | None, day: date) -> bool:
    """A last day far ahead was given by a wrong clock, and must not hold back the work until then."""
    return last is not None and 0 <= (last - day).days <= 1
