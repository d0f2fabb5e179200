"""`eluwatch audit`: reading the audit trail, and checking it and the records against each other."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from eluwatch.daemon.commands import (
    STATION_FILE,
    TABLE_ROWS,
    ConfigOption,
    InstrumentOption,
    JsonOption,
    refuse,
)

if TYPE_CHECKING:
    from eluwatch.daemon.store.audit import Audit
    from eluwatch.daemon.store.audit_chain import Entry
    from eluwatch.daemon.store.audit_verify import Verification

app = typer.Typer(help="The audit trail: who did what, when and why.", no_args_is_help=True)
_MOST_PROBLEMS = 200
_MOST_CHANGES = 8


@contextmanager
def _trail(config: Path) -> "Iterator[Audit]":
    from eluwatch.daemon.records import open_records

    with open_records(config, None) as store:
        if store is None:  # It may have been deleted, which must never pass for all being well.
            raise typer.Exit(2)
        yield store.audit


@app.command()
def verify(
    heads: Annotated[
        list[str] | None,
        typer.Option("--head", metavar="HEAD", help="A head that was noted earlier. May be repeated."),
    ] = None,
    config: ConfigOption = STATION_FILE,
    as_json: JsonOption = False,
) -> None:
    """Check that no entry or record has been altered, removed or inserted.

    Exit status: 0 none has; 1 something has; 2 it could not be checked.
    """
    import json
    from itertools import islice

    from eluwatch.daemon.display import terminal
    from eluwatch.daemon.store.audit_verify import Verification

    try:
        found = Verification(heads or ())
    except ValueError as error:
        refuse(str(error))
    with _trail(config) as audit:
        every = audit.problems(found)
        problems = list(islice(every, _MOST_PROBLEMS))
        total = len(problems) + sum(1 for _ in every)
    if as_json:
        counts = {
            name: getattr(found, name) for name in ("entries", "records", "signals", "sealed", "dropped")
        }
        verdict = {"intact": not total, "problem_count": total, "problems": problems}
        print(json.dumps(verdict | counts | {"head": None if total else found.head}))
    elif total:
        print(*map(terminal.printable, problems), sep="\n")
        shown = f", of which the first {len(problems)} are shown" * (total > len(problems))
        print(f"\nThe audit trail is NOT intact: {terminal.count(total, 'problem')}{shown}.")
        print("Keep a copy of the store as it is, and compare it with a backup.")
    else:
        print(*_all_is_well(found, len(heads or ())), sep="\n")
    raise typer.Exit(1 if total else 0)


def _all_is_well(found: "Verification", heads: int) -> Iterator[str]:
    from eluwatch.daemon.display.terminal import count
    from eluwatch.daemon.display.times import stamp

    entries = f"{found.entries} {'entry' if found.entries == 1 else 'entries'}"
    records, signals = count(found.records, "record"), count(found.signals, "signal")
    yield f"The audit trail is intact. Checked: {entries}, {records} and {signals}."
    if found.sealed:
        since = stamp(found.sealed_at)
        yield f"Records older than the trail: {found.sealed}. It vouches for them only since {since}."
    if found.dropped:
        yield f"Signals that the trail records as dropped: {found.dropped}."
    if heads:
        yield f"It agrees with the {'head' if heads == 1 else f'{heads} heads'} that you gave."
    else:
        yield "Without --head, a trail that was cut short or rebuilt as a whole would also pass."
    yield f"Note this head somewhere else, and give it as --head next time:\n{found.head}"


@app.command()
def head(config: ConfigOption = STATION_FILE, as_json: JsonOption = False) -> None:
    """Print the latest entry's number and hash, to be noted where the store's keepers cannot change it."""
    import json

    from eluwatch.daemon.display import terminal
    from eluwatch.daemon.store.audit_chain import ORIGIN

    with _trail(config) as audit:
        latest = audit.head() or f"0:{ORIGIN}"
    print(json.dumps({"head": latest}) if as_json else terminal.printable(latest))


@app.command("list")
def list_(
    action: Annotated[str, typer.Option(metavar="WORDS", help='Only this action, as "method version".')] = "",
    instrument: InstrumentOption = None,
    who: Annotated[str, typer.Option(metavar="TEXT", help="Only names with this in them.")] = "",
    text: Annotated[str, typer.Option("--text", metavar="TEXT", help="Only with this in What or Why.")] = "",
    since: Annotated[str, typer.Option(metavar="DAY", help="From this day, as 2026-03-31.")] = "",
    until: Annotated[str, typer.Option(metavar="DAY", help="Up to and including this day.")] = "",
    limit: Annotated[
        int | None,
        typer.Option(min=1, max=10**9, metavar="N", help="Only the latest N. A table shows 50, others all."),
    ] = None,
    csv: Annotated[Path | None, typer.Option(metavar="FILE", help="Save them as a .csv file.")] = None,
    semicolons: Annotated[bool, typer.Option("--semicolons", help="For CSV: not commas.")] = False,
    config: ConfigOption = STATION_FILE,
    as_json: JsonOption = False,
) -> None:
    """List entries, newest first."""
    from itertools import islice

    from eluwatch.daemon.display import audit_report, terminal
    from eluwatch.daemon.store.audit import Search

    if csv and as_json:
        refuse("Give either --csv or --json.")
    if (csv or semicolons) and (csv is None or csv.suffix.lower() != ".csv"):
        refuse("For CSV, name a file that ends in .csv, as in --csv trail.csv.")
    search = Search(action, instrument or "", who, text, since, until)
    try:
        search.conditions()
    except ValueError as error:
        refuse(terminal.printable(str(error)))
    with _trail(config) as audit:
        if action and action not in (known := audit.actions()):
            terminal.note(f'No entry has the action "{action}". The trail has: {", ".join(known) or "none"}.')
        entries = audit.entries(search)
        if csv:
            _save(audit_report.as_csv(islice(entries, limit), semicolons=semicolons), csv)
        elif as_json:
            print('{"entries": [', end="")
            for place, each in enumerate(islice(entries, limit)):
                print("," * bool(place), audit_report.as_json(each), sep="\n", end="")
            print("]}")
        else:
            _print_table(list(islice(entries, limit or TABLE_ROWS)), has_more=any(entries))


def _save(lines: Iterable[bytes], path: Path) -> None:
    from eluwatch.daemon.display import terminal

    # Under another name until it is whole: a part must not pass for the trail.
    draft, written = path.with_name(f"{path.name}.part"), 0
    try:
        file = draft.open("wb")
        try:
            with file:
                written = sum(bool(file.write(line)) for line in lines) - 1
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        mend = "Check its folder, and close it if it is open in another program."
        refuse(terminal.printable(f"{path} could not be written: {error.strerror}. {mend}"))
    print(terminal.printable(f"Saved {path}, with {written} {'entry' if written == 1 else 'entries'}."))


def _print_table(entries: "list[Entry]", *, has_more: bool) -> None:
    from rich.text import Text

    from eluwatch.daemon.display import audit_report, terminal

    console = terminal.console()
    if not entries:
        console.print("There is no such entry in the trail.")
        return
    table = terminal.table(">No.", "When", "Action", "Who", "What", "Why")
    table.columns[0].no_wrap = table.columns[1].no_wrap = True
    for each in entries:
        changes = audit_report.changes_in_words(each)
        if len(changes) > _MOST_CHANGES + 1:
            changes[_MOST_CHANGES:] = [f"And {len(changes) - _MOST_CHANGES} more, which --csv gives."]
        what = Text("\n").join(map(terminal.plain, (audit_report.subject(each), *changes)))
        before = map(terminal.plain, (str(each.number), audit_report.moment(each), each.action, each.who))
        table.add_row(*before, what, terminal.plain(each.why))
    console.print(table)
    if has_more:
        console.print(f"\nThe latest {len(entries)}; --limit shows more.")
