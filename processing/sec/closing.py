"""A marker injection closes the samples before it. If retention had moved when they ran, they are wrong."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import timedelta
from functools import lru_cache
from typing import get_args

import numpy as np

from eluwatch.config import Sec
from eluwatch.config.sec import MassFigure
from eluwatch.processing.history import History
from eluwatch.processing.judgement import Check
from eluwatch.processing.result import Result
from eluwatch.processing.sec.calibrate import existing_curve
from eluwatch.processing.sec.choice import between
from eluwatch.processing.sec.compare import AGREEMENT_PERCENT, moved
from eluwatch.processing.sec.curve import ln_mass, position
from eluwatch.processing.sec.records import Calibration, Curve, Markers, Mass
from eluwatch.processing.sec.saying import listed, said

_ID = "marker_shift"
_CLOSES_WITHIN = timedelta(hours=8)
"""Of the last sample. A later marker injection opens another day's work."""
_SCATTER_PERCENT = AGREEMENT_PERCENT["mw"]
_FAR_PERCENT = 2 * _SCATTER_PERCENT
"""Twice what one injection may scatter, since it is the difference of two."""


@dataclass(frozen=True)
class _Shift:
    sample: Result
    then: Markers
    now: Markers
    percent: float
    """What the later markers would do to the mass at the sample's apex."""
    matters: bool

    @property
    def in_words(self) -> str:
        later = 100 * (self.now.total_min / self.then.total_min - 1)
        return (
            f"tt has moved by {later:+.2f} % since {self.then.origin.label}, "
            f"which is {self.percent:+.1f} % in mass."
        )


def shift_warning(result: Result) -> Check | None:
    """Of a sample that is in doubt, or of the marker injection that says so."""
    return next((check for check in result.checks if check.id == _ID and check.verdict != "pass"), None)


def _own_markers(result: Result) -> Markers | None:
    return result.sec.markers if result.role == "marker" and result.sec else None


def _closed(now: Markers, since: Sequence[Result]) -> list[Result] | None:
    """Those samples among `since` that earlier markers serve. None if these markers come too late to tell."""
    samples = [
        each
        for each in since
        if each.role == "sample" and each.sec and each.sec.markers and (each.polymer or each.sec.waiting)
        and each.sec.markers.origin.identity != now.origin.identity
    ]  # fmt: skip
    late = samples and between(samples[-1].acquired, now.origin.acquired) > _CLOSES_WITHIN
    return None if late else samples


@lru_cache(maxsize=4096)  # Every marker injection makes the pipeline look at all the samples in its mind.
def _change_percent(curve: Curve, x_then: float, x_now: float) -> float:
    then, now = ln_mass(curve, np.array([x_then, x_now]))
    return 100 * float(np.expm1(now - then))


def _takes_out(mass: Mass, percent: float, sec: Sec) -> bool:
    """Whether a figure would leave its limits, although its whole interval lies within them."""
    for figure in get_args(MassFigure):
        limit, interval = getattr(sec.product, figure, None), mass.uncertainty.get(figure)
        if limit and interval and figure != "dispersity":
            other = getattr(mass, figure) * (1 + percent / 100)
            inside = limit.accepts(interval.low) and limit.accepts(interval.high)
            if inside and not limit.accepts(other):
                return True
    return False


def _shift(sample: Result, now: Markers, calibrations: Sequence[Calibration], sec: Sec) -> _Shift | None:
    """None without masses, or without the curve that gave them."""
    assert sample.sec is not None and sample.sec.markers is not None
    then, number, peak = sample.sec.markers, sample.sec.calibration, sample.polymer
    fits = (each.fit for each in reversed(calibrations) if each.number == number)
    fit = next(fits, None) if number else existing_curve(sec.curve, sec)
    if fit is None or peak is None or peak.mass is None:
        return None
    apex_min = np.array([peak.retention_min])
    x_then, x_now = (float(position(fit.curve, t, then)[0]) for t in (apex_min, moved(apex_min, now, then)))
    percent = _change_percent(fit.curve, x_then, x_now)
    size = abs(percent)
    matters = size > _FAR_PERCENT or (size > _SCATTER_PERCENT and _takes_out(peak.mass, percent, sec))
    return _Shift(sample, then, now, percent, matters)


def _shifts(
    samples: Sequence[Result], now: Markers, calibrations: Sequence[Calibration], sec: Sec
) -> list[_Shift]:
    return [shift for sample in samples if (shift := _shift(sample, now, calibrations, sec))]


def on_marker(now: Markers, history: History, sec: Sec) -> Iterator[Check]:
    """It raises the one alert. A failed marker injection in between has closed nothing."""
    before = history.before
    start = next((at + 1 for at in reversed(range(len(before))) if _own_markers(before[at])), 0)
    if (samples := _closed(now, before[start:])) is None:
        return
    shifts = _shifts(samples, now, history.calibrations, sec)
    doubted = [each for each in shifts if each.matters]
    if doubted:
        shift = max(doubted, key=lambda each: abs(each.percent))
        names = listed([each.sample.label for each in doubted])
        message = f"{shift.in_words} That puts in doubt the samples since then: {names}."
        advice = "If it moved before they ran, their masses are that far off. Inject them again."
        yield said(_ID, "warn", message, advice, value=shift.percent, kind="drift", alert=True)
    elif shifts:
        yield said(_ID, "pass", shifts[-1].in_words, value=shifts[-1].percent, kind="drift")
    elif any(each.accepted for each in history.calibrations):
        yield said(_ID, "pass", "No sample has been read by the markers before these.", kind="drift")


def on_sample(sample: Result, history: History, sec: Sec) -> Iterator[Check]:
    """Nothing unless it is in doubt, so that a quiet marker injection makes no new version of any sample."""
    later = history.later
    end, now = next(((at, m) for at, each in enumerate(later) if (m := _own_markers(each))), (0, None))
    if now is None or not (samples := _closed(now, (sample, *later[:end]))) or samples[0] is not sample:
        return
    shift = _shift(sample, now, history.calibrations, sec)
    if shift and shift.matters:
        message = f"The closing marker injection, {now.origin.label}, puts these masses in doubt: "
        advice = "If it moved before this sample ran, they are that far off. Inject it again."
        yield said(_ID, "warn", message + shift.in_words, advice, value=shift.percent, kind="mass")


def out_of_date(
    results: Sequence[Result], calibrations: Sequence[Calibration], sec: Sec, only: str | None = None
) -> Iterator[str]:
    """The samples whose doubt has arisen or ended, and the marker injections that fail to name one.

    `results` are in order of acquisition. With `only`, those far from that identity are not looked at.
    """
    start = 0
    for end, marker in enumerate(results):
        if (now := _own_markers(marker)) is None:
            continue
        since, start = results[start:end], end + 1
        if only and all(each.identity != only for each in (marker, *since)):
            continue
        shifts, told = _shifts(_closed(now, since) or (), now, calibrations, sec), shift_warning(marker)
        yield from (s.sample.identity for s in shifts if s.matters != bool(shift_warning(s.sample)))
        if any(s.matters and not (told and s.sample.label in told.message) for s in shifts):
            yield marker.identity
