"""`eluwatch inspect`: what is understood of an export, before anything is judged."""

from pathlib import Path
from typing import Annotated

import typer

from eluwatch.daemon.commands import JsonOption
from eluwatch.daemon.commands.reading import (
    DateOrderOption,
    DecimalOption,
    EncodingOption,
    RiChannelOption,
    TimeZoneOption,
    reading_from,
)


def inspect(
    paths: Annotated[list[Path], typer.Argument(metavar="PATH...", help="Export files, or folders of them.")],
    as_json: JsonOption = False,
    date_order: DateOrderOption = None,
    time_zone: TimeZoneOption = None,
    encoding: EncodingOption = None,
    decimal: DecimalOption = None,
    ri_channel: RiChannelOption = None,
) -> None:
    """Show what is understood of an export: format, channels, units, times and assumptions.

    Exit status: 0 all was read; 2 something could not be.
    """
    import json

    from eluwatch.config.typed_paths import as_meant
    from eluwatch.daemon.batch import Batch
    from eluwatch.daemon.display import terminal
    from eluwatch.daemon.display.inspection import described, print_described
    from eluwatch.daemon.wire import printable

    paths = as_meant(paths)
    batch = Batch(reading_from(date_order, time_zone, encoding, decimal, ri_channel))
    batch.read(terminal.progress(batch.list_files(paths), "Reading"))
    found = [described(injection) for injection in batch]
    batch.require_something(paths)
    unreadable = [{"source": printable(e.source), "message": printable(str(e))} for e in batch.unreadable]
    ignored = [{"source": printable(e.source), "message": printable(str(e))} for e in batch.ignored]
    if as_json:
        print(
            json.dumps({"injections": found, "unreadable": unreadable, "ignored": ignored}, allow_nan=False)
        )
    else:
        print_described(found, unreadable, ignored)
    terminal.note_what_was_meant(paths)
    raise typer.Exit(2 if unreadable else 0)
