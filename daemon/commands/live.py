"""`eluwatch live`: what the live detectors show, the names of their runs, and starting one by hand."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from eluwatch.daemon.commands import (
    STATION_FILE,
    ConfigOption,
    InstrumentOption,
    JsonOption,
    refuse,
)

if TYPE_CHECKING:
    from eluwatch.config import Instrument, Station
    from eluwatch.daemon.store import Store
    from eluwatch.daemon.store.requests import Action

app = typer.Typer(help="See the live detectors, name their runs, start and stop one.", no_args_is_help=True)

_PATIENCE_S = 40.0
_LONGEST_NAME = 200


def _with_detectors(station: "Station", config: Path, name: str | None) -> list["Instrument"]:
    from eluwatch.daemon.display import terminal

    able = [each for each in station.instruments if each.detectors]
    if not able:
        refuse(f"No instrument in {config} has a live detector. Add [[instruments.detectors]] to one.")
    if name is not None and name not in (names := [each.name for each in able]):
        refuse(
            terminal.printable(f"No instrument with a live detector is called {name}: {', '.join(names)}.")
        )
    return [each for each in able if name in (None, each.name)]


@contextmanager
def _opened(config: Path, name: str | None, id: int | None = None) -> Iterator[tuple["Store", "Instrument"]]:
    from eluwatch.config import load_station
    from eluwatch.daemon.display import terminal
    from eluwatch.daemon.store import Store

    station = load_station(config)
    able = _with_detectors(station, config, name)
    with Store.open(station) as store:
        if id is not None:
            whose = (store.injection_json(id) or {}).get("instrument")
            if not (able := [each for each in able if each.name == whose]):
                refuse(f"No live run has the ID {id}. `eluwatch history` lists them in its first column.")
        if len(able) > 1:
            refuse(terminal.printable(f"Choose with --instrument: {', '.join(each.name for each in able)}."))
        yield store, able[0]


def _ask(store: "Store", name: str, action: "Action", made: datetime, **arguments: Any) -> None:
    import time

    from eluwatch.daemon.display import terminal
    from eluwatch.daemon.live.status import status_of

    running = status_of(store, name)["running"]
    if not running and action != "name":
        refuse("The service is not running. Start it with `eluwatch run`.")
    id, deadline = store.requests.make(name, action, arguments, made), time.monotonic() + _PATIENCE_S
    while running and store.requests.get(id).done is None and time.monotonic() < deadline:
        time.sleep(0.1)
    request = store.requests.get(id)
    if request.done is None and action == "name":
        print("The name is kept. The service judges the run anew as soon as it can, or at its next start.")
    elif request.done is None:
        refuse(f"The service has not answered within {_PATIENCE_S:.0f} s. Look at its log.")
    elif request.done:
        print(terminal.printable(f"{name}: {request.answer}"))
    else:
        refuse(terminal.printable(f"{name}: {request.answer}"))


def _simply(action: "Action", config: Path, instrument: str | None) -> None:
    made = datetime.now(UTC)  # Before the imports, which take a second.
    with _opened(config, instrument) as (store, whose):
        _ask(store, whose.name, action, made)


def _require_runs(instrument: "Instrument") -> None:
    from eluwatch.daemon.display import terminal

    if not any(each.is_chromatographic for each in instrument.detectors):
        why = "Only its temperature is live, so its runs are named by their exports."
        refuse(terminal.printable(f"{instrument.name}: {why}"))


def _sound(name: str) -> str:
    name = name.strip()
    if not name or len(name) > _LONGEST_NAME or not name.replace("\xa0", " ").isprintable():
        refuse(f"A sample's name is one line of 1 to {_LONGEST_NAME} characters, which {name[:40]!a} is not.")
    return name


@app.command()
def status(
    config: ConfigOption = STATION_FILE, instrument: InstrumentOption = None, as_json: JsonOption = False
) -> None:
    """Show each link, the run in progress, and whether the baseline has settled."""
    import json

    from eluwatch.config import load_station
    from eluwatch.daemon.live.report import print_status
    from eluwatch.daemon.live.status import status_of
    from eluwatch.daemon.records import open_records

    able = _with_detectors(load_station(config), config, instrument)
    with open_records(config, None) as store:
        found = [status_of(store, each.name) for each in able]
    if as_json:
        print(json.dumps({"instruments": found}, allow_nan=False))
    else:
        for each in found:
            print_status(each)


@app.command()
def samples(
    names: Annotated[
        list[str] | None, typer.Argument(metavar="[NAME]...", help="In the order of injection.")
    ] = None,
    file: Annotated[
        Path | None,
        typer.Option(
            "--file", metavar="FILE", help="One name on each line, or a table with a column of names."
        ),
    ] = None,
    add: Annotated[
        bool, typer.Option("--add", help="After the names that wait, not in their place.")
    ] = False,
    clear: Annotated[bool, typer.Option("--clear", help="Empty the list.")] = False,
    config: ConfigOption = STATION_FILE,
    instrument: InstrumentOption = None,
) -> None:
    """Give the names of the coming runs, or show those that wait."""
    import time

    from eluwatch.daemon.display import terminal
    from eluwatch.daemon.live.name_file import names_in
    from eluwatch.daemon.live.report import print_samples
    from eluwatch.daemon.live.samples import changing
    from eluwatch.daemon.live.status import status_of

    if bool(names) + bool(file) + clear > 1 or (add and not (names or file)):
        refuse("Give names, or --file, or --clear. --add goes with names or a file.")
    with _opened(config, instrument) as (store, whose):
        try:
            given = [_sound(each) for each in (names_in(file, whose) if file else names or ())]
        except ValueError as error:
            refuse(f"{file}: {error}")
        _require_runs(whose)
        now = status_of(store, whose.name)
        with store.transaction() as transaction, changing(transaction, whose.name) as listed:
            if add:
                listed.append(given, time.time())
            elif given or clear:
                listed.replace(given, time.time())
            listed.under_way |= bool(given) and now["running"]
    print_samples(whose, listed)
    if given and not now["running"]:
        print("The service is not running. Start it with `eluwatch run` before the first injection.")
    elif given and now["run"] and not add:
        going = now["run"]["sample"] or "unnamed"
        advice = "The list begins after it. `eluwatch live name --current` names it."
        print(terminal.printable(f"A run is in progress ({going}). {advice}"))


@app.command()
def name(
    sample: Annotated[str, typer.Argument(metavar="NAME", help="Its role follows from it, by the method.")],
    id: Annotated[
        int | None,
        typer.Option(
            "--id", min=1, max=2**62, metavar="ID", help="A recorded run, by its ID in the history."
        ),
    ] = None,
    current: Annotated[bool, typer.Option("--current", help="The run in progress.")] = False,
    config: ConfigOption = STATION_FILE,
    instrument: InstrumentOption = None,
) -> None:
    """Name the next run, the one in progress, or a recorded one, which is then judged in its role."""
    import time

    from eluwatch.daemon.display import terminal
    from eluwatch.daemon.live.samples import changing
    from eluwatch.daemon.live.status import status_of

    sample = _sound(sample)
    if current and id is not None:
        refuse("Give --id or --current, not both.")
    with _opened(config, instrument, id) as (store, whose):
        if id is not None:
            _ask(store, whose.name, "name", datetime.now(UTC), id=id, sample=sample)
            return
        _require_runs(whose)
        now = status_of(store, whose.name)
        run, replaced = now["run"], None
        with store.transaction() as transaction, changing(transaction, whose.name) as listed:
            if current and (run is None or run["id"] not in listed.given):
                refuse("No run is in progress. Name a recorded one with --id.")
            elif current:
                listed.given[run["id"]] = sample
            elif listed.held:
                refuse(
                    "The sample list is on hold. Give it anew with `eluwatch live samples`, or --clear it."
                )
            else:
                replaced = listed.put_first(sample, time.time())
                listed.under_way |= now["running"]
    which = "run in progress" if current else "next run"
    after = f" Then come {', '.join(listed.names[1:4])}." if not current and listed.names[1:] else ""
    role = whose.method.role_of(sample) or "sample"
    instead = f", in place of {replaced}" if replaced else ""
    print(terminal.printable(f"{whose.name}: the {which} is {sample}, a {role}{instead}.{after}"))


@app.command()
def start(config: ConfigOption = STATION_FILE, instrument: InstrumentOption = None) -> None:
    """Start a run now, at the moment of injection. A timer counts on from here."""
    _simply("start", config, instrument)


@app.command()
def stop(config: ConfigOption = STATION_FILE, instrument: InstrumentOption = None) -> None:
    """End the run now, and halt the timer."""
    _simply("stop", config, instrument)


@app.command()
def dark(config: ConfigOption = STATION_FILE, instrument: InstrumentOption = None) -> None:
    """Take the spectrometer's dark spectrum. Close the shutter or switch off the lamp first."""
    _simply("dark", config, instrument)


@app.command()
def reference(config: ConfigOption = STATION_FILE, instrument: InstrumentOption = None) -> None:
    """Take the spectrometer's reference spectrum, with the lamp warm and only eluent in the cell."""
    _simply("reference", config, instrument)
