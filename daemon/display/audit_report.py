"""Entries of the audit trail in words, as JSON and as CSV."""

import csv
import io
import json
import re
from collections.abc import Iterable, Iterator
from typing import Any

from eluwatch.daemon import wire
from eluwatch.daemon.display.times import local, offset
from eluwatch.daemon.reports.spreadsheets import csv_text
from eluwatch.daemon.store.audit_chain import Entry

_STEP = re.compile(r"\[(?P<name>.*?)\](?=\.|$)|\.")
_HEADERS = ("Number", "When", "Time zone", "Action", "Who", "What", "Why", "Instrument", "Changes", "Head")


def _setting(key: str) -> str:
    """`peaks[glucose].limits.plates` becomes `peaks / glucose / limits / plates`."""
    return _STEP.sub(lambda step: f" / {step['name']}" if step["name"] else " / ", key)


def _value(value: object) -> str:
    return json.dumps(value, ensure_ascii=False).replace("\\\\", "\\")


def _sentences(changes: dict[str, Any]) -> Iterator[str]:
    # A peak that comes or goes is one sentence, or its defaults would crowd out a changed limit.
    wholes = [
        key.removesuffix(".name")
        for key, change in changes.items()
        if key.endswith("].name") and None in change.values()
    ]
    for key, change in changes.items():
        old, new = change["from"], change["to"]
        if any(key.startswith(f"{whole}.") for whole in wholes):
            continue
        if old is None:
            yield f"{_setting(key)} was set to {_value(new)}."
        elif new is None:
            yield f"{_setting(key)} was removed. It was {_value(old)}."
        else:
            yield f"{_setting(key)} changed from {_value(old)} to {_value(new)}."
    for whole in wholes:
        side, done = (
            ("from", "removed. It had") if changes[f"{whole}.name"]["from"] else ("to", "added, with")
        )
        own = {k.removeprefix(f"{whole}."): c[side] for k, c in changes.items() if k.startswith(f"{whole}.")}
        parts = ", ".join(f"{_setting(key)} {_value(value)}" for key, value in own.items() if key != "name")
        yield f"{_setting(whole)} was {done} {parts}."


def changes_in_words(entry: Entry) -> list[str]:
    """From the version before, with each setting under the name that it has in its file."""
    try:
        return list(_sentences(entry.details.get("changes", {})))
    except (AttributeError, KeyError, TypeError):  # An altered entry must still be listed.
        return []


def settings_in_words(entry: Entry) -> list[tuple[str, str]]:
    settings = entry.details.get("settings")
    return [(_setting(k), _value(v)) for k, v in settings.items()] if isinstance(settings, dict) else []


def subject(entry: Entry) -> str:
    """What it is about, for a list that has no column of instruments."""
    is_named = not entry.instrument or entry.instrument in entry.what
    return entry.what if is_named else f"{entry.instrument}: {entry.what}"


def moment(entry: Entry) -> str:
    """By this computer's clock."""
    return f"{local(entry.made):%Y-%m-%d %H:%M:%S}" if entry.made else "unreadable"


def zone(entry: Entry) -> str:
    return offset(local(entry.made)) if entry.made else ""


def as_json(entry: Entry) -> str:
    """Exactly the values that its hash is made from, so that another program can check it."""
    made = entry.made and entry.made.isoformat(timespec="microseconds")
    values = vars(entry) | {"made": made}
    try:
        return json.dumps(values, allow_nan=False)
    except ValueError:  # Only in an altered entry.
        return json.dumps(wire.public(values))


def as_csv(entries: Iterable[Entry], *, semicolons: bool = False) -> Iterator[bytes]:
    """Line by line, since years of entries would fill the memory."""

    def line(cells: Iterable[object]) -> bytes:
        text = io.StringIO()
        fields = (csv_text("" if each is None else str(each)) for each in cells)
        csv.writer(text, delimiter=";" if semicolons else ",").writerow(fields)
        return text.getvalue().encode()

    yield "\ufeff".encode() + line(_HEADERS)
    for each in entries:
        said = (each.action, each.who, each.what, each.why, each.instrument, " ".join(changes_in_words(each)))
        yield line((each.number, moment(each), zone(each), *said, each.head))
