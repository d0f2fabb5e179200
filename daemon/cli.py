"""The `eluwatch` command. Each subcommand imports what it needs when it runs, so that help comes at once."""

import io
import os
import sys
from typing import Annotated

import typer

from eluwatch.daemon.commands import (
    acknowledge,
    alerts,
    audit,
    backup,
    bulk,
    calibration,
    check,
    demo,
    doctor,
    event,
    history,
    init,
    inspect,
    live,
    notify,
    purity,
    report,
    run,
    selftest,
    service,
    shelve,
    simulate,
    token,
    trend,
    user,
)

app = typer.Typer(
    help="Checks every HPLC injection as it arrives, and tells the operator what went wrong.",
    epilog="New here? Try `eluwatch demo`, then `eluwatch check` on one of your own exports.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (
    check.check,
    inspect.inspect,
    purity.purity,
    init.init,
    run.run,
    doctor.doctor,
    history.history,
    alerts.alerts,
    acknowledge.acknowledge,
    shelve.shelve,
    report.report,
    trend.trend,
    event.event,
    backup.backup,
    backup.restore,
    backup.move,
    bulk.import_,
    bulk.reprocess,
    selftest.selftest,
    demo.demo,
    simulate.simulate,
):
    app.command(
        command.__name__.rstrip("_"),
        # Whole, where the list of commands would cut it off in mid-sentence.
        short_help=(command.__doc__ or "").partition("\n")[0],
        context_settings={"allow_extra_args": command is init.init},
    )(command)
app.add_typer(calibration.app, name="calibration")
app.add_typer(live.app, name="live")
app.add_typer(notify.app, name="notify")
app.add_typer(user.app, name="user")
app.add_typer(token.app, name="token")
app.add_typer(audit.app, name="audit")
app.add_typer(service.app, name="service")


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"eluwatch {version('eluwatch')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    pass


def main() -> None:
    # The arrays are too small to gain from NumPy's threads, which take cores from the data system.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for stream in (sys.stdout, sys.stderr):
        # Redirected output on Windows has a code page that lacks most scripts.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="eluwatch")
    except Exception as error:
        from eluwatch.config import SettingsError
        from eluwatch.daemon.store import StoreError

        if isinstance(error, SettingsError | StoreError):
            print(error, file=sys.stderr)
        else:
            import traceback

            from eluwatch.daemon.logs.concealment import scrubbed

            print(scrubbed(traceback.format_exc()), end="", file=sys.stderr)
            print("This is a fault in eluwatch itself. Please report the lines above.", file=sys.stderr)
        sys.exit(2)  # Never 1, which means that a check failed.
