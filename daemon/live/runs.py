"""Takes finished live runs from disk to the store: names them, and joins each with its export."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path

import structlog

from eluwatch.config import Instrument
from eluwatch.daemon.instrument.recorder import Recorder
from eluwatch.daemon.live import twins
from eluwatch.daemon.live.acquisition import Acquisition
from eluwatch.daemon.live.assembly import assemble
from eluwatch.daemon.live.cutter import RUN_ID
from eluwatch.daemon.live.news import key_of
from eluwatch.daemon.live.samples import SampleList, changing
from eluwatch.daemon.live.spool import FINISHED, Header, read_header
from eluwatch.daemon.schedule.days import zone_of
from eluwatch.daemon.store import SignalDroppedError, Store, StoreError, Transaction, permit
from eluwatch.processing import Injection, Remark, Result, check

_EXPORTED = "live/exported"
_UNNAMED = "It has no name, so it is judged as a sample. Name it with `eluwatch live name`."
_SPOILT = key_of("run")

log = structlog.get_logger("eluwatch")


@dataclass(eq=False)
class _Finished:
    path: Path
    header: Header
    since: float


class Runs:
    """A StoreError passes through, and the run stays on disk for the next try."""

    def __init__(
        self,
        instrument: Instrument,
        acquisition: Acquisition,
        store: Store,
        recorder: Recorder,
        clock: Callable[[], float],
    ) -> None:
        self._instrument = instrument
        self._name = instrument.name
        self._acquisition = acquisition
        self._store = store
        self._recorder = recorder
        self._clock = clock
        self._zone = zone_of(instrument)
        self._waiting: list[_Finished] = []
        self._known: set[Path] = set()
        self._recorded = acquisition.recorded
        self._exported = bool(instrument.folders and store.state(self._name, _EXPORTED))
        """Whether the run before came as an export too, so that this one's is worth waiting for."""

    def look(self) -> None:
        paths = {*self._acquisition.folder.glob(f"*{FINISHED}"), *self._acquisition.left_over}
        for path in sorted(paths - self._known):
            try:
                self._waiting.append(_Finished(path, read_header(path), self._clock()))
            except (OSError, ValueError) as error:
                self._report(path, str(error))
            self._known.add(path)

    def is_to_come(self, header: Header) -> bool:
        """Whether the run has yet to be recorded. The store may have been away for all of it."""
        return header.takes_name and header.run_id not in self._recorded

    def give_name(self, header: Header) -> str:
        with self._store.transaction() as transaction, changing(transaction, self._name) as samples:
            return samples.give(header)

    def record_next(self, *, exports_queued: bool) -> bool:
        """False if none is due."""
        if not self._waiting:
            return False
        run = self._waiting[0]
        exports = self._starts(lambda result: not result.live and not result.identity.startswith(RUN_ID))
        awaited = self._exported and not twins.nearest_to(run.header.started, run.header.run_min, exports)
        if awaited and (exports_queued or self._clock() - run.since < 60 * self._instrument.export_wait_min):
            return False
        try:
            self._record(run, exports)
        except StoreError:
            raise
        except Exception as error:
            log.exception("A fault in eluwatch itself; please report it", file=str(run.path))
            self._report(run.path, f"eluwatch itself failed on it, with {type(error).__name__}")
            self._waiting.remove(run)
        return True

    def _starts(self, wanted: Callable[[Result], bool]) -> list[tuple[float, Result]]:
        return [(r.acquired.timestamp(), r) for r in self._recorder.results if r.acquired and wanted(r)]

    def _report(self, path: Path, reason: str) -> None:
        self._recorder.fault(
            _SPOILT,
            source=str(path),
            title="a live run could not be checked",
            message=f"the live run in {path} could not be checked ({reason}). Inject it again, and report "
            "the fault with that file and the log. It is tried again at each start until it is removed.",
        )

    def _load(self, run: _Finished) -> tuple[Injection, str]:
        with run.path.open("rb") as file:
            sha256 = hashlib.file_digest(file, "sha256").hexdigest()
        live = assemble(run.path, self._zone)
        return self._with_temperature(live), sha256

    def _with_temperature(self, injection: Injection, started: datetime | None = None) -> Injection:
        temperatures = self._acquisition.temperatures
        return temperatures.joined(injection, started) if temperatures else injection

    def _record(self, run: _Finished, exports: list[tuple[float, Result]]) -> None:
        live, sha256 = self._load(run)
        if self._store.count_content(self._name, sha256):  # The service stopped before it could tidy up.
            self._forget(run)
            return
        live = named(live, self.give_name(run.header))
        if twin := twins.nearest(live, exports):
            id, export_sha256 = self._store.latest_version(self._name, twin.identity)
            self._record_both(
                self._store.injection(id), export_sha256, run, live, sha256, lambda _: None, True
            )
            return

        def settle(transaction: Transaction) -> None:
            self._settle(transaction, run, exported=False)

        # One run in the detector's unit must not disturb trends that are kept in the export's.
        self._recorder.record(live, sha256, settle, notify=True, trends=not self._exported)
        self._exported = False
        self._forget(run)
        self._recorder.mended(_SPOILT)

    def _settle(self, transaction: Transaction, run: _Finished, *, exported: bool) -> None:
        with changing(transaction, self._name) as samples:
            samples.given.pop(run.header.run_id, None)
        transaction.set_state(self._name, _EXPORTED, exported)

    def _forget(self, run: _Finished) -> None:
        self._waiting.remove(run)
        self._recorded.append(run.header.run_id)
        permit.check()  # A successor may have listed the file, and will find that the store has it.
        with suppress(OSError):
            run.path.unlink()
            self._known.discard(run.path)
            if run.path in self._acquisition.left_over:
                self._acquisition.left_over.remove(run.path)

    def _record_both(
        self,
        export: Injection,
        export_sha256: str | None,
        run: _Finished,
        live: Injection,
        sha256: str,
        also: Callable[[Transaction], None],
        notify: bool,
    ) -> None:
        """The live signal is kept as a version that the export supersedes at once, so it raises nothing."""
        export, method = twins.joined(export, live), self._instrument.method
        live = replace(named(live, live.sample or export.sample), run_id=export.identity)
        result = replace(check(live, method), sec=None)

        def before(transaction: Transaction) -> None:
            also(transaction)
            transaction.add_result(self._name, live, result, method, sha256, datetime.now(UTC))
            self._settle(transaction, run, exported=True)

        self._recorder.record(export, export_sha256, before, notify=notify)
        self._exported = True
        self._forget(run)

    def record_export(
        self, injection: Injection, sha256: str | None, also: Callable[[Transaction], None], *, notify: bool
    ) -> None:
        """In place of the recorder's `record`."""
        self.look()
        if run := twins.nearest(injection, ((each.header.started, each) for each in self._waiting)):
            try:
                live, live_sha256 = self._load(run)
            except (OSError, ValueError):
                pass  # It is reported in its turn.
            else:
                live = named(live, self.give_name(run.header))
                export = self._with_temperature(injection, live.acquired)
                self._record_both(export, sha256, run, live, live_sha256, also, notify)
                return

        def is_same(result: Result) -> bool:
            again = (result.acquired, result.sample) == (injection.acquired, injection.sample)
            return result.live or again

        twin = twins.nearest(injection, self._starts(is_same))
        versions = self._store.versions(self._name, twin.identity) if twin else []
        seen = next((id for id in reversed(versions) if self._store.result(id).live), None)
        if twin is None or seen is None:
            self._recorder.record(self._with_temperature(injection), sha256, also, notify=notify)
            return
        identity = twin.identity if twin.identity.startswith(RUN_ID) else injection.identity
        try:
            live = self._store.injection(seen)
        except SignalDroppedError:
            self._recorder.record(replace(injection, run_id=identity), sha256, also, notify=notify)
            return
        export = self._with_temperature(
            replace(twins.joined(injection, live), run_id=identity), live.acquired
        )

        def remember(transaction: Transaction) -> None:
            also(transaction)
            transaction.set_state(self._name, _EXPORTED, True)

        self._recorder.record(export, sha256, remember, notify=notify)
        self._exported = True

    def rename(self, result_id: int, sample: str) -> str:
        """Raises ValueError with a sentence."""
        row = self._store.injection_json(result_id)
        if row is None:
            raise ValueError(f"There is no injection {result_id}.")
        id, sha256 = self._store.latest_version(self._name, row["identity"])
        injection = self._store.injection(id)
        if not injection.live:
            raise ValueError(
                "Its name comes from its export. Correct it in the data system, and export again."
            )
        if injection.sample != sample:
            self._recorder.record(named(injection, sample), sha256, notify=True, trends=False)
            id, _ = self._store.latest_version(self._name, injection.identity)
        result = self._store.result(id)
        self._recorder.recheck_after(result.identity)
        return f"{result.label} is judged as a {result.role}: {result.verdict}. It is now injection {id}."

    def name_of(self, run_id: str) -> str | None:
        return SampleList.of(self._store, self._name).given.get(run_id) or None


def named(live: Injection, sample: str) -> Injection:
    remarks = [each for each in live.remarks if each.topic != "name"]
    return replace(live, sample=sample, remarks=(*remarks, *([] if sample else [Remark("name", _UNNAMED)])))
