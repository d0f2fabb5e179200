"""`eluwatch event`: log what was done to an instrument, so that it is not taken for drift."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from eluwatch.daemon.commands import ConfigOption, JsonOption, refuse

if TYPE_CHECKING:
    from datetime import datetime, tzinfo

    from eluwatch.config import Instrument
    from eluwatch.processing.drift.state import Event, EventKind


def event(
    kind: Annotated[
        str | None,
        typer.Argument(
            metavar="[KIND]",
            help="column, eluent, lamp, standard, calibration or service. Without one, lists the events.",
        ),
    ] = None,
    note: Annotated[str, typer.Option(metavar="TEXT", help="Such as the column's serial number.")] = "",
    when: Annotated[
        str | None,
        typer.Option(metavar="TIME", help='Such as "2026-03-31 14:30", or 14:30 for today. By default now.'),
    ] = None,
    instrument: Annotated[
        str | None, typer.Option(metavar="NAME", help="Which one, if the station has several.")
    ] = None,
    config: ConfigOption = Path("station.toml"),
    as_json: JsonOption = False,
) -> None:
    """Log a new column, eluent or lamp, or other work. The figures that it affects start a new baseline."""
    if kind is not None:
        _log(_kind(kind), note, when, instrument, config, as_json)
    elif note or when:
        refuse('Say what was done, as in: eluwatch event column --note "serial 1234".')
    else:
        _list(instrument, config, as_json)


def _kind(word: str) -> "EventKind":
    from difflib import get_close_matches

    from eluwatch.daemon.terminal import printable
    from eluwatch.processing.drift.tracker import AFFECTED

    kinds: dict[str, EventKind] = {kind: kind for kind in AFFECTED}
    if word.casefold() not in kinds:
        # Only suggested: an event cannot be taken back, so it is never logged on a guess.
        meant = kinds | {"mobile phase": "eluent", "buffer": "eluent", "solvent": "eluent"}
        meant |= {"maintenance": "service", "repair": "service"}
        close = get_close_matches(word.casefold(), meant, 1)
        guess = f" Did you mean {meant[close[0]]}?" if close else ""
        refuse(printable(f"{word} is no kind of event.{guess} The kinds are {', '.join(kinds)}."))
    return kinds[word.casefold()]


def _zone(instrument: "Instrument | None") -> "tzinfo | None":
    """That of the exports' times. None is this computer's."""
    from zoneinfo import ZoneInfo

    return ZoneInfo(instrument.time_zone) if instrument and instrument.time_zone else None


def _moment(text: str, now: "datetime", zone: "tzinfo | None") -> "datetime":
    import re
    from datetime import UTC, datetime

    from eluwatch.daemon import terminal

    full = re.sub(r"(^| )(\d:)", r"\g<1>0\2", text.strip())
    if re.fullmatch(r"\d\d:\d\d(:\d\d)?", full):
        full = f"{now:%Y-%m-%d} {full}"
    try:
        moment = datetime.fromisoformat(full)
        moment = moment.replace(tzinfo=moment.tzinfo or zone).astimezone(UTC).astimezone(zone)
    except (ValueError, OverflowError, OSError):
        # 03/04 is March in one laboratory and April in the next, so no such form is taken.
        refuse(f'--when takes the year first, as in "{terminal.when(now)}", or {now:%H:%M} for today.')
    if moment > now:
        refuse(
            f"{terminal.when(moment)} is in the future: it is now {terminal.when(now)}. "
            "Log the event once it has happened."
        )
    return moment


def _log(
    kind: "EventKind", note: str, when: str | None, name: str | None, config: Path, as_json: bool
) -> None:
    from datetime import UTC, datetime

    from eluwatch.config import load_station
    from eluwatch.daemon import terminal, wire
    from eluwatch.daemon.store import Store
    from eluwatch.processing.drift.diagnosis import WORDS
    from eluwatch.processing.drift.series import JUDGED_FROM
    from eluwatch.processing.drift.state import Event
    from eluwatch.processing.drift.tracker import AFFECTED

    station = load_station(config)
    able = [each for each in station.instruments if name in (None, each.name)]
    if len(able) != 1:
        names = ", ".join(each.name for each in station.instruments)
        unknown = f"No instrument is called {name}. " if name is not None else ""
        refuse(terminal.printable(f"{unknown}Choose with --instrument: {names}."))
    whose, note = able[0], wire.printable(note)
    now = datetime.now(UTC).astimezone(_zone(whose))
    moment = now if when is None else _moment(when, now, _zone(whose))
    with Store.open(station) as store, store.transaction() as transaction:
        number = transaction.add_event(whose.name, kind, moment, note, now)
    if as_json:
        _print_json([(whose.name, Event(number=number, kind=kind, when=moment, note=note), False)])
        return
    console = terminal.console()
    console.print(terminal.plain(f"Logged event {number} of {whose.name}: {kind}, {terminal.when(moment)}."))
    if whose.method.drift and not whose.method.drift.enabled:
        console.print("Its method has drift tracking switched off, so no baseline changes.")
        return
    of_polymers = ("marker_ratio", "mw", "mw_high", "mw_low")
    words = dict.fromkeys(WORDS[f][0] for f in AFFECTED[kind] if whose.method.sec or f not in of_polymers)
    console.print(f"These start a new baseline: {', '.join(words)}.")
    console.print(
        f"Each is judged for drift again after {JUDGED_FROM} values. The method's limits still hold."
    )
    if when is None:
        console.print("It takes effect with the first injection acquired from now on.")
    else:
        console.print(
            "It takes effect from the next injection that arrives. "
            "Those already recorded keep their verdicts, and are no part of the new baseline."
        )


def _print_json(rows: "list[tuple[str, Event, bool]]") -> None:
    import json

    from eluwatch.daemon import wire

    events = [
        {
            "instrument": name,
            "number": each.number,
            "kind": each.kind,
            "when": wire.exact(each.when),
            "note": each.note,
            "applied": applied,
        }
        for name, each, applied in rows
    ]
    print(json.dumps({"events": events}))


def _list(name: str | None, config: Path, as_json: bool) -> None:
    from dataclasses import replace

    from eluwatch.config import load_station
    from eluwatch.daemon import terminal
    from eluwatch.daemon.records import open_records

    rows = []
    with open_records(config, name) as store:
        known = {each.name: each for each in load_station(config).instruments}
        for whose in known if name is None else [name]:
            if store is not None:
                applied = store.drift(whose, known[whose].method.name).events if whose in known else None
                for each in store.events(whose):
                    local = replace(each, when=each.when.astimezone(_zone(known.get(whose))))
                    rows.append((whose, local, applied is None or each.number in applied))
    rows.sort(key=lambda row: (row[1].when, row[1].number), reverse=True)
    if as_json:
        _print_json(rows)
    elif not rows:
        print('No event is on record. Log one like this: eluwatch event column --note "serial 1234"')
    else:
        table = terminal.table(">No.", "When", "Instrument", "Kind", "New baseline", "Note")
        table.columns[1].no_wrap = True
        for whose, each, begun in rows:
            cells = (str(each.number), terminal.when(each.when), whose, each.kind)
            table.add_row(*map(terminal.plain, (*cells, "begun" if begun else "next injection", each.note)))
        terminal.console().print(table)
