"""`eluwatch token`: what a program shows in place of a password."""

from datetime import UTC, datetime

import typer

from eluwatch.daemon.commands import STATION_FILE, ConfigOption, JsonOption, ReasonOption
from eluwatch.daemon.commands.holders import NameArgument, Role, RoleOption, opened, say, show

app = typer.Typer(help="API tokens.", no_args_is_help=True)


@app.command()
def add(
    name: NameArgument,
    role: RoleOption = Role.viewer,
    why: ReasonOption = "",
    config: ConfigOption = STATION_FILE,
) -> None:
    """Make a token for a program. It alone goes to standard output, and only this once."""
    from eluwatch.daemon.display import terminal

    with opened(config) as (accounts, _):
        print(accounts.add_token(name, role.value, datetime.now(UTC), why), flush=True)
        terminal.note(f"This is the token of {name}, with the role {role}. It cannot be shown again.")
        terminal.note("The program sends it in a header: Authorization: Bearer TOKEN")


@app.command("list")
def list_(config: ConfigOption = STATION_FILE, as_json: JsonOption = False) -> None:
    """List the tokens by name."""
    with opened(config) as (accounts, _):
        show(accounts.tokens(), "token", as_json)


@app.command()
def remove(name: NameArgument, why: ReasonOption = "", config: ConfigOption = STATION_FILE) -> None:
    """Revoke a token."""
    with opened(config) as (accounts, _):
        accounts.remove_token(name, why)
        say(f"Removed the token {name}. It no longer works.")
