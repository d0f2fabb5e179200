"""What an import or a reprocessing has done, and how it says so."""

import sys
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field

from eluwatch.daemon.display import terminal
from eluwatch.processing import Result
from eluwatch.processing.judgement import VERDICTS

Progress = Callable[[str, int], AbstractContextManager[Callable[[int], None]]]
"""Given what is being done and to how many, it gives the function to tell how many more are done."""

_LINE_EVERY_S = 30.0
_CHANGES_LISTED = 50


@contextmanager
def shown(doing: str, total: int) -> Iterator[Callable[[int], None]]:
    """A bar on a terminal, and a line now and then in a log."""
    if sys.stderr.isatty():
        from rich import progress
        from rich.console import Console

        columns = (*progress.Progress.get_default_columns(), progress.MofNCompleteColumn())
        with progress.Progress(*columns, console=Console(stderr=True), transient=True) as bar:
            task = bar.add_task(doing, total=total)
            yield lambda more: bar.advance(task, more)
        return
    done, said = 0, time.monotonic()

    def advance(more: int) -> None:
        nonlocal done, said
        done += more
        if time.monotonic() - said > _LINE_EVERY_S:
            said = time.monotonic()
            terminal.note(f"{doing}: {done} of {total}")

    yield advance


def named(result: Result) -> str:
    return f"{result.sample or 'unnamed sample'} ({terminal.when(result.acquired)})"


@dataclass
class Tally:
    verdicts: Counter[str] = field(default_factory=Counter)
    """Of the runs that are new to the store."""
    versions: int = 0
    """New versions of runs that it had."""
    changes: Counter[tuple[str, str]] = field(default_factory=Counter)
    """Their verdicts, from and to, where those differ."""
    changed: dict[str, str] = field(default_factory=dict)
    """The first of those in words, by identity."""
    unchanged: int = 0
    standards: int = 0
    """Runs that a calibration was made of, and that stay as they are."""
    known: int = 0
    """Files whose content was on record."""
    ignored: int = 0
    watched: int = 0
    """Files that a running service will take by itself."""
    archived: int = 0
    calibrations: int = 0
    archived_calibrations: int = 0
    other_methods: Counter[str] = field(default_factory=Counter)
    left: list[str] = field(default_factory=list)
    """Each file or run that could not be done, and why."""
    refusal: str = ""

    def revised(self, old: Result, new: Result) -> None:
        self.versions += 1
        self._note(old, new)

    def corrected(self, old: Result, interim: Result, final: Result) -> None:
        """A run that has been revised is judged once more."""
        self.changes -= Counter([(old.verdict, interim.verdict)])
        self.changed.pop(old.identity, None)
        self._note(old, final)

    def _note(self, old: Result, new: Result) -> None:
        if old.verdict != new.verdict:
            self.changes[old.verdict, new.verdict] += 1
            if len(self.changed) < _CHANGES_LISTED:
                self.changed[new.identity] = f"{named(new)}: from {old.verdict} to {new.verdict}"

    def _changes(self, change: str) -> Iterator[str]:
        total = self.changes.total()
        kinds = ", ".join(f"{n} from {old} to {new}" for (old, new), n in self.changes.most_common())
        yield f"{terminal.count(total, 'verdict')} {change}{f': {kinds}' if kinds else ''}."
        yield from (f"  {line}" for line in self.changed.values())
        if total > len(self.changed):
            yield f"  and {total - len(self.changed)} more"

    def _calibrations(self, made: str) -> Iterator[str]:
        if self.calibrations:
            yield f"{terminal.count(self.calibrations, 'calibration')} {made}."
        if self.archived_calibrations:
            yield (
                f"Of those, {self.archived_calibrations} older than the store's own records: "
                "on record, but not in use for new samples."
            )

    def of_import(self, instrument: str) -> Iterator[str]:
        verdicts = ", ".join(f"{self.verdicts[each]} {each}" for each in VERDICTS if self.verdicts[each])
        runs = terminal.count(self.verdicts.total(), "run")
        yield f"{instrument}: {runs} imported{f' ({verdicts})' if verdicts else ''}. Nobody was notified."
        if self.archived:
            yield f"Kept as history, on which neither new runs nor the trends rely: {self.archived}."
        yield from self._calibrations("made")
        if self.versions:
            yield f"{terminal.count(self.versions, 'run')} on record got a new version."
            yield from self._changes("changed")
        for number, what in (
            (self.known, "on record already"),
            (self.watched, "left to the running service, which watches that folder"),
            (self.ignored, "passed over as no export"),
        ):
            if number:
                yield f"{terminal.count(number, 'file')} {what}."

    def of_reprocessing(self, instrument: str, *, dry: bool) -> Iterator[str]:
        get = "would get" if dry else "got"
        yield f"{instrument}: {terminal.count(self.versions, 'run')} {get} a new version."
        if self.unchanged:
            yield f"{terminal.count(self.unchanged, 'run')} came out as on record."
        if self.standards:
            yield f"Standards of a recorded calibration stay as they are: {self.standards}."
        for method, number in self.other_methods.items():
            yield f"{terminal.count(number, 'run')} had been judged by another method, {method}."
        yield from self._changes("would change" if dry else "changed")
        yield from self._calibrations("would be made" if dry else "made")
