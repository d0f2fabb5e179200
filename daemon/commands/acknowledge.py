"""`eluwatch acknowledge`: say that somebody is dealing with an alert."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from eluwatch.daemon.commands import STATION_FILE, ConfigOption, JsonOption, refuse

if TYPE_CHECKING:
    from eluwatch.daemon.store import Store

AlertArgument = Annotated[
    str, typer.Argument(metavar="ID", help="The alert's id, or its beginning, as `eluwatch alerts` shows it.")
]
NameOption = Annotated[
    str | None,
    typer.Option("--name", metavar="NAME", help="Who you are. By default, the account you work under."),
]
CommentOption = Annotated[str, typer.Option(metavar="TEXT", help="What you found, or what you will do.")]


def acknowledge(
    alert: AlertArgument,
    name: NameOption = None,
    comment: CommentOption = "",
    config: ConfigOption = STATION_FILE,
    as_json: JsonOption = False,
) -> None:
    """Say that you are dealing with an alert, which stops its escalation."""
    from datetime import UTC, datetime

    from eluwatch.daemon.store.audit import os_user

    with handling(config, alert) as (store, id):
        store.handling.acknowledge(id, signer(name), comment, datetime.now(UTC), os_user())
        report(
            store, id, "Acknowledged", "It will not be escalated. It clears when the fault is over.", as_json
        )


def signer(name: str | None) -> str:
    import getpass

    try:
        return getpass.getuser() if name is None else name
    except (OSError, KeyError, ImportError):
        refuse("Say who you are, with --name.")


@contextmanager
def handling(config: Path, beginning: str) -> Iterator[tuple["Store", str]]:
    """The store and the alert's whole id. What the store refuses ends the command."""
    from eluwatch.daemon.display import terminal
    from eluwatch.daemon.records import open_records

    with open_records(config, None) as store:
        if store is None:
            raise typer.Exit(2)
        try:
            id = store.handling.find(beginning)
        except ValueError as error:
            refuse(terminal.printable(f"{error} `eluwatch alerts` lists them."))
        try:
            yield store, id
        except ValueError as error:
            refuse(terminal.printable(str(error)))


def report(store: "Store", id: str, done: str, what_follows: str, as_json: bool) -> None:
    import json

    from eluwatch.daemon.display import terminal

    alert = store.alert_json(id)
    assert alert is not None
    if as_json:
        print(json.dumps({"alert": alert}, allow_nan=False))
    else:
        print(terminal.printable(f"{done}: {alert['title']}"))
        print("It has cleared already." if alert["cleared"] else what_follows)
