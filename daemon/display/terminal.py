"""What the commands share in printing. Users' text goes through `plain`, so it is never taken for markup."""

import shutil
import sys
from collections.abc import Iterable, Iterator, Sized
from datetime import datetime
from pathlib import Path
from typing import TypeVar

from rich import box
from rich.console import Console, RenderableType
from rich.progress import track
from rich.table import Table
from rich.text import Text

from eluwatch.config.typed_paths import hint_for

T = TypeVar("T")

_STYLES = {
    "pass": "green",
    "warn": "yellow",
    "inconclusive": "magenta",
    "fail": "bold red",
    "open": "bold red",
    "cleared": "green",
    "accepted": "green",
}
_PROGRESS_FROM = 4  # Fewer items are done before a bar could be read.


def console() -> Console:
    # Output that goes to a file has no width, and must not be squeezed into 80 columns.
    width = None if sys.stdout.isatty() else shutil.get_terminal_size((132, 24)).columns
    return Console(width=width, highlight=False, markup=False, emoji=False)


def printable(text: str) -> str:
    """Without the control characters through which a sample name could drive the terminal."""
    return "".join(c if c.isprintable() else " " if c.isspace() else "?" for c in text)


def plain(text: str, style: str = "") -> Text:
    return Text(printable(text), style=style)


def state(word: str) -> Text:
    """A verdict or an alert's state. The word carries it; the colour only helps."""
    return Text(word.upper() if word in ("fail", "open") else word, style=_STYLES.get(word, ""))


def when(moment: datetime | str | None) -> str:
    if isinstance(moment, str):
        moment = datetime.fromisoformat(moment)
    return f"{moment:%Y-%m-%d %H:%M}" if moment else "no time"


def count(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"


def table(*headers: str) -> Table:
    """A header that starts with `>` is a column of numbers. Cells wrap; none is ever cut."""
    made = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for header in headers:
        made.add_column(
            plain_header(header.lstrip(">")),
            justify="right" if header[:1] == ">" else "left",
            overflow="fold",
        )
    return made


def plain_header(header: str) -> Text:
    return Text("\n".join(printable(line) for line in header.split("\n")))


def hanging(rows: Iterable[tuple[RenderableType, RenderableType]]) -> Table:
    """Labels on the left, with sentences that wrap beside them."""
    grid = Table.grid(padding=(0, 2))
    grid.add_column(no_wrap=True)
    grid.add_column(overflow="fold")
    for row in rows:
        grid.add_row(*row)
    return grid


def note(message: str) -> None:
    """On standard error, so that it never mixes with JSON."""
    print(printable(message), file=sys.stderr)


def note_what_was_meant(paths: Iterable[Path]) -> None:
    for hint in dict.fromkeys(filter(None, map(hint_for, paths))):
        note(hint)


def progress(items: Iterable[T], doing: str) -> Iterator[T]:
    total = len(items) if isinstance(items, Sized) else 0
    if total < _PROGRESS_FROM or not sys.stderr.isatty():
        return iter(items)
    return iter(track(items, f"{doing} {total}", total=total, console=Console(stderr=True), transient=True))
