"""`eluwatch event`: log what was done to an instrument, so that it is not taken for drift."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from eluwatch.daemon.commands import STATION_FILE, ConfigOption, JsonOption, refuse

if TYPE_CHECKING:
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
    config: ConfigOption = STATION_FILE,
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
    from eluwatch.daemon.display.terminal import printable
    from eluwatch.daemon.event_log import kind_called

    try:
        return kind_called(word)
    except ValueError as error:
        refuse(printable(str(error)))


def _log(
    kind: "EventKind", note: str, when: str | None, name: str | None, config: Path, as_json: bool
) -> None:
    from datetime import UTC, datetime

    from eluwatch.config import load_station
    from eluwatch.daemon import event_log
    from eluwatch.daemon.display import terminal
    from eluwatch.daemon.schedule.days import zone_of
    from eluwatch.daemon.store import Store
    from eluwatch.processing.drift.series import JUDGED_FROM

    station = load_station(config)
    able = [each for each in station.instruments if name in (None, each.name)]
    if len(able) != 1:
        names = ", ".join(each.name for each in station.instruments)
        unknown = f"No instrument is called {name}. " if name is not None else ""
        refuse(terminal.printable(f"{unknown}Choose with --instrument: {names}."))
    whose = able[0]
    now = datetime.now(UTC).astimezone(zone_of(whose))
    try:
        moment = now if when is None else event_log.moment_of(when, now, zone_of(whose), "--when")
    except ValueError as error:
        refuse(str(error))
    with Store.open(station) as store:
        logged = event_log.log_event(store, whose.name, kind, moment, note, now, None)
    if as_json:
        _print_json([(whose.name, logged, False, None)])
        return
    console = terminal.console()
    said = f"Logged event {logged.number} of {whose.name}: {kind}, {terminal.when(moment)}."
    console.print(terminal.plain(said))
    if not event_log.is_tracked(whose.method):
        console.print("Its method has drift tracking switched off, so no baseline changes.")
        return
    console.print(f"These start a new baseline: {event_log.affected(kind, whose.method)}.")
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


def _print_json(rows: "list[tuple[str, Event, bool, str | None]]") -> None:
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
            **({"by": by} if by else {}),
        }
        for name, each, applied, by in rows
    ]
    print(json.dumps({"events": events}))


def _list(name: str | None, config: Path, as_json: bool) -> None:
    from dataclasses import replace

    from eluwatch.config import load_station
    from eluwatch.daemon.display import terminal
    from eluwatch.daemon.records import open_records
    from eluwatch.daemon.schedule.days import zone_of

    rows = []
    with open_records(config, name) as store:
        known = {each.name: each for each in load_station(config).instruments}
        for whose in known if name is None else [name]:
            if store is not None:
                applied = store.drift(whose, known[whose].method.name).events if whose in known else None
                signers = store.points.signers(whose)
                for each in store.events(whose):
                    local = replace(each, when=each.when.astimezone(zone_of(known.get(whose))))
                    begun = applied is None or each.number in applied
                    rows.append((whose, local, begun, signers.get(each.number)))
    rows.sort(key=lambda row: (row[1].when, row[1].number), reverse=True)
    if as_json:
        _print_json(rows)
    elif not rows:
        print('No event is on record. Log one like this: eluwatch event column --note "serial 1234"')
    else:
        table = terminal.table(">No.", "When", "Instrument", "Kind", "New baseline", "Note")
        table.columns[1].no_wrap = True
        for whose, each, begun, by in rows:
            note = f"{each.note} (logged by {by})".strip() if by else each.note
            cells = (str(each.number), terminal.when(each.when), whose, each.kind)
            table.add_row(*map(terminal.plain, (*cells, "begun" if begun else "next injection", note)))
        terminal.console().print(table)
