"""The audit trail: who did what, when and why."""

import getpass
import os
from collections.abc import Generator, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from itertools import islice

from sqlalchemy import ColumnElement, Text, func, select, type_coerce

from eluwatch.config import Station
from eluwatch.daemon.schedule.days import midnight
from eluwatch.daemon.store import audit_settings
from eluwatch.daemon.store.audit_chain import ENTRIES, Entry, append, entry_of, trail
from eluwatch.daemon.store.audit_chain import SERVICE as SERVICE
from eluwatch.daemon.store.audit_verify import Verification
from eluwatch.daemon.store.database import Database

_AT_ONCE = 200
_MOST_PROBLEMS = 1000


def os_user() -> str:
    """Who signs what is done with a command."""
    try:
        account = getpass.getuser()
    except (OSError, KeyError, ImportError):
        return "unknown"
    if (person := os.environ.get("SUDO_USER", account)) != account:
        return f"{person} (as {account})"
    # An installed service has an account of this name, and a person's command must not pass for its work.
    return f"{account} (computer account)" if account == SERVICE else account


@dataclass(frozen=True)
class Search:
    """`who` and `text` are any part. Days are by this computer's clock, and both are included."""

    action: str = ""
    instrument: str = ""
    who: str = ""
    text: str = ""
    since: str = ""
    until: str = ""

    def conditions(self) -> list[ColumnElement[bool]]:
        """Raises ValueError with a sentence."""
        found = [trail.c[name] == v for name in ("action", "instrument") if (v := getattr(self, name))]
        if self.who:
            found.append(trail.c.who.icontains(self.who, autoescape=True))
        if self.text:
            what, why = (each.icontains(self.text, autoescape=True) for each in trail.c["what", "why"])
            found.append(what | why)
        if self.since:
            found.append(trail.c.made >= midnight(self.since))
        if self.until:
            found.append(trail.c.made < midnight(self.until, 1))
        return found


class Audit:
    def __init__(self, database: Database) -> None:
        self._database = database

    def add(
        self, action: str, who: str, what: str, why: str = "", details: Mapping[str, object] | None = None
    ) -> None:
        """For what changes nothing else in the store. Otherwise use `Transaction.audit`."""
        with self._database.writing() as connection:
            append(connection, action, who, what, why, details)

    def settings_loaded(self, station: Station, who: str, why: str) -> None:
        """Records the station's settings, and each instrument's method, if they differ from the last."""
        with self._database.writing() as connection:
            audit_settings.record_versions(connection, station, who, why)

    def page(
        self, search: Search, limit: int, *, older: int | None = None, newer: int | None = None
    ) -> list[Entry]:
        """Newest first: the latest, or those just below the number `older` or just above `newer`."""
        query, number = ENTRIES.query.where(*search.conditions()).limit(limit), trail.c.number
        if newer is not None:
            query = query.where(number > newer).order_by(number)
        else:
            query = (query if older is None else query.where(number < older)).order_by(number.desc())
        with self._database.reading() as connection:
            found = [entry_of(row) for row in ENTRIES.rows(connection, query)]
        return found if newer is None else found[::-1]

    def entries(self, search: Search | None = None) -> Iterator[Entry]:
        """Newest first."""
        older = None
        while found := self.page(search or Search(), _AT_ONCE, older=older):
            older = found[-1].number
            yield from found

    def actions(self) -> list[str]:
        """Those that occur."""
        # From one to the next through the index, where DISTINCT would read years of entries.
        column = type_coerce(trail.c.action, Text)
        query, found = select(func.min(column)), [""]
        with self._database.reading() as connection:
            while isinstance(action := connection.scalar(query.where(column > found[-1])), str):
                found.append(action)
        return found[1:]

    def entry(self, number: int) -> Entry | None:
        found = self.page(Search(), 1, older=number + 1) if 0 < number < 2**62 else []
        return next((each for each in found if each.number == number), None)

    def head(self) -> str | None:
        """None while the trail is empty."""
        return next((each.head for each in self.page(Search(), 1)), None)

    def problems(self, verification: Verification) -> Generator[str, None, None]:
        """It holds up no writer."""
        with self._database.reading(long=True) as connection:
            yield from verification.problems(connection)

    def verify(self, heads: Sequence[str] = ()) -> list[str]:
        """The problems, up to a thousand. None means that the trail and its records agree."""
        with closing(self.problems(Verification(heads))) as problems:
            return list(islice(problems, _MOST_PROBLEMS))
