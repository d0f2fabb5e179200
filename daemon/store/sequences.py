"""Which injections belong to one sequence."""

import json
import zlib
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from itertools import islice

from sqlalchemy import ColumnElement, exists, func, or_, select

from eluwatch.config.method import Suitability
from eluwatch.daemon.store.database import Database
from eluwatch.daemon.store.listing import result_of
from eluwatch.daemon.store.schema import SUPERSEDED, alerts, methods, raisings, result_documents, results
from eluwatch.daemon.wire import Json
from eluwatch.processing.judgement import Verdict

LONGEST = 500
"""Injections in one sequence's report. A longer sequence is given in parts."""
_HEAD_BYTES = 2000
_BATCH = 250


@dataclass(frozen=True, kw_only=True)
class Entry:
    """A result, as far as it is known without decoding its peaks."""

    id: int
    instrument: str
    identity: str
    version: int
    happened: datetime
    recorded: datetime
    verdict: Verdict
    sha256: str | None
    software_version: str
    method_digest: str
    method: str
    sample: str
    batch: str
    dated: bool
    live: bool
    longest_pause: timedelta

    def after_pause(self, earlier: "Entry") -> bool:
        return self.dated and earlier.dated and self.happened - earlier.happened > self.longest_pause

    def continues(self, earlier: "Entry") -> bool:
        """The pipeline's rule, for neighbours from the same kind of source."""
        renamed = self.batch and earlier.batch and self.batch != earlier.batch
        return not renamed and not self.after_pause(earlier)


@dataclass
class Series:
    entries: list[Entry] = field(default_factory=list)
    """Oldest first."""
    part: bool = False
    """There are more injections than these."""


def _beyond(entry: Entry, *, older: bool) -> list[ColumnElement[bool]]:
    at, id = results.c.happened, results.c.id
    if older:
        return [at <= entry.happened, or_(at < entry.happened, id < entry.id)]
    return [at >= entry.happened, or_(at > entry.happened, id > entry.id)]


def _head(start: bytes) -> Json | None:
    """The fields before the channels. Decoding whole results would take a hundred times as long."""
    try:
        head, found, _ = zlib.decompressobj().decompress(start, _HEAD_BYTES).partition(b',"channels":')
        document: Json = json.loads(head + b"}") if found else {}
    except (zlib.error, ValueError):
        return None
    return document if document.keys() >= {"sample", "acquired", "live", "sequence", "method"} else None


