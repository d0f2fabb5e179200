"""`eluwatch check`: judge exports now, with no set-up, and store nothing."""

from pathlib import Path
from typing import Annotated

import typer

from eluwatch.daemon.commands import JsonOption, refuse
from eluwatch.daemon.commands.reading import (
    DateOrderOption,
    DecimalOption,
    EncodingOption,
    RiChannelOption,
    TimeZoneOption,
    reading_from,
)


def check(
    paths: Annotated[list[Path], typer.Argument(metavar="PATH...", help="Export files, or folders of them.")],
    method: Annotated[
        str, typer.Option("--method", "-m", metavar="NAME|FILE", help="A built-in method or a method file.")
    ] = "general",
    as_json: JsonOption = False,
    plot: Annotated[
        Path | None,
        typer.Option(
            metavar="PATH", help="Save pictures: a .png, .svg or .pdf file, or a folder for several."
        ),
    ] = None,
    details: Annotated[
        bool, typer.Option("--details", help="Show every peak and check, also for many injections.")
    ] = False,
    calibration: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A saved size-exclusion calibration to use.")
    ] = None,
    save_calibration: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Save the calibration that these standards give.")
    ] = None,
    date_order: DateOrderOption = None,
    time_zone: TimeZoneOption = None,
    encoding: EncodingOption = None,
    decimal: DecimalOption = None,
    ri_channel: RiChannelOption = None,
) -> None:
    """Check exports as one sequence, in order of acquisition.

    Exit status: 0 nothing failed; 1 a check failed; 2 something could not be read, or the settings are wrong.
    """
    import json
    from dataclasses import replace

    from eluwatch.config import load_method
    from eluwatch.config.typed_paths import as_meant
    from eluwatch.daemon import calibration_file
    from eluwatch.daemon.batch import Batch
    from eluwatch.daemon.display import terminal
    from eluwatch.daemon.sequence import Sequence
    from eluwatch.daemon.wire import injection_json
    from eluwatch.drivers import ReadError
    from eluwatch.processing.checks import vendor
    from eluwatch.processing.checks.unjudged import never_judged

    settings = load_method(method)
    if (calibration or save_calibration) and settings.sec is None:
        refuse(
            f"The method {settings.name} has no [sec], so it uses no calibration. Choose one with --method."
        )
    if calibration and settings.sec and settings.sec.curve:
        refuse(
            f"The method {settings.name} has a curve of its own. Take that out, or leave out --calibration."
        )
    saved = calibration_file.for_use(calibration) if calibration else None
    paths = as_meant(paths)
    batch = Batch(reading_from(date_order, time_zone, encoding, decimal, ri_channel))
    batch.read(terminal.progress(batch.list_files(paths), "Reading"))

    sequence = Sequence(settings, saved)
    pictures = None
    if plot is not None:
        from eluwatch.daemon.display.plot import Pictures

        pictures = Pictures(plot, several=len(batch) > 1)
    for injection in terminal.progress(batch, "Checking"):
        try:
            for each, result in sequence.add(injection):
                if pictures:
                    pictures.save(each, result)
        except Exception as error:  # One odd file must not cost the report on the others.
            batch.unreadable.append(
                ReadError(injection.source, f"eluwatch failed on it ({error!r}); please report this.")
            )
    checked = sequence.checked
    batch.require_something(paths)

    if as_json:
        unreadable = [{"source": error.source, "message": str(error)} for error in batch.unreadable]
        injections = []
        for result, alerts in checked:
            if note := vendor.note_on(result, settings):
                result = replace(result, notes=(*result.notes, note))
            injections.append(injection_json(result, alerts))
        report = {"injections": injections, "unreadable": unreadable}
        if len(checked) > 1 and (unjudged := never_judged([result for result, _ in checked], settings)):
            report["not_judged"] = [{"id": id, "reason": why} for why, ids in unjudged.items() for id in ids]
        print(json.dumps(report, allow_nan=False))
    else:
        from eluwatch.daemon.display.check_report import print_report

        print_report(checked, batch, settings, details=details)
    terminal.note_what_was_meant(paths)
    if pictures:
        terminal.note(pictures.summary())
    if save_calibration:
        made = [r.sec.made for r, _ in checked if r.sec and r.sec.made and r.sec.made.accepted]
        if not made:
            refuse(f"These files give no accepted calibration, so {save_calibration} was not written.")
        calibration_file.save_calibration(made[-1], save_calibration)
        terminal.note(f"Saved calibration {made[-1].number} as {save_calibration}.")
    if batch.unreadable or (pictures and pictures.error):
        raise typer.Exit(2)
    raise typer.Exit(1 if any(result.verdict == "fail" for result, _ in checked) else 0)
