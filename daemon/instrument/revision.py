"""What a change to one run's integration would do to it, and to the runs that rely on it."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache

from eluwatch.config import Instrument, Method
from eluwatch.daemon.pipeline import HISTORY_LENGTH, Pipeline
from eluwatch.daemon.store import SignalDroppedError, Store
from eluwatch.processing import Edit, Injection, Result
from eluwatch.processing.edits import standing
from eluwatch.processing.evaluate import signals
from eluwatch.processing.naming import MAX_PLOT
from eluwatch.processing.sec.choice import between
from eluwatch.processing.sec.records import Calibration

_OLDEST = 100
"""Of a full memory, so many may rely on standards and markers that have left it."""


class RefusedError(ValueError):
    """The message tells the analyst why, and what to do."""


class SupersededError(RefusedError):
    def __init__(self, latest_id: int) -> None:
        super().__init__(
            f"This injection has a newer version, number {latest_id}, so nothing was changed. "
            "Look at that one, and reprocess it if it still needs it."
        )
        self.latest_id = latest_id


@dataclass(frozen=True)
class Revision:
    result_id: int
    edit: Edit
    injection: Injection
    """With the edit."""
    old: Result
    new: Result
    others: tuple[tuple[Result, Result], ...]
    """Each run that is judged otherwise for it, as it is and as it will be."""
    cautions: tuple[str, ...]
    seen: tuple[Result, ...]
    """The instrument's results on which all this rests."""


def figures(result: Result) -> str:
    """Equal for two evaluations that found the same. It is text, since no NaN equals itself."""
    sec = result.sec and replace(result.sec, made=None)
    return repr((result.channels, sorted(map(repr, result.checks)), result.response_lines, sec))


def _pipeline(
    instrument: Instrument,
    results: Sequence[Result],
    load: Callable[[str], Injection],
    calibrations: Sequence[Calibration],
) -> Pipeline:
    pipeline = Pipeline(instrument.name, instrument.method)
    pipeline.restore(list(enumerate(results)), (), lambda index: load(results[index].identity))
    pipeline.calibrations = tuple(calibrations)
    return pipeline


def _uses(calibration: Calibration, identity: str) -> bool:
    return any(
        identity in (each.origin.identity, each.markers and each.markers.origin.identity)
        for each in calibration.standards
    )


def require_open(instrument: Instrument, store: Store, results: Sequence[Result], result_id: int) -> Result:
    """The stored result, or RefusedError if no change to it could be judged rightly."""
    old, method = store.result(result_id), instrument.method
    if (latest := store.latest_version(instrument.name, old.identity)[0]) != result_id:
        raise SupersededError(latest)
    if old.from_vendor:
        raise RefusedError(
            "Its export has only the data system's peak table, so there is no signal to set limits on. "
            "Reprocess it in the data system, or export it with its chromatogram."
        )
    if dropped := store.why_dropped(result_id):
        raise RefusedError(f"{dropped} Reprocess it in the data system.")
    if old.broken:
        raise RefusedError(
            "Its signal has a gap that could hide a peak. No limits mend that: inject it again."
        )
    if (old.method, old.method_version) != (method.name, method.version):
        raise RefusedError(
            f"It was judged by version {old.method_version} of the method {old.method}, and the instrument "
            f"now has version {method.version} of {method.name}. Reprocessing would change more than the "
            "limits. Put the earlier method back first, or inject it again."
        )
    place = next((at for at, each in enumerate(results) if each.identity == old.identity), None)
    if place is None or (len(results) >= HISTORY_LENGTH and _is_cut_off(instrument, results, place)):
        raise RefusedError(
            f"It is too old. eluwatch keeps an instrument's latest {HISTORY_LENGTH} injections in mind, and "
            "those that this one was judged against may not be among them. Reprocess it in the data system."
        )
    if method.sec:
        _require_no_calibration(old, store.calibrations(instrument.name))
    return old


