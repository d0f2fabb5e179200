"""`eluwatch user`: accounts for the console. A running service follows each change at once."""

import sys
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Annotated

import typer

from eluwatch.daemon.commands import STATION_FILE, ConfigOption, JsonOption, ReasonOption
from eluwatch.daemon.commands.holders import NameArgument, Role, RoleOption, opened, say, show

if TYPE_CHECKING:
    from eluwatch.config.web import Web
    from eluwatch.daemon.store.accounts import Accounts

app = typer.Typer(help="Accounts for the console.", no_args_is_help=True)


def _new_hash() -> str:
    """The password is never an option, which other programs and the shell's history could read."""
    from eluwatch.daemon.console.passwords import hashed

    if sys.stdin.isatty():
        return hashed(typer.prompt("Password", hide_input=True, confirmation_prompt="Once more", err=True))
    try:
        return hashed(sys.stdin.buffer.readline(4096).decode("utf-8-sig").rstrip("\r\n"))
    except UnicodeDecodeError:
        raise ValueError("The password on standard input is not UTF-8. Type it at the prompt.") from None


def _keep_a_supervisor(accounts: "Accounts", web: "Web", name: str) -> None:
    from eluwatch.daemon.store.accounts import folded

    if web.needs_accounts and [folded(each) for each in accounts.supervisors()] == [folded(name)]:
        raise ValueError(
            f"{name} is the only supervisor, and the service does not start without one. "
            "First make another: eluwatch user add NAME --role supervisor"
        )


@app.command()
def add(
    name: NameArgument,
    role: RoleOption = Role.viewer,
    why: ReasonOption = "",
    config: ConfigOption = STATION_FILE,
) -> None:
    """Make an account. The password is asked for, or read from standard input."""
    with opened(config) as (accounts, _):
        accounts.add(name, role.value, _new_hash(), datetime.now(UTC), why)
        say(f"Added {name}, with the role {role}.")


@app.command("list")
def list_(config: ConfigOption = STATION_FILE, as_json: JsonOption = False) -> None:
    """List the accounts."""
    with opened(config) as (accounts, _):
        show(accounts.users(), "user", as_json)


@app.command()
def remove(name: NameArgument, why: ReasonOption = "", config: ConfigOption = STATION_FILE) -> None:
    """Remove an account, and sign it out everywhere. The records keep its name."""
    with opened(config) as (accounts, web):
        _keep_a_supervisor(accounts, web, name)
        accounts.remove(name, why)
        say(f"Removed {name}, who is now signed out everywhere.")


@app.command()
def password(name: NameArgument, why: ReasonOption = "", config: ConfigOption = STATION_FILE) -> None:
    """Set a new password, and sign the account out everywhere."""
    with opened(config) as (accounts, _):
        accounts.set_password(name, _new_hash(), why)
        say(f"{name} has a new password, and is signed out everywhere.")


@app.command()
def role(
    name: NameArgument,
    role: Annotated[Role, typer.Argument(case_sensitive=False)],
    why: ReasonOption = "",
    config: ConfigOption = STATION_FILE,
) -> None:
    """Give an account another role."""
    with opened(config) as (accounts, web):
        if role != Role.supervisor:
            _keep_a_supervisor(accounts, web, name)
        accounts.set_role(name, role.value, why)
        say(f"{name} now has the role {role}.")
