"""Times and lengths of time in words, alike in messages, pages, reports and commands."""

from datetime import datetime


def local(moment: datetime | str) -> datetime:
    """By this computer's clock, which need not be the data system's."""
    moment = datetime.fromisoformat(moment) if isinstance(moment, str) else moment
    try:
        return moment.astimezone()
    except (OSError, OverflowError):  # Windows knows no local time before 1970.
        return moment


def local_time(moment: datetime | str | None) -> str:
    if moment is None:
        return "no time"
    moment = datetime.fromisoformat(moment) if isinstance(moment, str) else moment
    try:
        return f"{moment.astimezone():%Y-%m-%d %H:%M}"
    except (OSError, OverflowError):  # As in `local`. The zone is then the moment's own, and is named.
        return f"{moment:%Y-%m-%d %H:%M %z}"


def offset(moment: datetime) -> str:
    digits = f"{moment:%z}"
    return f"UTC{digits[:3]}:{digits[3:5]}".removesuffix("+00:00")


def stamp(moment: datetime | str | None) -> str:
    """The local time with its zone, for a record."""
    return f"{local(moment):%Y-%m-%d %H:%M} {offset(local(moment))}" if moment else ""


def span(minutes: float) -> str:
    if minutes >= 120:
        return f"{minutes // 60:.0f} h"
    return f"{minutes // 1:.0f} min" if minutes >= 1 else f"{minutes * 60:.0f} s"