def _is_cut_off(instrument: Instrument, results: Sequence[Result], place: int) -> bool:
    run, pipeline = results[place], Pipeline(instrument.name, instrument.method)
    earlier = [each for each in results[:place] if each.live == run.live]
    return place < _OLDEST or len(pipeline.sequence_before(earlier, run)) == len(earlier) > 0


def _require_no_calibration(run: Result, calibrations: Sequence[Calibration]) -> None:
    """A calibration never changes, since masses have been reported by it."""
    own = [each for each in calibrations if _uses(each, run.identity)]
    if fixed := [each for each in own if each.accepted or run.role == "marker"]:
        raise RefusedError(
            f"Calibration {fixed[-1].number} was made from this injection, and a calibration never changes. "
            "To calibrate with other limits, set window_min in the method, and inject the standards again."
        )
    for each in calibrations if run.role == "calibrant" else ():
        is_later = between(run.acquired, each.valid_from).total_seconds() > 0
        if each.accepted and (is_later or (own and each.number > own[0].number)):
            raise RefusedError(
                f"Calibration {each.number} has been accepted since, so this standard no longer counts."
            )


def _signed(edit: Edit, injection: Injection, old: Result) -> Edit:
    """Bound to the trace on which it is made."""
    if edit.action == "automatic":
        if not standing(old.edits):
            raise RefusedError("Its integration is automatic already.")
        return edit
    trace = signals(injection, old.max_plot_nm).get(edit.channel)
    if trace is None or edit.limits_min is None:
        raise RefusedError(f"This injection has no channel called {edit.channel}.")
    (start, end), first, last = edit.limits_min, float(trace.time_min[0]), float(trace.time_min[-1])
    # The page shows times to three decimals.
    if not all(first - 0.001 <= each <= last + 0.001 for each in (start, end)):
        raise RefusedError(f"The limits must lie within the run, from {first:.3f} to {last:.3f} min.")
    if not start < end:
        raise RefusedError(f"The start, {start:g} min, must come before the end, {end:g} min.")
    return replace(edit, limits_min=(max(start, first), min(end, last)), signal=trace.digest)


def _require_effect(edit: Edit, before: Result, new: Result) -> None:
    channel = new.channel(edit.channel)
    limits = [(peak.start_min, peak.end_min) for peak in (channel.peaks if channel else ()) if peak.manual]
    if edit.action == "set" and edit.limits_min not in limits:
        raise RefusedError(
            "These limits give no peak: they hold too few points or only noise"
            f"{', or lie within the polymer' * bool(new.sec)}. Set one on either side of the peak."
        )
    if edit.action == "remove" and edit.limits_min in [
        (peak.start_min, peak.end_min) for peak in (channel.peaks if channel else ())
    ]:
        raise RefusedError("That peak cannot be removed. Set its limits instead.")
    if edit.action != "automatic" and figures(before) == figures(new):
        raise RefusedError("That would change nothing.")


def _turned_over(edit: Edit, old: Result, new: Result) -> Iterator[str]:
    """A limit on a peak's flank puts the baseline above the signal, and the dip below it becomes the peak."""
    was, now = old.channel(edit.channel), new.channel(edit.channel)
    if edit.action != "set" or was is None or now is None:
        return
    for peak in (each for each in now.peaks if (each.start_min, each.end_min) == edit.limits_min):
        met = [each for each in was.peaks if each.start_min < peak.end_min and peak.start_min < each.end_min]
        largest = max(met, key=lambda each: abs(each.area), default=None)
        if largest and largest.area * peak.area < 0:
            sign, side = ("negative", "above") if peak.area < 0 else ("positive", "below")
            yield (
                f"These limits give a {sign} area, unlike the peak at {largest.retention_min:.2f} min as it "
                f"is now: their baseline lies {side} the signal. Move the limits out to the foot of the "
                "peak, or keep the baseline, with drop lines."
            )


