"""`eluwatch report`: a sequence as a PDF to sign, or as CSV or an Excel workbook."""

from datetime import date, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from eluwatch.daemon.commands import STATION_FILE, ConfigOption, refuse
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
    from eluwatch.daemon.reports.record import Record
    from eluwatch.daemon.store import Store

_FORMATS = ("pdf", "csv", "xlsx")


def report(
    context: typer.Context,
    what: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[ID | PATH...]",
            help="A result's ID from `eluwatch history`, for its sequence. Without one, the latest sequence.",
        ),
    ] = None,
    from_files: Annotated[
        bool, typer.Option("--from", help="Check the export files or folders PATH..., without a service.")
    ] = False,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="PATH", help="A .pdf, .csv or .xlsx file, or a folder."),
    ] = None,
    format: Annotated[
        str | None, typer.Option(metavar="KIND", help="pdf, csv or xlsx, unless --output says which.")
    ] = None,
    config: ConfigOption = STATION_FILE,
    instrument: Annotated[
        str | None, typer.Option(metavar="NAME", help="The instrument; with --from, the name to print.")
    ] = None,
    since: Annotated[
        str | None, typer.Option(metavar="DAY", help="Export all injections from this day, as 2026-03-31.")
    ] = None,
    until: Annotated[str | None, typer.Option(metavar="DAY", help="The last day; otherwise today.")] = None,
    table: Annotated[
        str | None, typer.Option(metavar="NAME", help="For CSV: peaks (usual), injections, checks or alerts.")
    ] = None,
    semicolons: Annotated[
        bool, typer.Option("--semicolons", help="For CSV: semicolons and decimal commas.")
    ] = False,
    method: Annotated[
        str | None, typer.Option("--method", "-m", metavar="NAME|FILE", help="With --from: the method.")
    ] = None,
    calibration: Annotated[
        Path | None, typer.Option(metavar="FILE", help="With --from: a saved size-exclusion calibration.")
    ] = None,
    date_order: DateOrderOption = None,
    time_zone: TimeZoneOption = None,
    encoding: EncodingOption = None,
    decimal: DecimalOption = None,
    ri_channel: RiChannelOption = None,
) -> None:
    """Write a sequence's report as a PDF, or export it for a spreadsheet.

    Exit status: 0 it was written, whatever its verdict; 2 it was not, or a file could not be read.
    """
    from eluwatch.daemon.display import terminal
    from eluwatch.daemon.records import open_records
    from eluwatch.daemon.reports.files import as_file
    from eluwatch.daemon.reports.tables import TABLES

    into_folder = output is None or output.is_dir() or not output.suffix
    kind = _kind(format, None if into_folder else output, "xlsx" if since else "pdf")
    if (table or semicolons) and kind != "csv":
        refuse("--table and --semicolons are for CSV. Add --format csv.")
    chosen = next((name for name in TABLES if name == (table or "peaks")), None)
    if chosen is None:
        refuse(f"--table is one of {', '.join(TABLES)}.")
    if (since or until) and (from_files or what or kind == "pdf" or not since):
        refuse("A span of days needs --since, and gives recorded injections as CSV or Excel, without an ID.")
    answers, unread = (date_order, time_zone, encoding, decimal, ri_channel), False
    if from_files:
        paths = [Path(each) for each in what or ()]
        record, unread = _check(paths, method, calibration, reading_from(*answers), instrument, kind)
    elif method or calibration or any(answers):
        refuse("Recorded results are reported as they were judged. To check files anew, add --from PATH.")
    elif what and not (len(what) == 1 and what[0].isdecimal() and len(what[0]) < 19):
        refuse("Give one ID from `eluwatch history`. For export files, write --from before them.")
    else:
        # The store stays open, since a PDF fetches each signal only as it draws it.
        store = context.with_resource(open_records(config, instrument))
        if store is None:
            raise typer.Exit(2)
        record = _look_up(store, config, what or [], instrument, since, until)

    name, content = as_file(record, kind, chosen, semicolons=semicolons)
    path = output or Path()
    path = path / name if into_folder else path
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)
    except OSError as error:
        refuse(f"{path} could not be written: {error.strerror}. If it is open in another program, close it.")
    print(
        terminal.printable(f"Saved {path}. {terminal.count(len(record.runs), 'injection')}: {record.tally}.")
    )
    for omission in record.omissions:
        terminal.note(f"The report is incomplete. {omission}")
    raise typer.Exit(2 if unread else 0)


def _kind(format: str | None, file: Path | None, usual: str) -> str:
    suffix = file.suffix.lower().removeprefix(".") if file else None
    kind = suffix or (format or usual).lower()
    if kind not in _FORMATS:
        refuse(f"A report is a .pdf, .csv or .xlsx file, not .{kind}.")
    if format and format.lower() != kind:
        refuse(f"--format {format} does not go with {file}. Leave out --format.")
    return kind


def _day(text: str) -> date:
    try:
        return date.fromisoformat(text)
    except ValueError:
        refuse(f"{text} is not a day. Write year, month and day, as in 2026-03-31.")


def _look_up(
    store: "Store", config: Path, ids: list[str], instrument: str | None, since: str | None, until: str | None
) -> "Record":
    from eluwatch.config import load_station
    from eluwatch.daemon.reports import stored
    from eluwatch.daemon.roster import names_of

    if ids:
        record = stored.of_sequence(store, int(ids[0]))
        if record is None or instrument not in (None, record.instrument):
            whose = f" of {instrument}" if instrument else ""
            refuse(f"No injection{whose} has the ID {ids[0]}. `eluwatch history` lists them.")
        return record
    if instrument is None:
        station = load_station(config)
        if len(station.instruments) != 1:
            names = ", ".join(names_of(station, store))
            refuse(f"Give a result's ID, or choose with --instrument among {names}.")
        instrument = station.instruments[0].name
    if since:
        try:
            return stored.of_span(
                store, instrument, _day(since), _day(until) if until else datetime.now().astimezone().date()
            )
        except ValueError as error:
            refuse(str(error))
    latest, _ = store.sequences.recent(instrument, 1)
    record = stored.of_sequence(store, latest[0].entries[-1].id) if latest else None
    if record is None:
        refuse(f"{instrument} has no injection on record yet.")
    return record


def _check(
    paths: list[Path],
    method: str | None,
    calibration: Path | None,
    reading: "Reading",
    instrument: str | None,
    kind: str,
) -> tuple["Record", bool]:
    """Also whether a file could not be read."""
    from eluwatch.config import load_method
    from eluwatch.daemon import calibration_file
    from eluwatch.daemon.batch import Batch
    from eluwatch.daemon.display import terminal
    from eluwatch.daemon.reports.loose import of_files
    from eluwatch.daemon.reports.stored import MOST_IN_SPAN
    from eluwatch.daemon.store.sequences import LONGEST

    if not paths:
        refuse("After --from, name the export files or their folder.")
    settings = load_method(method or "general")
    if calibration and (settings.sec is None or settings.sec.curve):
        refuse(f"The method {settings.name} uses no saved calibration. Leave out --calibration.")
    saved = calibration_file.for_use(calibration) if calibration else None
    batch = Batch(reading)
    batch.read(terminal.progress(batch.list_files(paths), "Reading"))
    record = of_files(batch, settings, instrument or "", LONGEST if kind == "pdf" else MOST_IN_SPAN, saved)
    if not record.runs:
        batch.require_something(paths)
        refuse("\n".join(terminal.printable(str(error)) for error in batch.unreadable))
    return record, bool(batch.unreadable)
