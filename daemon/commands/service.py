"""`eluwatch service`: start with the computer, and again after a failure."""

import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from eluwatch.daemon.commands import STATION_FILE, ConfigOption, refuse, services

if TYPE_CHECKING:
    from eluwatch.config import Station
    from eluwatch.daemon.install.on_systemd import Systemd
    from eluwatch.daemon.install.on_windows import TaskScheduler
    from eluwatch.daemon.install.plan import Plan, System

    _Manager = Systemd | TaskScheduler

app = typer.Typer(help="Start eluwatch with the computer, and again after a failure.", no_args_is_help=True)

_Name = Annotated[
    str, typer.Option("--name", metavar="NAME", help="For a second station on one computer: eluwatch-...")
]
_CATCH_UP_S = 15.0


class _System(StrEnum):
    systemd = "systemd"
    windows = "windows"


@app.command()
def install(
    config: ConfigOption = STATION_FILE,
    name: _Name = "eluwatch",
    user: Annotated[
        str | None,
        typer.Option(metavar="ACCOUNT", help="Run as this account, and not as eluwatch or NETWORK SERVICE."),
    ] = None,
    show: Annotated[bool, typer.Option("--print", help="Only print the definition.")] = False,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help="Only write the definition.")
    ] = None,
    system: Annotated[_System | None, typer.Option(help="Whose definition to print or write.")] = None,
    python: Annotated[
        str | None, typer.Option(metavar="PATH", help="Python's place on the computer it is written for.")
    ] = None,
    config_there: Annotated[
        str | None, typer.Option(metavar="PATH", help="The station file's place on that computer.")
    ] = None,
) -> None:
    """Check the settings, install the service and start it. Run it again after moving a folder."""
    from eluwatch.config import SettingsError, load_station
    from eluwatch.config.template import slips_in
    from eluwatch.daemon.install import plan as plans
    from eluwatch.daemon.notify.sender import check_targets

    only_writes = show or output is not None
    if not only_writes and (system not in (None, plans.this_system()) or python or config_there):
        refuse("--system, --python and --config-there are for another computer. Add --print or --output.")
    station = load_station(config)
    _warn(slips_in(target.url for target in station.notify))
    if problems := check_targets(station.notify):
        raise SettingsError(*problems)
    wanted: System = "windows" if (system or plans.this_system()) == "windows" else "systemd"
    plan = plans.plan_for(
        station, config, wanted, name=name, user=user, python=python, config_there=config_there
    )
    if only_writes:
        _write(plan, wanted, show, output)
        return
    from eluwatch.daemon.console.server import tls
    from eluwatch.daemon.doctor.service import console_problems

    with _managing(name, installed=False) as manager:
        if station.database and not plan.database:
            tls(station.web)  # The server's password may be in the service's environment alone.
        elif problems := console_problems(station):
            raise SettingsError(*problems)
        replaces = manager.is_installed()
        if replaces and (other := manager.config()) not in (None, plan.config):
            refuse(f"{name} already serves {other}. Uninstall it, or give this one another --name.")
        if not (replaces and manager.is_running()):
            _require_not_run_by_hand(station)
        _warn(manager.prepare(plan))
        if replaces:
            _stop(manager)
        try:
            _warn(manager.install(plan))
        except (SettingsError, OSError):
            _warn(["The earlier service was stopped. `eluwatch service start` starts it."] * replaces)
            raise
        print(f"Installed {name} for {plan.config}. It starts with the computer.")
        _start(manager, station)


@app.command()
def uninstall(name: _Name = "eluwatch") -> None:
    """Stop the service and remove it. Results, settings and its account stay."""
    with _managing(name) as manager:
        _stop(manager)
        manager.uninstall()
    print(f"Removed {name}. No injection is checked any more. Results and settings are where they were.")


@app.command()
def start(name: _Name = "eluwatch") -> None:
    """Start the installed service, and wait until it answers."""
    with _managing(name) as manager:
        station = _station_of(manager)
        if not manager.is_running():
            _require_not_run_by_hand(station)
        _start(manager, station)


@app.command()
def stop(name: _Name = "eluwatch") -> None:
    """Stop the service after the injection in hand."""
    with _managing(name) as manager:
        _stop(manager)
        print(f"Stopped. No injection is checked until {manager.STOPPED_UNTIL}.")


