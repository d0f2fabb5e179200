"""`eluwatch shelve`: silence an alert for a time."""

import re
from datetime import UTC, datetime, timedelta
from typing import Annotated

import typer

from eluwatch.daemon.commands import STATION_FILE, ConfigOption, JsonOption, refuse
from eluwatch.daemon.commands.acknowledge import (
    AlertArgument,
    CommentOption,
    NameOption,
    handling,
    report,
    signer,
)
from eluwatch.daemon.display.times import local_time

_SPAN = re.compile(r"\s*([0-9]{1,6}(?:[.,][0-9]{1,2})?)\s*(m|min|minutes?|h|hours?|d|days?)\s*")
_MINUTES = {"m": 1, "h": 60, "d": 1440}


def shelve(
    alert: AlertArgument,
    span: Annotated[
        str | None, typer.Option("--for", metavar="TIME", help="How long, such as 30min, 8h or 2d.")
    ] = None,
    end: Annotated[bool, typer.Option("--end", help="End the shelving now.")] = False,
    name: NameOption = None,
    comment: CommentOption = "",
    config: ConfigOption = STATION_FILE,
    as_json: JsonOption = False,
) -> None:
    """Silence an alert for a time. If it still stands afterwards, it is announced again."""
    from eluwatch.daemon.store.audit import os_user

    if (span is not None) == end:
        refuse("Give either --for, as in --for 8h, or --end.")
    if end and comment:
        refuse("--end takes no comment. To leave one, use `eluwatch acknowledge`.")
    length = None if span is None else _length(span)
    with handling(config, alert) as (store, id):
        now = datetime.now(UTC)
        if length is None:
            store.handling.unshelve(id, signer(name), now, os_user())
            report(store, id, "No longer shelved", "It still stands, so it is announced again.", as_json)
        else:
            store.handling.shelve(id, signer(name), comment, now + length, now, os_user())
            done = f"Shelved until {local_time(now + length)}"
            report(store, id, done, "If it still stands then, it is announced again.", as_json)


def _length(span: str) -> timedelta:
    if not (match := _SPAN.fullmatch(span.lower())):
        refuse("--for takes a number and a unit, such as 30min, 8h or 2d.")
    return timedelta(minutes=float(match[1].replace(",", ".")) * _MINUTES[match[2][0]])
