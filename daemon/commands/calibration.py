"""`eluwatch calibration`: look at, compare, save and bring in size-exclusion calibrations."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from eluwatch.daemon.commands import STATION_FILE, ConfigOption, JsonOption, ReasonOption, refuse

if TYPE_CHECKING:
    from eluwatch.config import Instrument, Station
    from eluwatch.processing.sec.records import Calibration

app = typer.Typer(help="Size-exclusion calibrations.", no_args_is_help=True, rich_markup_mode=None)

Which = Annotated[
    str | None,
    typer.Argument(metavar="[NUMBER|FILE]", help="A recorded or a saved one; by default the latest."),
]
Whose = Annotated[str | None, typer.Option(metavar="NAME", help="Whose, if several have a [sec] method.")]


def _instrument(station: "Station", name: str | None) -> "Instrument":
    able = [each for each in station.instruments if each.name == name or (name is None and each.method.sec)]
    if len(able) != 1:
        names = ", ".join(each.name for each in station.instruments if each.method.sec)
        refuse(f"Choose with --instrument: {names}." if names else "No instrument has a method with [sec].")
    return able[0]


def _recorded(config: Path, name: str | None) -> "list[Calibration]":
    from eluwatch.config import load_station
    from eluwatch.daemon.records import open_records

    instrument = _instrument(load_station(config), name)
    with open_records(config, None) as store:
        found = store.calibrations(instrument.name) if store else []
    if not found:
        refuse(f"{instrument.name} has no calibration yet. It gets one when all its standards have run.")
    return found


def _usable(recorded: "list[Calibration]", *, archived: bool = False) -> "Iterator[Calibration]":
    """Latest first. Those of imported history have high numbers, but are never in use."""
    return (each for each in reversed(recorded) if each.accepted and each.archived == archived)


def _chosen(which: str | None, config: Path, name: str | None) -> "tuple[Calibration, list[Calibration]]":
    """The calibration, and all that are on record beside it."""
    from eluwatch.daemon.calibration_file import load_calibration

    if which is not None and not which.isdecimal():
        return load_calibration(Path(which)), []
    recorded = _recorded(config, name)
    matching = [each for each in recorded if which in (None, str(each.number))]
    matching = [each for each in matching if not each.archived] or matching
    if not matching:
        refuse(f"There is no calibration {which}. The latest is {recorded[-1].number}.")
    return matching[-1], recorded


@app.command()
def show(
    which: Which = None,
    config: ConfigOption = STATION_FILE,
    instrument: Whose = None,
    as_json: JsonOption = False,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Save a .png, .svg or .pdf picture.")
    ] = None,
) -> None:
    """The curve, with residuals, degrees of freedom and leave-one-out errors."""
    import json

    from eluwatch.daemon import wire
    from eluwatch.daemon.display import mass_report, terminal

    calibration, recorded = _chosen(which, config, instrument)
    if as_json:
        print(json.dumps({"calibration": wire.calibration_json(calibration)}, allow_nan=False))
    else:
        console = terminal.console()
        mass_report.print_calibration(console, calibration)
        if len(recorded) > 1:
            in_use = next(_usable(recorded), None)
            console.print("On record:")
            for each in recorded[-10:]:
                console.print(mass_report.heading(each).append("  (in use)" * (each is in_use)))
    if plot is not None:
        from eluwatch.daemon.display.calibration_plot import calibration_picture
        from eluwatch.daemon.display.plot import FORMATS, save_figure

        if not calibration.standards:
            refuse("This calibration has no standards to draw.")
        plot = plot if plot.suffix.lower() in FORMATS else plot / f"calibration-{calibration.number}.png"
        if error := save_figure(lambda: calibration_picture(calibration), plot):
            refuse(error)
        terminal.note(f"Saved {plot}.")


@app.command()
def compare(
    which: Which = None,
    earlier: Annotated[
        str | None, typer.Argument(metavar="[EARLIER]", help="By default the accepted one before it.")
    ] = None,
    config: ConfigOption = STATION_FILE,
    instrument: Whose = None,
    as_json: JsonOption = False,
) -> None:
    """The three curve models side by side, and the change in mass since an earlier calibration."""
    import json

    from eluwatch.daemon.display import mass_report, terminal
    from eluwatch.daemon.display.calibration_data import against_pharmacopoeial, named_fits
    from eluwatch.processing.sec.compare import since

    this, recorded = _chosen(which, config, instrument)
    before = next(
        (each for each in _usable(recorded, archived=this.archived) if each.number < this.number), None
    )
    if earlier is not None:
        before, _ = _chosen(earlier, config, instrument)
    change = since(this, before) if before else None
    if earlier is not None and change is None:
        refuse(
            "The two cannot be compared: one has no curve, or neither has the standards or markers to go by."
        )
    if as_json:
        models = [
            {
                "model": fit.curve.model,
                "deviations_percent": fit.deviations_percent,
                "degrees_of_freedom": fit.degrees_of_freedom,
                "against_pharmacopoeial": _rows(d) if (d := against_pharmacopoeial(this, fit)) else None,
            }
            for _, fit in named_fits(this)
        ]
        moved = (
            {"earlier": before.number, "change": _rows(change)}
            if before and change
            else {"earlier": None, "change": None}
        )
        print(json.dumps({"number": this.number, "models": models, **moved}, allow_nan=False))
        return
    console = terminal.console()
    console.print(mass_report.heading(this))
    mass_report.print_models(console, this)
    if before and change:
        console.print(
            f"\nCalibration {this.number} against calibration {before.number}, on one and the same run:"
        )
        mass_report.print_differences(console, change)


def _rows(differences: dict[float, dict[str, float]]) -> list[dict[str, float]]:
    return [{"at_mw": mw} | {f"{f}_percent": p for f, p in each.items()} for mw, each in differences.items()]


@app.command()
def export(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="Where to save it.")],
    number: Annotated[int | None, typer.Option(metavar="N", help="By default the one in use.")] = None,
    config: ConfigOption = STATION_FILE,
    instrument: Whose = None,
    force: Annotated[bool, typer.Option("--force", help="Replace the file if it exists.")] = False,
) -> None:
    """Save a calibration with its standards' profiles, for `check --calibration` or another station."""
    from eluwatch.daemon.calibration_file import save_calibration

    calibration, recorded = _chosen(None if number is None else str(abs(number)), config, instrument)
    if number is None:
        calibration = next(_usable(recorded), calibration)
    save_calibration(calibration, file, force=force)
    print(
        "Saved calibration "
        f"{calibration.number}{'' if calibration.accepted else ', which has failed,'} as {file}."
    )


