"""What `eluwatch user` and `eluwatch token` share."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from eluwatch.daemon.commands import refuse
from eluwatch.daemon.display.times import local_time

if TYPE_CHECKING:
    from eluwatch.config.web import Web
    from eluwatch.daemon.store.accounts import Accounts, Holder


class Role(StrEnum):
    viewer = "viewer"
    operator = "operator"
    supervisor = "supervisor"


NameArgument = Annotated[str, typer.Argument(metavar="NAME")]
RoleOption = Annotated[
    Role,
    typer.Option(
        case_sensitive=False,
        help="A viewer reads. An operator also handles alerts, logs events and checks files. "
        "A supervisor also reprocesses.",
    ),
]


@contextmanager
def opened(config: Path) -> "Iterator[tuple[Accounts, Web]]":
    """Makes the store if need be, since the first account comes before the first start."""
    from eluwatch.config import load_station
    from eluwatch.daemon.display import terminal
    from eluwatch.daemon.store import Store

    station = load_station(config)
    with Store.open(station) as store:
        try:
            yield store.accounts, station.web
        except ValueError as error:
            refuse(terminal.printable(str(error)))
    if not station.web.needs_accounts:
        terminal.note(f"Nobody is asked to sign in until {config} has accounts = true or a host under [web].")


def say(text: str) -> None:
    from eluwatch.daemon.display import terminal

    print(terminal.printable(text))


def show(holders: "list[Holder]", what: str, as_json: bool) -> None:
    from eluwatch.daemon import wire
    from eluwatch.daemon.display import terminal

    if as_json:
        rows = [
            {"name": each.name, "role": each.role, "created": wire.exact(each.created)} for each in holders
        ]
        print(json.dumps({f"{what}s": rows}))
    elif not holders:
        print(f"There is no {what} yet. Make one with: eluwatch {what} add NAME --role ROLE")
    else:
        table = terminal.table("Name", "Role", "Made")
        for each in holders:
            made = local_time(each.created)
            table.add_row(*map(terminal.plain, (each.name, each.role, made)))
        terminal.console().print(table)
