"""`eluwatch trend`: every tracked figure against its normal, or the chart of one."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from eluwatch.daemon.commands import STATION_FILE, InstrumentOption, JsonOption, refuse
from eluwatch.daemon.commands.reading import (
    DateOrderOption,
    DecimalOption,
    EncodingOption,
    RiChannelOption,
    TimeZoneOption,
    reading_from,
)

if TYPE_CHECKING:
    from eluwatch.config import Reading
    from eluwatch.daemon.display.trend_data import Trends
    from eluwatch.processing.drift.state import Figure

_LAST = 200


def trend(
    words: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[FIGURE]", help="Such as retention, area, plates, tailing, temperature or pressure."
        ),
    ] = None,
    peak: Annotated[
        str | None, typer.Option(metavar="NAME|MIN", help="Only this peak, by its name or its time.")
    ] = None,
    instrument: InstrumentOption = None,
    config: Annotated[
        Path | None, typer.Option("--config", "-c", metavar="FILE", help="The station file.")
    ] = None,
    last: Annotated[
        int | None,
        typer.Option(min=1, metavar="N", help=f"The latest N injections. By default {_LAST}, or all files."),
    ] = None,
    plot: Annotated[
        Path | None,
        typer.Option(metavar="PATH", help="Save the figure's chart: a .png, .svg or .pdf file, or a folder."),
    ] = None,
    as_json: JsonOption = False,
    paths: Annotated[
        list[Path] | None,
        typer.Option("--from", metavar="PATH...", help="Export files or folders, in place of the records."),
    ] = None,
    method: Annotated[
        str | None,
        typer.Option("--method", "-m", metavar="NAME|FILE", help="With --from. By default general."),
    ] = None,
    date_order: DateOrderOption = None,
    time_zone: TimeZoneOption = None,
    encoding: EncodingOption = None,
    decimal: DecimalOption = None,
    ri_channel: RiChannelOption = None,
) -> None:
    """Show every tracked figure with its normal and its forecast, or draw one of them."""
    import json

    from eluwatch.daemon.display import terminal, trend_data, trend_report

    if paths and (config or instrument):
        refuse(
            "--from reads files, and --config and --instrument a station's records. Give one or the other."
        )
    if method and not paths:
        refuse("--method goes with --from. A station's records are shown under its own method.")
    words = words or []
    # An option takes one value, so the rest of `--from *.txt` arrives here.
    files = [w for w in words if paths and not trend_data.figures_called(w) and _is_path(w)]
    figures = _figures(" ".join(word for word in words if word not in files))
    if plot and not figures:
        refuse(f"--plot draws one figure. Name it, as in: eluwatch trend plates --plot {plot}")
    problems: list[str] = []
    if paths:
        reading = reading_from(date_order, time_zone, encoding, decimal, ri_channel)
        found = _from_files([*paths, *map(Path, files)], reading, method or "general", last, problems)
    else:
        found = _recorded(config or STATION_FILE, instrument, last or _LAST)
    found = [whole for whole in found if whole.results and whole.trends]
    chosen = [kept for whole in found if (kept := _narrowed(whole, figures, peak)).trends]
    if found and not chosen:
        problems.append(_what_there_is(found, peak))
    if as_json:
        documents = [trend_data.trends_json(whole, with_points=bool(figures)) for whole in chosen]
        print(json.dumps({"trends": documents}, allow_nan=False))
    else:
        console = terminal.console()
        for whole in chosen:
            trend_report.print_heading(console, whole)
            (trend_report.print_charts if figures else trend_report.print_table)(console, whole)
            console.print()
        if chosen and not figures:
            console.print("Name a figure for its chart, as in `eluwatch trend retention`.")
        elif not found and not problems:
            console.print(
                "Nothing is tracked yet. Trends begin with the first injection, unless [drift] is off."
            )
    if plot and chosen:
        problems += _save(chosen, plot)
    elif plot and not problems:
        problems.append("There is nothing to draw.")
    if problems:
        refuse("\n".join(map(terminal.printable, problems)))


def _is_path(word: str) -> bool:
    return any(sign in word for sign in "./\\") or Path(word).exists()


def _figures(text: str) -> "tuple[Figure, ...]":
    from eluwatch.daemon.display import terminal, trend_data
    from eluwatch.processing.drift.diagnosis import WORDS

    figures = trend_data.figures_called(text)
    if text and not figures:
        guess = f" Did you mean {close}?" if (close := trend_data.suggestion(text)) else ""
        known = ", ".join(figure for figure in WORDS if figure != "load")
        message = f"No figure is called {text}.{guess} There are {known}. --peak chooses a peak."
        refuse(terminal.printable(message))
    return figures


def _narrowed(whole: "Trends", figures: "tuple[Figure, ...]", peak: str | None) -> "Trends":
    from eluwatch.daemon.display.trend_data import of_peak

    trends = of_peak(whole.trends, peak) if peak else whole.trends
    return replace(whole, trends=[each for each in trends if not figures or each.series.figure in figures])


def _what_there_is(found: "list[Trends]", peak: str | None) -> str:
    from eluwatch.daemon.display.trend_data import of_peak

    every = [trend for whole in found for trend in whole.trends]
    if peak and not (own := of_peak(every, peak)):
        peaks = ", ".join(dict.fromkeys(each.series.peak for each in every if each.series.peak))
        return f"No tracked peak is called {peak}, or lies there. Tracked peaks: {peaks or 'none'}."
    figures = ", ".join(dict.fromkeys(each.series.figure for each in (own if peak else every)))
    where = f"for {peak}" if peak else "in these injections"
    return f"That figure is not tracked {where}. These are: {figures}."


def _recorded(config: Path, name: str | None, last: int) -> "list[Trends]":
    from eluwatch.config import load_station
    from eluwatch.daemon.display.trend_data import gather
    from eluwatch.daemon.records import open_records
    from eluwatch.daemon.roster import instruments_of

    found = []
    with open_records(config, name) as store:
        for each in instruments_of(load_station(config), store) if store else ():
            if store and name in (None, each.name):
                state = store.drift(each.name, each.method.name)
                results = store.tracked_results(each.name, each.method.name, last)
                events, calibrations = store.events(each.name), store.calibrations(each.name)
                found.append(gather(each.name, each.method, state, results, events, calibrations))
    return found


def _from_files(
    paths: list[Path], reading: "Reading", method: str, last: int | None, problems: list[str]
) -> "list[Trends]":
    from eluwatch.config import load_method
    from eluwatch.daemon.batch import Batch
    from eluwatch.daemon.display import terminal
    from eluwatch.daemon.display.trend_data import gather
    from eluwatch.daemon.sequence import Sequence

    settings, batch = load_method(method), Batch(reading)
    batch.read(terminal.progress(batch.list_files(paths), "Reading"))
    sequence = Sequence(settings)
    # Not `sequence.checked`: a run that is evaluated again has its point in its first result only.
    every = [result for each in terminal.progress(batch, "Checking") for _, result in sequence.add(each)]
    problems += map(str, batch.unreadable)
    if not every and not problems:
        problems.append("There is no export here that eluwatch can read.")
    results = [result for result in every if result.tracked][-(last or 0) :]
    calibrations = [result.sec.made for result in every if result.sec and result.sec.made]
    return [gather("", settings, sequence.drift, results, (), calibrations)]


def _save(chosen: "list[Trends]", target: Path) -> list[str]:
    """Why not, if it could not be done."""
    from eluwatch.daemon.display import terminal
    from eluwatch.daemon.display.plot import picture_path, save_figure
    from eluwatch.daemon.display.trend_plot import PANELS, trend_picture

    pages = []
    for whole in chosen:
        drawable = [each for each in whole.trends if each.points]
        pages += [(whole, drawable[start : start + PANELS]) for start in range(0, len(drawable), PANELS)]
    several = len(pages) > 1
    for number, (whole, trends) in enumerate(pages, 1):
        name = f"{whole.instrument or 'trend'}-{trends[0].series.figure}"
        path = picture_path(target, name, number * several, several=several)
        if error := save_figure(partial(trend_picture, whole, trends), path):
            return [error]
        terminal.note(f"Saved {path}.")
    return [] if pages else ["There is nothing to draw: these injections lack that figure. Raise --last."]
