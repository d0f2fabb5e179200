"""`eluwatch alerts`: what the service has raised, and whether anyone was told."""

from pathlib import Path
from typing import Annotated, Any

import typer

from eluwatch.daemon.commands import TABLE_ROWS, ConfigOption, InstrumentOption, JsonOption, LimitOption


def alerts(
    config: ConfigOption = Path("station.toml"),
    as_json: JsonOption = False,
    instrument: InstrumentOption = None,
    open_only: Annotated[bool, typer.Option("--open", help="Only those that have not cleared.")] = False,
    limit: LimitOption = None,
) -> None:
    """List alerts, newest first."""
    import json

    from eluwatch.daemon.records import open_records

    with open_records(config, instrument) as store:
        rows, total, still_open = [], 0, 0
        if store is not None:
            most = limit or (None if as_json else TABLE_ROWS)
            rows = store.alerts_json(instrument, open_only=open_only, limit=most)
            total = store.count_alerts(instrument, open_only=open_only)
            still_open = store.count_alerts(instrument, open_only=True)
    if as_json:
        print(json.dumps({"alerts": rows}, allow_nan=False))
    elif store is not None:
        _print_list(rows, total, still_open)


def _print_list(rows: list[dict[str, Any]], total: int, still_open: int) -> None:
    from rich.console import Group

    from eluwatch.daemon import terminal

    console, entries = terminal.console(), []
    for row in rows:
        facts = [terminal.when(row["raised"]), row["kind"]]
        if row["cause"] != "unknown":
            facts.append(f"likely cause: {row['cause']}")
        if row["occurrences"] > 1:
            facts.append(f"seen in {row['occurrences']} injections")
        if row["cleared"]:
            facts.append(f"cleared {terminal.when(row['cleared'])}")
        sent = [_delivery(each) for each in row["deliveries"] if each["about"] == "raised"]
        lines = [terminal.plain(", ".join(facts), "bold"), terminal.plain(row["message"])]
        lines += [terminal.plain(line, "dim") for line in sent or ["No notification was sent."]]
        entries.append((terminal.state(row["state"]), Group(*lines, "")))
    if entries:
        console.print(terminal.hanging(entries))
    more = f" The latest {len(rows)} are shown; --limit shows more." if total > len(rows) else ""
    console.print(f"{terminal.count(total, 'alert')}, {still_open} open.{more}")


def _delivery(each: dict[str, Any]) -> str:
    from eluwatch.daemon import terminal

    if each["delivered"]:
        return f"Sent to {each['target']} at {terminal.when(each['delivered'])}."
    tried = (
        f" after {terminal.count(each['attempts'], 'attempt')}: {each['last_error']}"
        if each["attempts"]
        else ""
    )
    return f"NOT sent to {each['target']} ({each['state']}){tried}"
