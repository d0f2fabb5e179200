"""`eluwatch import` and `eluwatch reprocess`: many runs at once, without notifications."""

from collections.abc import Callable, Iterable
from datetime import date, datetime, time, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from eluwatch.daemon.commands import STATION_FILE, ConfigOption, ReasonOption, refuse

if TYPE_CHECKING:
    from eluwatch.config import Instrument, Station
    from eluwatch.daemon.bulk.tally import Tally

_Whose = Annotated[str | None, typer.Option(metavar="NAME", help="Needed if the station has several.")]
_Jobs = Annotated[
    int | None, typer.Option(min=1, metavar="N", help="Processes. One for each core if absent.")
]


def _instrument(station: "Station", name: str | None) -> "Instrument":
    matching = [each for each in station.instruments if name in (None, each.name)]
    if len(matching) != 1:
        unknown = f"The station has no instrument {name}. " if name else ""
        refuse(f"{unknown}Choose with --instrument: {', '.join(each.name for each in station.instruments)}.")
    return matching[0]


def _midnight(option: str, day: str | None, days_later: int, instrument: "Instrument") -> datetime | None:
    from eluwatch.drivers.exports.dates import localise

    if day is None:
        return None
    try:
        moment = localise(
            datetime.combine(date.fromisoformat(day) + timedelta(days_later), time()), instrument
        )
        moment.timestamp()
    except (ValueError, OverflowError, OSError):
        refuse(f"{option}: {day} is not a date. Write it like 2026-03-31.")
    return moment


def _carry_out(work: Callable[["Tally"], None], said: Callable[["Tally"], Iterable[str]], left: str) -> None:
    from eluwatch.daemon.bulk.tally import Tally
    from eluwatch.daemon.display import terminal

    tally, stopped = Tally(), False
    try:
        work(tally)
    except KeyboardInterrupt:
        stopped = True
    finally:
        # Also after an error: going on from there would not come to all of these again.
        if tally.left:
            terminal.note(f"{left} ({len(tally.left)}):")
            for line in tally.left:
                terminal.note(f"  {line}")
    if stopped:
        refuse("Stopped. What has been recorded stays. Give the same command again to go on.")
    for line in said(tally):
        print(terminal.printable(line))
    if tally.refusal:
        terminal.note(tally.refusal)
    if tally.refusal or tally.left:
        raise typer.Exit(2)


def import_(
    paths: Annotated[list[Path], typer.Argument(metavar="PATH...", help="Exports, or folders of them.")],
    config: ConfigOption = STATION_FILE,
    instrument: _Whose = None,
    reason: ReasonOption = "",
    jobs: _Jobs = None,
) -> None:
    """Record old exports, on all cores and without notifications.

    After an interruption, give the same command again.
    Exit status: 0 all were recorded, whatever their verdicts; 2 some were not.
    """
    from eluwatch.config import load_station
    from eluwatch.daemon.bulk.importing import Import
    from eluwatch.daemon.bulk.workshop import Workshop
    from eluwatch.daemon.store import Store

    station = load_station(config)
    whose = _instrument(station, instrument)

    def work(tally: "Tally") -> None:
        with Store.open(station) as store, Workshop(jobs) as workshop:
            Import(station, store, whose, workshop, reason.strip()).run(paths, tally)

    _carry_out(work, lambda tally: tally.of_import(whose.name), "Not imported")


def reprocess(
    config: ConfigOption = STATION_FILE,
    instrument: _Whose = None,
    since: Annotated[str | None, typer.Option(metavar="DATE", help="The first day, as 2026-03-01.")] = None,
    until: Annotated[str | None, typer.Option(metavar="DATE", help="The last day.")] = None,
    reason: ReasonOption = "",
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only say what would change.")] = False,
    jobs: _Jobs = None,
) -> None:
    """Judge stored runs again under today's method. Earlier versions stay, and nobody is notified.

    After an interruption, give the same command again.
    Exit status: 0 all were judged, whatever their verdicts; 2 some were not.
    """
    from eluwatch.config import load_station
    from eluwatch.daemon.bulk.rejudging import Reprocessing
    from eluwatch.daemon.bulk.workshop import Workshop
    from eluwatch.daemon.store import Store

    if not (reason := reason.strip()) and not dry_run:
        refuse('Say why, for the audit trail: --reason "New limits of SOP 12". Or try it with --dry-run.')
    station = load_station(config)
    whose = _instrument(station, instrument)
    first, end = _midnight("--since", since, 0, whose), _midnight("--until", until, 1, whose)
    if first and end and first >= end:
        refuse(f"--since {since} is after --until {until}.")

    def work(tally: "Tally") -> None:
        with Store.open(station, create=False) as store, Workshop(jobs) as workshop:
            Reprocessing(station, store, whose, workshop, reason, since=first, before=end, dry=dry_run).run(
                tally
            )

    def said(tally: "Tally") -> Iterable[str]:
        return () if tally.refusal else tally.of_reprocessing(whose.name, dry=dry_run)

    _carry_out(work, said, "Left as they are")