@app.command()
def status(name: _Name = "eluwatch") -> None:
    """Say whether the service runs and is well. The exit status is 0 only if so."""
    from eluwatch.config import SettingsError
    from eluwatch.daemon.install.health import problems_of

    with _managing(name, changes=False) as manager:
        at_boot, problems = manager.starts_at_boot(), []
        print(f"Station file: {manager.config() or 'not known'}\nIts messages: {manager.messages}")
        if not manager.is_running():
            _say("The service is NOT running. Its last messages:", manager.last_words() or "(none)")
            problems.append("No injection is being checked. `eluwatch service start` starts it.")
        else:
            try:
                found = problems_of(_station_of(manager))
            except SettingsError as error:
                found = ["It cannot be asked how it is.", *error.problems]
            print("The service is running.")
            problems += ["It does not answer at its port."] if found is None else found
        problems += [] if at_boot else ["It will not start with the computer."]
    _say(*problems or ["All is well, and it starts with the computer."])
    raise typer.Exit(1 if problems else 0)


app.command("list")(services.list_services)
app.command("forget")(services.forget)


@contextmanager
def _managing(name: str, *, installed: bool = True, changes: bool = True) -> Iterator["_Manager"]:
    from eluwatch.daemon.install import plan, programs
    from eluwatch.daemon.install.on_systemd import Systemd
    from eluwatch.daemon.install.on_windows import TaskScheduler

    if (system := plan.this_system()) is None:
        refuse("A service can be installed on Windows and on Linux only. Here, use `eluwatch run`.")
    manager = (TaskScheduler if system == "windows" else Systemd)(plan.checked_name(name))
    # Windows hides an administrator's tasks from others, so it would seem not to be installed.
    if (changes or system == "windows") and not programs.is_administrator():
        refuse(f"{manager.NOT_ADMINISTRATOR} Nothing was changed.")
    try:
        if installed and not manager.is_installed():
            refuse(f"No service {name} is installed. `eluwatch service install` installs it.")
        yield manager
    except OSError as error:
        refuse(f"{error.filename or 'A file'} cannot be used ({error.strerror}).")


def _station_of(manager: "_Manager") -> "Station":
    from eluwatch.config import SettingsError, load_station

    if (config := manager.config()) is None:
        raise SettingsError("Its station file is not known. Run `eluwatch service install` again.")
    return load_station(config)


def _require_not_run_by_hand(station: "Station") -> None:
    from eluwatch.daemon.lock import sole_use_of

    # A lock file made now would be the administrator's, and shut the service out.
    if (station.data_dir / "service.lock").exists():
        with sole_use_of(station.data_dir):
            pass


def _start(manager: "_Manager", station: "Station") -> None:
    import time

    from eluwatch.daemon.install.health import problems_of

    if not manager.start(station):
        _say("The service did not start, and is tried again and again. It said:", manager.last_words())
        refuse(f"Mend that, then look with `eluwatch service status`. All its messages: {manager.messages}")
    deadline = time.monotonic() + _CATCH_UP_S
    while (problems := problems_of(station)) != [] and time.monotonic() < deadline:
        time.sleep(0.2)
    if problems != []:
        _say("The service is running, but all is not well yet:", *problems or ["It does not answer."])
        print("Look again with `eluwatch service status`.")
        raise typer.Exit(1)
    print(f"The service is running, on port {station.web.port}.")


def _stop(manager: "_Manager") -> None:
    if not manager.stop():
        _warn(["It had to be ended by force. Its next start takes up whatever was not recorded."])


def _write(plan: "Plan", system: "System", show: bool, output: Path | None) -> None:
    from eluwatch.daemon.install import task, unit

    text = task.task_text(plan) if system == "windows" else unit.unit_text(plan)
    if show:
        print(text, end="")
    if output:
        try:
            with output.open("xb") as file:
                file.write(task.task_file(plan) if system == "windows" else text.encode())
        except FileExistsError:
            refuse(f"{output} is there already. Remove it, or name another file.")
        except OSError as error:
            refuse(f"{output} cannot be written ({error.strerror}).")
    _warn(task.warnings_for(plan) if system == "windows" else ())
    print(f"Nothing was installed. The definition runs {plan.python} on {plan.config}.", file=sys.stderr)


def _warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        print(f"Warning: {warning}", file=sys.stderr)


def _say(*texts: str) -> None:
    from eluwatch.daemon.display.terminal import printable

    for line in "\n".join(texts).splitlines():
        print(printable(line))