def _sways_samples(method: Method, old: Result, new: Result) -> bool:
    """Whether a later sample may be judged otherwise. Evaluating each to find out takes seconds."""

    def read_by_samples(result: Result) -> object:
        named = [(each.name, peak.name) for each in result.channels for peak in each.peaks if peak.name]
        checks = result.checks if result.role == "standard" else ()
        return named, [(each.id, each.verdict in ("fail", "inconclusive") and repr(each)) for each in checks]

    # Masses, amounts, spectra and a blank's peaks reach samples as figures, and not only as verdicts.
    if method.sec or method.levels or new.channel(MAX_PLOT) or new.role not in ("standard", "sample"):
        return True
    return read_by_samples(old) != read_by_samples(new)


def _candidates(pipeline: Pipeline, new: Result) -> Iterator[Result]:
    """Every run that may have read a figure of this one, oldest first."""
    sequence = {each.identity for each in pipeline.rest_of_sequence(new.identity)}
    results = list(pipeline.results)
    place = next(at for at, each in enumerate(results) if each.identity == new.identity)
    # Samples rely on the latest standards; masses on markers and tests, and on replicates of any day.
    reaches = new.role == "standard"
    for at, each in enumerate(results):
        markers = each.sec and each.sec.markers
        if at < place and markers and markers.origin.identity == new.identity:
            yield each
        elif at > place:
            reaches &= each.identity in sequence or each.role != "standard" or each.live != new.live
            alike = each.sample.casefold() == new.sample.casefold()
            of_mass = each.sec and (alike or new.role in ("marker", "performance", "calibrant"))
            if each.identity in sequence or reaches or of_mass:
                yield each


def revise(
    instrument: Instrument,
    store: Store,
    results: Sequence[Result],
    result_id: int,
    edit: Edit,
    *,
    alone: bool = False,
) -> Revision:
    """Stores nothing, so any thread may call it. `alone` leaves out the other runs. Raises RefusedError."""
    seen, method = tuple(results), instrument.method
    old = require_open(instrument, store, seen, result_id)

    @cache
    def load_blank(identity: str) -> Injection:
        return load(identity)

    def load(identity: str) -> Injection:
        try:
            return store.injection(store.latest_version(instrument.name, identity)[0])
        except SignalDroppedError as error:
            raise RefusedError(f"Another injection is needed to judge this change. {error}") from None

    stored = replace(store.injection(result_id), edits=old.edits)
    edit = _signed(edit, stored, old)
    injection = replace(stored, edits=(*old.edits, edit))
    calibrations = store.calibrations(instrument.name)
    without, changed = (_pipeline(instrument, seen, load_blank, calibrations) for _ in range(2))
    before, outcome = without.process(stored, trends=False).result, changed.process(injection, trends=False)
    assert before is not None and outcome.result is not None
    new = outcome.result
    _require_effect(edit, before, new)
    changed.commit(outcome)

    cautions, others, stale = list(_turned_over(edit, old, new)), [], 0
    sways = _sways_samples(method, old, new)
    if before.verdict != old.verdict or repr(before.channels) != repr(old.channels):
        cautions.append(
            "Not every difference comes from this change: injections, a calibration or a release of eluwatch "
            "have come since it was judged."
        )
    for each in () if alone else _candidates(changed, new):
        if each.broken or any(_uses(one, each.identity) for one in changed.calibrations):
            continue
        if each.method_version != method.version:
            stale += 1
            continue
        if each.role == "sample" and not sways:
            continue
        signal = load(each.identity)
        again = changed.process(signal, trends=False)
        assert again.result is not None
        if figures(again.result) == figures(each) or (again.result.sec and again.result.sec.made):
            continue
        anyway = without.process(signal, trends=False).result
        if anyway is not None and figures(anyway) != figures(again.result):
            changed.commit(again)
            others.append((each, again.result))
            sways |= _sways_samples(method, each, again.result)
    if stale:
        cautions.append(f"Later injections under another version of the method ({stale}) stay as they are.")
    return Revision(result_id, edit, injection, old, new, tuple(others), tuple(cautions), seen)
