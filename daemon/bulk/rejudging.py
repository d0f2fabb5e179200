"""`eluwatch reprocess`: stored injections under today's method, each by the runs around it."""

import math
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from functools import partial

from eluwatch.config import Method
from eluwatch.daemon import wire
from eluwatch.daemon.bulk.job import Job
from eluwatch.daemon.bulk.ledger import Ledger
from eluwatch.daemon.bulk.present import Present, keep_service_out, working_folder
from eluwatch.daemon.bulk.replay import WAITS, Replay, leave_nothing_due
from eluwatch.daemon.bulk.tally import Tally, named
from eluwatch.daemon.bulk.tasks import Prepared, prepare_stored
from eluwatch.daemon.bulk.workshop import failure
from eluwatch.daemon.display import terminal
from eluwatch.daemon.pipeline import HISTORY_LENGTH, ForgottenError
from eluwatch.daemon.schedule.days import zone_of
from eluwatch.daemon.store import StoreAwayError, StoreError
from eluwatch.daemon.store.audit import os_user
from eluwatch.daemon.store.backlog import Entry
from eluwatch.drivers import ReadError
from eluwatch.processing import Result
from eluwatch.processing.edits import standing
from eluwatch.processing.naming import MAX_PLOT

_CHECKPOINT = "reprocess"
_PAUSE_WITHIN_SET_H = 24


class _LeftError(Exception):
    """Why a run stays as it is."""


def _is_same(old: Result, new: Result) -> bool:
    if old.method_version != new.method_version:
        return False
    # As JSON, in which a figure that is not a number equals itself.
    new = replace(new, tracked=old.tracked, archived=old.archived)
    return wire.result_to_json(old) == wire.result_to_json(new)


def _moved(settings: wire.Json, method: Method) -> set[str]:
    """The peaks that are now sought elsewhere. Where they were found before must not overrule that."""
    before = {peak["name"]: (peak["retention_min"], peak.get("window_min")) for peak in settings["peaks"]}
    return {p.name for p in method.peaks if before.get(p.name) != (p.retention_min, p.window_min)}


@dataclass(frozen=True)
class Reprocessing(Job):
    since: datetime | None = None
    before: datetime | None = None
    dry: bool = False

    def run(self, tally: Tally) -> None:
        station, store, instrument = self.station, self.store, self.instrument
        with ExitStack() as stack, ExitStack() as lock:
            if not self.dry:
                stack.enter_context(working_folder(station, instrument))
            alone = self.dry or keep_service_out(lock, station, store, instrument)
            ledger, present = Ledger(store, instrument, os_user(), dry=self.dry), Present(store, instrument)
            task = [instrument.method.version, str(self.since), str(self.before)]
            saved = store.state(instrument.name, _CHECKPOINT) or {}
            resumed = saved.get("task") == task
            # What an interrupted attempt has recorded is done. What it has left is named again.
            began = datetime.fromisoformat(saved["began"]) if resumed else None
            runs = store.backlog.runs(instrument.name, self.since, self.before, recorded_before=began)
            checkpoint = {"task": task, "began": (began or datetime.now(UTC)).isoformat()}
            horizon = math.inf if present.empty else present.horizon
            recent = sum(each.happened.timestamp() >= horizon for each in runs)
            if recent and not alone:
                tally.refusal = self._stop_first(recent, horizon, older=len(runs) > recent)
                return
            if not recent:
                lock.close()
            if not runs and not resumed:
                when = " in that time" if self.since or self.before else ""
                tally.refusal = f"{instrument.name} has no run on record{when}."
                return
            if runs and not self.dry:
                store.audit.settings_loaded(station, os_user(), f"Reprocessing: {self.reason}")
                what = f"{terminal.count(len(runs), 'run')} of {instrument.name}"
                details = {"since": self.since, "before": self.before, "method": instrument.method.version}
                store.audit.add("reprocessing started", os_user(), what, self.reason, details)
            ledger.beside_service = not recent
            ledger.also = lambda transaction: transaction.set_state(instrument.name, _CHECKPOINT, checkpoint)
            _Pass(self, ledger, tally, horizon).through(runs)
            if not self.dry:
                if alone and (recent or resumed):
                    but = () if resumed else present.due
                    leave_nothing_due(store, instrument, ledger, tally, self.reason, but)
                with store.transaction() as transaction:
                    transaction.set_state(instrument.name, _CHECKPOINT, {})

    def _stop_first(self, recent: int, horizon: float, *, older: bool) -> str:
        day = datetime.fromtimestamp(horizon, UTC).astimezone(zone_of(self.instrument)).date()
        beside = f" Older runs can be done beside it, with --until {day - timedelta(days=1)}."
        return (
            f"Nothing was changed. The service of {self.instrument.name} is running, and judges new runs by "
            f"{recent} of these. Stop the service, give the same command again, and start the service."
            f"{beside if older else ''}"
        )