@app.command("import")
def bring_in(
    file: Annotated[
        Path | None, typer.Argument(metavar="[FILE]", help="A calibration that eluwatch saved.")
    ] = None,
    model: Annotated[
        str | None,
        typer.Option(metavar="WORD", help="Or a curve: pharmacopoeial, polynomial-k or polynomial-time."),
    ] = None,
    coefficients: Annotated[
        str | None, typer.Option(metavar='"A B ..."', help="Of log10 M, the constant first; or b1 to b5.")
    ] = None,
    fitted_to: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="How many standards the curve was made to match.")
    ] = None,
    why: ReasonOption = "",
    config: ConfigOption = STATION_FILE,
    instrument: Whose = None,
) -> None:
    """Record a saved calibration or another program's curve as the next version. Exit 1 if it fails."""
    from dataclasses import replace
    from datetime import UTC, datetime

    from pydantic import ValidationError

    from eluwatch.config import load_station
    from eluwatch.config.sec import ExistingCurve
    from eluwatch.daemon.calibration_file import for_use
    from eluwatch.daemon.display import mass_report, terminal
    from eluwatch.daemon.store import Store
    from eluwatch.processing.sec.calibrate import judge_imported

    if (file is None) == (model is None) or (model is None) != (coefficients is None):
        refuse("Give either a saved calibration, or --model with --coefficients.")
    station = load_station(config)
    whose = _instrument(station, instrument)
    if whose.method.sec is None or whose.method.sec.curve:
        refuse(
            f"The method of {whose.name} has {'its own curve' if whose.method.sec else 'no [sec]'}, "
            "so it would not use this."
        )
    source: Calibration | ExistingCurve
    try:
        given = {
            "model": model,
            "coefficients": [float(c) for c in (coefficients or "").split()],
            "fitted_to": fitted_to,
        }
        source = for_use(file) if file else ExistingCurve.model_validate(given)
    except ValidationError as error:
        refuse(f"This is no curve: {error.errors()[0]['msg'].removeprefix('Value error, ')}.")
    except ValueError:
        refuse('--coefficients are numbers with a decimal point and spaces between, such as "9.916 -0.729".')
    with Store.open(station) as store:
        recorded = store.calibrations(whose.name)
        number = recorded[-1].number + 1 if recorded else 1
        if isinstance(source, ExistingCurve):
            standards = next((each.standards for each in _usable(recorded) if each.standards), ())
            source = judge_imported(source, standards, whose.method, number)
        calibration = replace(source, number=number, archived=False)
        with store.transaction() as transaction:
            origin = f"Imported from {file.absolute()}" if file else "A curve that was typed in"
            reason = f"{why} ({origin})" if why else origin
            transaction.add_calibration(whose.name, calibration, datetime.now(UTC), why=reason)
    console = terminal.console()
    mass_report.print_calibration(console, calibration)
    use = (
        "in use from now on, and for samples that wait"
        if calibration.accepted
        else "on record, but not in use"
    )
    console.print(f"It is calibration {number} of {terminal.printable(whose.name)}: {use}.")
    raise typer.Exit(0 if calibration.accepted else 1)
