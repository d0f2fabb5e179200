"""Dates that end in the abbreviation of a time zone, which not every country means the same by."""

import re
from dataclasses import replace
from datetime import datetime, timedelta, timezone
from zoneinfo import ZoneInfo

from eluwatch.drivers.exports.dates import parse_stamp, with_date
from eluwatch.drivers.exports.source import Source
from eluwatch.processing import Injection, Remark

# Hours ahead of UTC. Where there are several, the first is taken until something settles it.
_HOURS: dict[str, tuple[float, ...]] = {
    "HST": (-10,), "AKST": (-9,), "AKDT": (-8,), "PST": (-8,), "PDT": (-7,), "MST": (-7,), "MDT": (-6,),
    "CDT": (-5,), "EST": (-5,), "EDT": (-4,), "NST": (-3.5,), "NDT": (-2.5,), "BRT": (-3,), "ART": (-3,),
    "UTC": (0,), "GMT": (0,), "WET": (0,), "WEST": (1,), "CET": (1,), "CEST": (2,), "MEZ": (1,), "MESZ": (2,),
    "EET": (2,), "EEST": (3,), "SAST": (2,), "IDT": (3,), "MSK": (3,), "PKT": (5,), "ICT": (7,), "WIB": (7,),
    "SGT": (8,), "HKT": (8,), "MYT": (8,), "PHT": (8,), "AWST": (8,), "JST": (9,), "KST": (9,),
    "ACST": (9.5,), "ACDT": (10.5,), "AEST": (10,), "AEDT": (11,), "NZST": (12,), "NZDT": (13,),
    "CST": (-6, 8, -5), "IST": (5.5, 1, 2), "BST": (1, 6), "AST": (-4, 3), "ADT": (-3, 4),
}  # fmt: skip
_ABBREVIATED = re.compile(r"(.*:\d\d.*?) (?![AP]M$)([A-Z]{2,5})", re.IGNORECASE)


def _parted(written: str) -> tuple[str, str]:
    written = " ".join(written[:80].split())
    found = _ABBREVIATED.fullmatch(written)
    return (found[1], found[2].upper()) if found else (written, "")


def _is_local(when: datetime, hours: float, time_zone: str | None) -> bool:
    """Whether the instrument's clock was this far from UTC, which also holds in the hour that repeats."""
    offset = timedelta(hours=hours)
    there = when.replace(tzinfo=timezone(offset)).astimezone(ZoneInfo(time_zone) if time_zone else None)
    return there.utcoffset() == offset


def _offset(hours: float) -> str:
    whole, minutes = divmod(round(abs(hours) * 60), 60)
    return f"UTC{'-' if hours < 0 else '+'}{whole:02}:{minutes:02}"


def with_zoned_date(injection: Injection, source: Source, acquired: str, nearby: str = "") -> Injection:
    """As `with_date`. `nearby` is another date in the same form, which may prove the order."""
    (clock, name), nearby = _parted(acquired), _parted(nearby)[0]
    local = list(parse_stamp(clock, source.reading).readings.values())
    if not name or not local:
        return with_date(injection, source, acquired, nearby)
    meanings = _HOURS.get(name, ())
    own = [h for h in meanings if any(_is_local(when, h, source.reading.time_zone) for when in local)]
    if not own and all(when.tzname() == name for when in local):
        # The instrument's own zone goes by this name, as Manila's does by PST.
        return with_date(injection, source, clock, nearby)
    if own or len(meanings) == 1:
        return with_date(injection, source, f"{clock} {_offset((own or meanings)[0])}", nearby)
    if meanings:
        clock = f"{clock} {_offset(meanings[0])}"
        others = " or ".join(map(_offset, meanings[1:]))
        doubt = f"was read as {_offset(meanings[0])}, but may mean {others}"
    else:
        doubt = "is not known, so the time was read as local time"
    message = f"The time zone {name} {doubt}. To settle it, set time_zone for the instrument."
    injection = replace(injection, remarks=(*injection.remarks, Remark("zone", message)))
    return with_date(injection, source, clock, nearby)