class Sequences:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._pauses: dict[str, timedelta] = {}

    def of(self, result_id: int) -> Series | None:
        """The sequence of that result, in its latest versions. Of a long one, the part up to it."""
        if not 0 < result_id < 2**63 or not (asked := self._entries([results.c.id == result_id], 1)):
            return None
        run = self.versions(asked[0])[-1]
        earlier, later = (list(islice(self._neighbours(run, older), LONGEST)) for older in (True, False))
        if len(earlier) + len(later) < LONGEST:
            return Series([*reversed(earlier), run, *later])
        return Series([*reversed(earlier[: LONGEST - 1]), run], part=True)

    def recent(
        self, instrument: str, count: int, start: int | None = None
    ) -> tuple[list[Series], int | None]:
        """About `count` sequences, newest first, and the `start` of the next page if there is one."""
        conditions, newer = [results.c.instrument == instrument], {}
        if start is not None:
            first = self._entries([*conditions, results.c.id == start], 1)
            if not first:
                return [], None
            above = [*conditions, ~SUPERSEDED, *_beyond(first[0], older=False)]
            newer = {each.live: each for each in reversed(self._entries(above, 20, older=False))}
            conditions += [
                results.c.happened <= first[0].happened,
                or_(results.c.happened < first[0].happened, results.c.id <= start),
            ]
        found: list[Series] = []
        growing: dict[bool, Series] = {}  # A detector's runs and the exports are sequences apart.
        for seen, entry in enumerate(self._walk(conditions, older=True)):
            series, following = growing.get(entry.live), newer.get(entry.live)
            joined = following is not None and following.continues(entry)
            if series is None or not joined or len(series.entries) == LONGEST:
                if series and joined:
                    series.part = True
                other = growing.get(not entry.live)
                unfinished = other is not None and not other.entries[0].after_pause(entry)
                if seen >= LONGEST or (len(found) >= count and not unfinished):
                    if other and unfinished:
                        other.part = next(self._neighbours(other.entries[0], True), None) is not None
                    return found, entry.id
                found.append(series := Series(part=joined))
                growing[entry.live] = series
            series.entries.insert(0, entry)
            newer[entry.live] = entry
        return found, None

    def between(self, instrument: str, start: datetime, end: datetime, most: int) -> Series:
        """The first `most` injections from `start` until before `end`, whatever their sequences."""
        span = [results.c.instrument == instrument, results.c.happened >= start, results.c.happened < end]
        entries = self._entries([*span, ~SUPERSEDED], most + 1, older=False)
        return Series(entries[:most], part=len(entries) > most)

    def has_any(self, instrument: str) -> bool:
        with self._database.reading() as connection:
            return bool(connection.scalar(select(exists().where(results.c.instrument == instrument))))

    def versions(self, entry: Entry) -> list[Entry]:
        """Every result of that injection, oldest first."""
        run = [results.c.instrument == entry.instrument, results.c.identity == entry.identity]
        return sorted(self._entries(run, None, older=None), key=lambda each: each.version)

    def alert_ids(self, entries: Sequence[Entry], end: datetime, most: int) -> list[str]:
        """Oldest first: the alerts that any version of these injections raised, or that stood until `end`."""
        instrument, start = entries[0].instrument, entries[0].happened
        identities = {each.identity for each in entries}
        raised = select(alerts.c.id, alerts.c.number).join_from(raisings, alerts).join(results)
        raised = raised.where(results.c.instrument == instrument)
        own = raised.add_columns(results.c.identity).where(
            results.c.happened.between(start, entries[-1].happened)
        )
        stood = select(alerts.c.id, alerts.c.number).where(
            alerts.c.instrument == instrument,
            alerts.c.raised <= end,
            or_(alerts.c.cleared.is_(None), alerts.c.cleared >= start),
        )
        # Old exports are checked long after they ran, so an alert's own times do not say what it stood for.
        inherited = raised.add_columns(alerts.c.document).where(
            results.c.happened < start,
            alerts.c.raised > end,
            or_(alerts.c.cleared.is_(None), alerts.c.cleared >= min(each.recorded for each in entries)),
        )
        with self._database.reading() as connection:
            rows = [row[:2] for row in connection.execute(own) if row.identity in identities]
            rows += [row[:2] for row in connection.execute(stood.order_by(alerts.c.number).limit(most))]
            for row in connection.execute(inherited):
                if (seen := row.document.get("last_seen")) and datetime.fromisoformat(seen) >= start:
                    rows.append(row[:2])
        return [id for id, _ in sorted(set(rows), key=lambda row: row[1])][:most]

    def _neighbours(self, run: Entry, older: bool) -> Iterator[Entry]:
        """The rest of its sequence on one side, nearest first."""
        beside = [results.c.instrument == run.instrument, *_beyond(run, older=older)]
        with closing(self._walk(beside, older=older)) as walk:
            for entry in walk:
                earlier, later = (entry, run) if older else (run, entry)
                if later.after_pause(earlier) or (entry.live == run.live and not later.continues(earlier)):
                    return
                if entry.live == run.live:
                    yield (run := entry)

    def _walk(self, conditions: list[ColumnElement[bool]], *, older: bool) -> Generator[Entry, None, None]:
        entries = self._entries([*conditions, ~SUPERSEDED], _BATCH, older=older)
        while entries:
            yield from entries
            # The first bounds are left out, or the database might start its search from them.
            rest = [results.c.instrument == entries[-1].instrument, *_beyond(entries[-1], older=older)]
            entries = self._entries([*rest, ~SUPERSEDED], _BATCH, older=older)

    def _entries(
        self, conditions: list[ColumnElement[bool]], limit: int | None, *, older: bool | None = None
    ) -> list[Entry]:
        start = func.substr(result_documents.c.data, 1, _HEAD_BYTES).label("start")
        query = select(results, start).join_from(results, result_documents).where(*conditions).limit(limit)
        if older is not None:
            query = query.order_by(*(c.desc() if older else c for c in results.c["happened", "id"]))
        entries = []
        for row in self._database.rows(query):
            head = _head(row.start) or self._whole(row.id)
            entries.append(
                Entry(
                    id=row.id,
                    instrument=row.instrument,
                    identity=row.identity,
                    version=row.version,
                    happened=row.happened,
                    recorded=row.recorded,
                    verdict=row.verdict,
                    sha256=row.sha256,
                    software_version=row.software_version,
                    method_digest=row.method_digest,
                    method=head["method"],
                    sample=head["sample"],
                    batch=head["sequence"],
                    dated=head["acquired"] is not None,
                    live=head["live"],
                    longest_pause=self._pause(row.method_digest),
                )
            )
        return entries

    def _whole(self, result_id: int) -> Json:
        query = select(result_documents).where(result_documents.c.result_id == result_id)
        [row] = self._database.rows(query)
        return vars(result_of(self._database, row))

    def _pause(self, digest: str) -> timedelta:
        if digest not in self._pauses:
            with self._database.reading() as connection:
                settings = connection.scalar(select(methods.c.settings).where(methods.c.digest == digest))
            hours = (settings or {}).get("suitability", {}).get("sequence_gap_h")
            self._pauses[digest] = timedelta(hours=hours or Suitability().sequence_gap_h)
        return self._pauses[digest]