class _Pass:
    def __init__(self, job: Reprocessing, ledger: Ledger, tally: Tally, horizon: float) -> None:
        self._job, self._ledger, self._tally, self._horizon = job, ledger, tally, horizon
        self._store, self._name, self._method = job.store, job.instrument.name, job.instrument.method
        self._replays: dict[bool, Replay] = {}
        self._moved: dict[str, set[str]] = {}
        self._done: dict[str, Result] = {}
        """What the latest runs that have been revised were before."""
        calibrations = self._store.calibrations(self._name) if self._method.sec else []
        self._standards = {s.origin.identity for each in calibrations for s in each.standards}

    def through(self, runs: list[Entry]) -> None:
        def tasks() -> Iterator[tuple[Entry, Callable[[], Prepared | None], int]]:
            for entry in runs:
                stored = self._store.backlog.packed_signal(entry.id)
                yield entry, partial(prepare_stored, self._method, stored), len(stored[0]) if stored else 0

        with self._job.progress("Judging again", len(runs)) as advance:
            for entry, prepared in self._job.workshop.on_signals(tasks()):
                self._take(entry, prepared)
                self._ledger.commit_if_full()
                advance(1)
        self._ledger.commit()

    def _replay_at(self, entry: Entry) -> Replay:
        is_old = entry.happened.timestamp() < self._horizon
        if is_old not in self._replays:
            self._ledger.commit()
            self._replays = {is_old: Replay(self._store, self._job.instrument, with_archive=is_old)}
        replay = self._replays[is_old]
        replay.now = entry.happened
        replay.go_to(entry.happened)
        if sec := self._method.sec:
            replay.look_ahead(entry.happened, timedelta(hours=max(sec.marker_age_h, _PAUSE_WITHIN_SET_H)))
        return replay

    def _take(self, entry: Entry, prepared: Prepared | ReadError | None) -> None:
        replay, label = self._replay_at(entry), f"Result {entry.id}"
        try:
            old = replay.latest_of(entry.identity) or self._store.result(entry.id)
            label = f"{named(old)}, result {entry.id}"
            if old.identity in self._standards:
                self._tally.standards += 1
                return
            if prepared is None:
                raise _LeftError("its signal is no longer kept.")
            if isinstance(prepared, ReadError):
                raise _LeftError(prepared.reason)
            self._judge(replay, entry, old, prepared)
        except StoreAwayError:
            raise
        except (_LeftError, ForgottenError, StoreError) as error:
            self._tally.left.append(f"{label}: {error}")
        except Exception as error:
            self._tally.left.append(str(failure(label, error)))

    def _judge(self, replay: Replay, entry: Entry, old: Result, prepared: Prepared) -> None:
        when, tally = entry.happened, self._tally
        if replay.latest_of(old.identity) is None:  # Archived, and without a time.
            replay.pipeline.remember(old, partial(self._store.injection, entry.id))
        if self._method.sec:
            replay.offer_calibrations(
                lambda since, each: (
                    each.archived and not each.valid_from
                    if old.archived and not old.acquired
                    else since <= (when + WAITS if each.valid_from else when)
                ),
                used=old.sec.calibration if old.sec else None,
            )
        if old.method_version not in self._moved:
            self._moved[old.method_version] = _moved(self._store.method_settings(entry.id), self._method)
        outcome = replay.pipeline.process(
            prepared.injection,
            trends=False,
            outlines=prepared.outlines,
            moved=self._moved[old.method_version],
        )
        new = outcome.result
        assert new is not None
        if old.max_plot_nm != new.max_plot_nm and any(e.channel == MAX_PLOT for e in standing(old.edits)):
            raise _LeftError(
                "limits were set by hand on its MaxPlot, whose wavelengths the method has changed."
            )
        if _is_same(old, new):
            tally.unchanged += 1
            return
        if old.method != new.method:
            tally.other_methods[old.method] += 1
        replay.revise(self._ledger, tally, self._job.reason, old, outcome, prepared, entry.sha256)
        if new.sec:
            self._done[old.identity] = old
            if len(self._done) > HISTORY_LENGTH:
                del self._done[next(iter(self._done))]
            replay.revisit(tally, lambda due: due.identity in self._done, partial(self._again, replay))

    def _again(self, replay: Replay, due: Result) -> None:
        """It has waited for markers or a calibration that only today's method finds. It counts once."""
        first, unseen = self._done[due.identity], Tally()
        replay.judge_again(self._ledger, unseen, self._job.reason, due)
        final = replay.latest_of(due.identity)
        assert final is not None
        self._tally.corrected(first, due, final)
        self._tally.calibrations += unseen.calibrations
        self._tally.archived_calibrations += unseen.archived_calibrations
