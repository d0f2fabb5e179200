"""`eluwatch history`: the injections that the service has recorded."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from eluwatch.daemon.commands import (
    STATION_FILE,
    TABLE_ROWS,
    ConfigOption,
    InstrumentOption,
    JsonOption,
    LimitOption,
    refuse,
)

if TYPE_CHECKING:
    from eluwatch.daemon.store import Store


def history(
    config: ConfigOption = STATION_FILE,
    as_json: JsonOption = False,
    instrument: InstrumentOption = None,
    sample: Annotated[
        str | None, typer.Option(metavar="TEXT", help="Only samples with this in their name.")
    ] = None,
    verdict: Annotated[
        str | None, typer.Option(metavar="WORD", help="Only pass, warn, fail or inconclusive.")
    ] = None,
    limit: LimitOption = None,
    show: Annotated[
        int | None,
        typer.Option(min=1, max=2**62, metavar="ID", help="One injection, with every peak and check."),
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="PATH", help="With --show: save a picture of its stored signal.")
    ] = None,
) -> None:
    """List recorded injections, newest first."""
    import json

    from eluwatch.daemon.records import open_records

    if verdict not in (None, "pass", "warn", "fail", "inconclusive"):
        refuse("--verdict is one of pass, warn, fail and inconclusive.")
    if plot is not None and show is None:
        refuse("--plot draws one injection. Add --show with its ID, from the first column of the list.")
    with open_records(config, instrument) as store:
        if show is not None:
            _show(store, show, as_json, plot)
            return
        rows, total = [], 0
        if store is not None:
            most = limit or (None if as_json else TABLE_ROWS)
            rows = store.injections_json(instrument, sample=sample, verdict=verdict, limit=most)
            total = store.count_injections(instrument, sample=sample, verdict=verdict)
    if as_json:
        print(json.dumps({"injections": rows}, allow_nan=False))
    elif store is not None:
        _print_table(rows, total)


def _show(store: "Store | None", id: int, as_json: bool, plot: Path | None) -> None:
    import json

    from eluwatch.daemon.display import terminal
    from eluwatch.daemon.display.check_report import print_injection

    row = store.injection_json(id) if store else None
    if store is None or row is None:
        refuse(f"No injection has the ID {id}. `eluwatch history` lists them.")
    result = store.result(id)
    if as_json:
        print(json.dumps({"injections": [row]}, allow_nan=False))
    else:
        console = terminal.console()
        print_injection(console, result, every_peak=True)
        facts = {
            "Instrument": row["instrument"],
            "Recorded": f"{terminal.when(row['recorded'])} by eluwatch {row['software_version']}",
            "Version": f"{row['version']}{', replaced by a later export' if row['superseded'] else ''}",
            "Method": f"{row['method']}, version {row['method_version']}",
            "SHA-256": row["sha256"],
        }
        rows = [*facts.items(), *(("Note", note) for note in result.notes)]
        console.print(terminal.hanging((label, terminal.plain(text)) for label, text in rows))
    if plot is not None:
        from eluwatch.daemon.display.plot import Pictures

        pictures = Pictures(plot, several=False)
        pictures.save(store.injection(id), result)
        (refuse if pictures.error else terminal.note)(pictures.summary())


def _print_table(rows: list[dict[str, Any]], total: int) -> None:
    from eluwatch.daemon import wire
    from eluwatch.daemon.display import terminal
    from eluwatch.daemon.display.check_report import why

    console = terminal.console()
    if not rows:
        console.print("There is no such injection on record.")
        return
    table = terminal.table(">ID", "Acquired", "Instrument", "Sample", "Role", "Verdict", "Why")
    table.columns[0].no_wrap = table.columns[1].no_wrap = table.columns[5].no_wrap = True
    for row in rows:
        version = (
            " (replaced)" if row["superseded"] else f" (version {row['version']})" * (row["version"] > 1)
        )
        unmet = [check["id"] for check in wire.deciding(row)]
        table.add_row(
            str(row["id"]),
            terminal.when(row["acquired"]),
            terminal.plain(row["instrument"]),
            terminal.plain(row["sample"] + version),
            row["role"],
            terminal.state(row["verdict"]),
            terminal.plain(why(unmet)),
        )
    console.print(table)
    shown = f"The latest {len(rows)} of {total}; --limit shows more." if total > len(rows) else ""
    console.print(f"\n{shown or terminal.count(total, 'injection') + '.'} --show ID gives one in full.")
