"""`eluwatch alerts`: what the service has raised, and whether anyone was told."""

from typing import Annotated, Any

import typer

from eluwatch.daemon.commands import (
    STATION_FILE,
    TABLE_ROWS,
    ConfigOption,
    InstrumentOption,
    JsonOption,
    LimitOption,
)
from eluwatch.daemon.display.times import local_time


def alerts(
    config: ConfigOption = STATION_FILE,
    as_json: JsonOption = False,
    instrument: InstrumentOption = None,
    open_only: Annotated[bool, typer.Option("--open", help="Only those that have not cleared.")] = False,
    limit: LimitOption = None,
) -> None:
    """List alerts, newest first."""
    import json

    from eluwatch.daemon.records import open_records

    with open_records(config, instrument) as store:
        rows, total, still_open, short_ids = [], 0, 0, {}
        if store is not None:
            most = limit or (None if as_json else TABLE_ROWS)
            rows = store.alerts_json(instrument, open_only=open_only, limit=most)
            total = store.count_alerts(instrument, open_only=open_only)
            still_open = store.count_alerts(instrument, open_only=True)
            short_ids = {} if as_json else store.handling.short_ids()
    if as_json:
        print(json.dumps({"alerts": rows}, allow_nan=False))
    elif store is not None:
        _print_list(rows, short_ids, total, still_open)


def _print_list(rows: list[dict[str, Any]], short_ids: dict[str, str], total: int, still_open: int) -> None:
    from rich.console import Group

    from eluwatch.daemon.display import terminal

    console, entries = terminal.console(), []
    for row in rows:
        facts = [local_time(row["raised"]), row["severity"], row["kind"]]
        if row["cause"] != "unknown":
            facts.append(f"likely cause: {row['cause']}")
        if row["occurrences"] > 1:
            facts.append(f"seen in {row['occurrences']} injections")
        if row["cleared"]:
            facts.append(f"cleared {local_time(row['cleared'])}")
        if row["shelved_until"]:
            facts.append(f"shelved until {local_time(row['shelved_until'])}")
        sent = [_delivery(each) for each in row["deliveries"] if each["about"] != "cleared"]
        lines = [
            terminal.plain(f"{short_ids[row['id']]}  {', '.join(facts)}", "bold"),
            terminal.plain(row["message"]),
        ]
        lines += [terminal.plain(_action(each)) for each in row["actions"] if each["action"] != "escalated"]
        lines += [terminal.plain(line, "dim") for line in sent or ["No notification was sent."]]
        entries.append((terminal.state(row["state"]), Group(*lines, "")))
    if entries:
        console.print(terminal.hanging(entries))
    more = f" The latest {len(rows)} are shown; --limit shows more." if total > len(rows) else ""
    console.print(f"{terminal.count(total, 'alert')}, {still_open} open.{more}")
    if untaken := [r for r in rows if not (r["cleared"] or r["acknowledged"] or r["shelved_until"])]:
        id = short_ids[untaken[0]["id"]]
        console.print(
            f"To take one on: eluwatch acknowledge {id}. To silence it: eluwatch shelve {id} --for 8h"
        )


def _action(each: dict[str, Any]) -> str:
    what = "Shelving ended" if each["action"] == "unshelved" else each["action"].capitalize()
    until = f", until {local_time(each['until'])}" if each["until"] else ""
    comment = f": {each['comment']}" if each["comment"] else "."
    return f"{what} by {each['by']} at {local_time(each['at'])}{until}{comment}"


def _delivery(each: dict[str, Any]) -> str:
    from eluwatch.daemon.display import terminal

    sent = "escalated" if each["about"] == "escalated" else "sent"
    note = f", {each['note']}" if each["note"] else ""
    if each["delivered"]:
        return f"{sent.capitalize()} to {each['target']} at {local_time(each['delivered'])}{note}."
    tried = (
        f" after {terminal.count(each['attempts'], 'attempt')}: {each['last_error']}"
        if each["attempts"]
        else ""
    )
    return f"NOT {sent} to {each['target']} ({each['state']}{note}){tried}"
