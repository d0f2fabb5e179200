"""`eluwatch service list` and `forget`: the services that share the station's database."""

from typing import Annotated

import typer

from eluwatch.daemon.commands import STATION_FILE, ConfigOption, JsonOption, ReasonOption, refuse


def list_services(config: ConfigOption = STATION_FILE, as_json: JsonOption = False) -> None:
    """List the services on this station's database, and when each was last heard."""
    import json

    from eluwatch.daemon.display import terminal
    from eluwatch.daemon.display.times import local_time
    from eluwatch.daemon.records import open_records

    with open_records(config, None, warn=False) as store:
        peers = list(store.services.all().values()) if store else []
    if as_json:
        print(json.dumps({"services": [each.as_json() for each in peers]}))
    elif peers:
        table = terminal.table("Service", "State", "Last heard", "Instruments", "Console", "Version")
        for each in peers:
            state = terminal.plain(each.state, "green" if each.running else "bold red")
            rest = local_time(each.seen), ", ".join(each.instruments), each.url, each.version
            table.add_row(terminal.plain(each.name), state, *map(terminal.plain, rest))
        console = terminal.console()
        console.print(table)
        for name, problem in (pair for each in peers if each.running for pair in each.instruments.items()):
            if problem:
                console.print(terminal.plain(f"{name} is not being recorded: {problem}"))
    elif store is not None:
        print("No service is on record. One is entered when it starts.")


def forget(
    name: Annotated[str, typer.Argument(metavar="NAME", help="As `eluwatch service list` gives it.")],
    config: ConfigOption = STATION_FILE,
    reason: ReasonOption = "",
) -> None:
    """Retire a stopped service for good, so that it is no longer reported. Its records stay."""
    from eluwatch.config import load_station
    from eluwatch.daemon.display import terminal
    from eluwatch.daemon.store import Store
    from eluwatch.daemon.store.audit import os_user

    with Store.open(load_station(config), create=False) as store:
        try:
            peer, waiting = store.services.forget(name, os_user(), reason.strip())
        except ValueError as error:
            refuse(terminal.printable(str(error)))
    said = f"The service {name} is forgotten. If it starts again, it is entered again."
    if peer.instruments:
        said += f" Nobody watches {', '.join(peer.instruments)} now; the records stay."
    if waiting:
        said += (
            f" It left {terminal.count(waiting, 'message')} undelivered. "
            "A running service passes those on to its own targets."
        )
    terminal.console().print(terminal.plain(said))
