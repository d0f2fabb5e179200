"""What other programs ask of the store: pages for the JSON API, and counts for Prometheus."""

from collections import Counter
from dataclasses import replace
from datetime import datetime
from typing import Any

from pydantic import TypeAdapter
from pydantic_core import to_json
from sqlalchemy import func, select

from eluwatch.daemon import wire
from eluwatch.daemon.store import listing, packing
from eluwatch.daemon.store.database import AnyRow, Conditions, Database
from eluwatch.daemon.store.schema import alerts, calibrations, messages, outbox, results
from eluwatch.daemon.store.store import Store
from eluwatch.daemon.wire import Json
from eluwatch.processing import Result
from eluwatch.processing.judgement import VERDICTS
from eluwatch.processing.result import Channel

_FEW = 500
_RESULT = TypeAdapter(Result)
_CHANNELS = TypeAdapter(tuple[Channel, ...])
_INTERNAL: dict[str, Any] = {"__all__": {"peaks": {"__all__": {"purity": {"reference"}}}}}
"""What `wire.injection_json` leaves out of the channels."""


def _page(database: Database, wanted: Conditions, limit: int, offset: int) -> list[bytes]:
    """Of injections. Their peaks are most of it, and go to JSON without becoming dicts."""
    written: dict[int, bytes] = {}

    def without_channels(database: Database, row: AnyRow) -> Result:
        try:
            result = _RESULT.validate_json(packing.inflate(row.data, row.format))
        except ValueError:  # The slow way takes a name with undecodable bytes, and explains damage.
            return listing.result_of(database, row)
        written[row.result_id] = _CHANNELS.dump_json(result.channels, exclude=_INTERNAL)
        return replace(result, channels=())

    texts = []
    for each in listing.injections_json(database, wanted, limit, offset, without_channels):
        own = each.pop("channels")
        channels = written.get(each["id"]) or to_json(own)
        texts.append(b'%b,"channels":%b}' % (to_json(each)[:-1], channels))
    return texts


class Feed:
    def __init__(self, store: Store) -> None:
        self._database = store.database

    def injections(
        self,
        instrument: str | None,
        sample: str | None,
        verdict: str | None,
        after_id: int | None,
        limit: int,
        offset: int,
    ) -> tuple[list[bytes], int]:
        """A page, each entry as JSON text, and how many there are in all."""
        wanted = listing.injections_where(instrument, sample, verdict)
        wanted += [results.c.id > after_id] if after_id else []
        # A rare sample takes a search of every row, which one pass then does for both page and count.
        ids = [row.id for row in self._database.rows(select(results.c.id).where(*wanted).limit(_FEW))]
        if len(ids) < _FEW:
            return _page(self._database, [results.c.id.in_(ids)], limit, offset), len(ids)
        return _page(self._database, wanted, limit, offset), self._database.count(results, wanted)

    def calibrations(
        self, instrument: str, number: int | None, limit: int, offset: int
    ) -> tuple[list[Json], int]:
        """A page, newest first, and how many there are in all."""
        wanted = [calibrations.c.instrument == instrument]
        wanted += [calibrations.c.number == number] if number else []
        page = select(calibrations).where(*wanted).order_by(calibrations.c.number.desc())
        found = (
            self._database.decoded(f"calibration {row.number}", wire.calibration_from_json, row.document)
            for row in self._database.rows(page.limit(limit).offset(offset))
        )
        return list(map(wire.calibration_json, found)), self._database.count(calibrations, wanted)

    def verdicts(self) -> Counter[tuple[str, str]]:
        """How many runs each instrument has of each verdict. A run counts once, by its latest version."""
        # Most pass, and an index counts all without reading them. So only the others are read.
        every = select(results.c.instrument, func.count()).group_by(results.c.instrument)
        # Found from their successors, which are few, and not by a search for a successor of every row.
        later = results.alias("later")
        earlier = select(results.c.verdict).where(
            results.c.instrument == later.c.instrument,
            results.c.identity == later.c.identity,
            results.c.version == later.c.version - 1,
        )
        replaced = select(later.c.instrument, earlier.scalar_subquery()).where(later.c.version > 1)
        with self._database.reading() as connection:
            counts = Counter({(instrument, "pass"): count for instrument, count in connection.execute(every)})
            for verdict in VERDICTS[1:]:
                for instrument, count in connection.execute(every.where(results.c.verdict == verdict)):
                    counts[instrument, verdict] = count
                    counts[instrument, "pass"] -= count
            counts.subtract((instrument, verdict) for instrument, verdict in connection.execute(replaced))
        return counts

    def open_alerts(self) -> Counter[tuple[str, str, str]]:
        """By instrument, kind and severity."""
        rows = self._database.rows(select(alerts.c.document).where(alerts.c.cleared.is_(None)))
        found = (listing.alert_of(self._database, row.document) for row in rows)
        return Counter((each.instrument, each.kind, each.severity) for each in found)

    def waiting(self) -> tuple[int, datetime | None]:
        """How many notifications have yet to reach their target, and when the oldest was written."""
        query = select(func.count(), func.min(messages.c.created)).select_from(outbox.join(messages))
        count, oldest = self._database.rows(query.where(outbox.c.state == "waiting"))[0]
        return count, oldest
