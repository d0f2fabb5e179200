"""One module for each subcommand, and the options that they share."""

import sys
from pathlib import Path
from typing import Annotated, NoReturn

import typer

ConfigOption = Annotated[Path, typer.Option("--config", "-c", metavar="FILE", help="The station file.")]
JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON, and nothing else, on standard output.")]
InstrumentOption = Annotated[str | None, typer.Option(metavar="NAME", help="Only this instrument.")]
ReasonOption = Annotated[str, typer.Option("--reason", metavar="TEXT", help="Why, for the audit trail.")]
LimitOption = Annotated[
    int | None, typer.Option(min=1, metavar="N", help="Only the latest N. A table shows 50 and JSON all.")
]
STATION_FILE = Path("station.toml")
TABLE_ROWS = 50


def refuse(message: str) -> NoReturn:
    """Stop, because of something that the user can mend."""
    print(message, file=sys.stderr)
    raise typer.Exit(2)
