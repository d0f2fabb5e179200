"""The station: which instruments to watch, where to keep results, and whom to tell."""

from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field

from eluwatch.config.method import Method
from eluwatch.config.section import Name, Positive, Section

DateOrder = Literal["day-first", "month-first"]


class Reading(Section):
    """Answers to what an export may leave open."""

    date_order: DateOrder | None = None
    time_zone: Name | None = None
    """Such as `Europe/Berlin`; this computer's when absent."""
    encoding: Name | None = None
    """The code page of text that is not Unicode, such as `cp1251`."""
    ri_channel: Name | None = None
    """The name of the channel that is the RI detector."""


class Instrument(Reading):
    name: Name
    method: Method
    """In the file: a built-in name or a path."""
    folders: tuple[Path, ...]
    poll: bool | None = None
    """Whether to look for new files instead of waiting for events; when absent, on network shares."""
    rescan_s: Positive = 10.0
    incomplete_after_s: Positive = 60.0
    """How long an empty or cut-short file may stay unchanged before it is reported."""


class Target(Section):
    url: Name
    """Any apprise URL."""
    cleared: bool = False
    """Also send a message when an alert clears."""


class Web(Section):
    port: Annotated[int, Field(strict=True, ge=0, le=65535)] = 8750


class Station(Section):
    data_dir: Path = Path("data")
    database: Name | None = None
    web: Web = Web()
    instruments: tuple[Instrument, ...]
    notify: tuple[Target, ...] = ()
