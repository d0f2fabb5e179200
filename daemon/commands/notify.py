"""`eluwatch notify test`: try each target, and say what it gets."""

from typing import TYPE_CHECKING, Annotated

import typer

from eluwatch.daemon.commands import STATION_FILE, ConfigOption, JsonOption, refuse

if TYPE_CHECKING:
    from eluwatch.daemon.doctor.findings import Finding

app = typer.Typer(help="Try the notification targets.", no_args_is_help=True)


@app.command("test")
def try_targets(
    config: ConfigOption = STATION_FILE,
    no_send: Annotated[bool, typer.Option("--no-send", help="Only say what each target gets.")] = False,
    as_json: JsonOption = False,
) -> None:
    """Send a test message to each target, in quiet hours too, and say what it gets and what to mend."""
    import json

    from eluwatch.config import load_station
    from eluwatch.daemon.doctor.findings import exit_status
    from eluwatch.daemon.notify import coverage, trial

    station = load_station(config)
    if not station.notify:
        from eluwatch.config.template import EXAMPLE_URL

        refuse(
            f"{config} has no [[notify]], so nobody is told of alerts. It needs these two lines, without a # "
            f'before them, and with your own mail server and addresses:\n[[notify]]\nurl = "{EXAMPLE_URL}"'
        )
    findings, gaps = trial.try_targets(station.notify, send=not no_send), list(coverage.gaps(station))
    if as_json:
        print(json.dumps({"targets": [each.as_json() for each in findings], "gaps": gaps}))
    else:
        _print(findings, gaps)
    raise typer.Exit(exit_status(findings))


def _print(findings: list["Finding"], gaps: list[str]) -> None:
    from rich.text import Text

    from eluwatch.daemon.display import terminal

    rows = []
    for number, each in enumerate(findings, start=1):
        state = Text("ok", "green") if each.tried else Text("not tried", "yellow")
        heading = terminal.plain(f"[[notify]] number {number}: {each.subject}", "bold")
        rows.append((Text("MEND", "bold red") if each.problems else state, heading))
        rows += [(Text(), terminal.plain(fact)) for fact in each.facts]
        rows += [(Text("->", "red", justify="right"), terminal.plain(words)) for words in each.problems]
        rows.append((Text(), Text()))
    rows += [(Text("note", "yellow"), terminal.plain(words)) for words in gaps]
    console = terminal.console()
    console.print(terminal.hanging(rows))
    if faulty := sum(bool(each.problems) for each in findings):
        console.print(f"{terminal.count(faulty, 'target')} to mend: see the arrows. Then run this again.")
    elif not gaps:
        console.print("Every alert has a target.")
