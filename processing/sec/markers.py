"""The marker injection: the void and total times, between which K runs from 0 to 1."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from eluwatch.config import Sec
from eluwatch.processing.checks.case import judge, not_judged
from eluwatch.processing.checks.replicates import rsd_percent
from eluwatch.processing.injection import Trace
from eluwatch.processing.judgement import Check
from eluwatch.processing.result import Channel, Peak, Result
from eluwatch.processing.sec.elution import as_integrated, width_min
from eluwatch.processing.sec.records import Calibration, Markers, Origin
from eluwatch.processing.sec.saying import as_set, said

RATIO_WARN_PERCENT = 1.0
RATIO_FAIL_PERCENT = 5.0
_PLAUSIBLE_RATIO = (0.2, 0.8)
_BROADEST_FRONT = 0.06
"""In K, from half height to the apex. Excluded chains come all at once; those that enter pores do not."""


class NoMarkers(Exception):
    """The message says why an injection gives none."""


def _expected(peaks: Sequence[Peak], at_min: float, what: str) -> Peak:
    near = [peak for peak in peaks if abs(peak.retention_min - at_min) <= 0.05 * at_min]
    if not near:
        raise NoMarkers(f"{what} is missing: there is no peak within 5 % of {at_min:g} min")
    return max(near, key=lambda peak: peak.height)


def _pair(channel: Channel, sec: Sec, before: Markers | None) -> tuple[Peak, Peak]:
    peaks = [p for p in channel.peaks if p.height > 0 and (p.signal_to_noise or np.inf) >= 10]
    if sec.markers_min:
        void_min, total_min = sec.markers_min
        return _expected(peaks, void_min, "the void marker"), _expected(peaks, total_min, "glucose")
    largest = max((peak.area for peak in peaks), default=0.0)
    peaks = [p for p in peaks if p.area >= 0.03 * largest and p.retention_min > 0.1 * channel.end_min]
    if not peaks:
        raise NoMarkers("both the void marker and glucose are missing")
    late = [peak for peak in peaks if peak.retention_min * _PLAUSIBLE_RATIO[1] > peaks[0].retention_min]
    if not late:
        at_min = max(peaks, key=lambda peak: peak.area).retention_min
        middle_min = (before.void_min + before.total_min) / 2 if before else 0.6 * channel.end_min
        lost = "the void marker (dextran V0)" if at_min > middle_min else "glucose"
        raise NoMarkers(
            f"{lost} {'is' if before else 'seems to be'} missing: the only peak is at {at_min:.2f} min"
        )
    return peaks[0], max(late, key=lambda peak: peak.height)


def _front(trace: Trace, void: Peak) -> tuple[float, float]:
    """When the rising side passes half height, and when it is steepest."""
    elution = as_integrated(trace, void)
    rising = elution.time_min <= void.retention_min
    time_min, height = elution.time_min[rising], np.maximum.accumulate(elution.height[rising]) / void.height
    half_min = float(np.interp(0.5, height, time_min))
    flank = (height > 0.2) & (height < 0.95)
    if flank.sum() < 4:
        raise NoMarkers("the void marker's rising side has too few points; raise the sampling rate")
    curve = np.polynomial.Polynomial.fit(time_min[flank], height[flank], min(int(flank.sum()) - 1, 5))
    fine = np.linspace(time_min[flank][0], time_min[flank][-1], 401)
    return half_min, float(fine[curve.deriv()(fine).argmax()])


def find_markers(
    trace: Trace, channel: Channel, sec: Sec, origin: Origin, before: Markers | None
) -> tuple[Markers, Peak, Peak]:
    """The markers with their two peaks. Raises NoMarkers."""
    void, glucose = _pair(channel, sec, before)
    for peak, what in ((void, "the void marker"), (glucose, "glucose")):
        if peak.clipped or peak.truncated:
            raise NoMarkers(f"{what} is {'clipped' if peak.clipped else 'cut off by the end of the run'}")
    times = f"{void.retention_min:.2f} and {glucose.retention_min:.2f} min"
    if not _PLAUSIBLE_RATIO[0] < void.retention_min / glucose.retention_min < _PLAUSIBLE_RATIO[1]:
        raise NoMarkers(f"the peaks at {times} cannot be the void marker and glucose of one column")
    half_min, inflection_min = _front(trace, void)
    between_min = glucose.retention_min - void.retention_min
    if void.retention_min - half_min > _BROADEST_FRONT * between_min:
        raise NoMarkers(
            f"the first peak, at {void.retention_min:.2f} min, rises too slowly to be the void marker. "
            "It looks like a dextran that enters the pores, as if two vials were swapped"
        )
    if width_min(glucose) > 0.2 * between_min:
        raise NoMarkers(f"the peak at {glucose.retention_min:.2f} min is too broad to be glucose")
    markers = Markers(
        origin=origin,
        void_min=void.retention_min,
        inflection_min=inflection_min,
        total_min=glucose.retention_min,
        glucose_width_min=glucose.width_half_min or width_min(glucose),
        glucose_profile=as_integrated(trace, glucose).profile,
    )
    return markers, void, glucose


def ratio_change_percent(markers: Markers | None, calibration: Calibration) -> float:
    """Flow moves both markers alike, so that their ratio tells of the column itself."""
    then = calibration.markers
    return 100 * (markers.ratio / then.ratio - 1) if markers and then else 0.0


def ratio_check(markers: Markers, calibration: Calibration, *, decides: bool) -> Iterator[Check]:
    """`decides`: masses depend on it, so that a large change is a failure."""
    if (then := calibration.markers) is None:
        return
    change = ratio_change_percent(markers, calibration)
    far = abs(change) > RATIO_FAIL_PERCENT
    check = said(
        "marker_ratio",
        "fail" if far and decides else "warn" if abs(change) > RATIO_WARN_PERCENT else "pass",
        f"t0/tt is {markers.ratio:.4f} in {markers.origin.label}, {change:+.1f} % from the {then.ratio:.4f} "
        f"of calibration {calibration.number}{', so no masses are given' if far and decides else ''}.",
        "Check that the marker vial is the right one. If it is, the column has changed: calibrate again.",
        value=change,
        limit=f"-{RATIO_WARN_PERCENT} to {RATIO_WARN_PERCENT}",
        alert=far,
    )
    yield replace(check, any_role=True)


def suitability(markers: Markers, glucose: Peak, sec: Sec, sequence: Sequence[Result]) -> Iterator[Check]:
    if (limits := sec.suitability) is None:
        return
    advice = "Check the fittings and the guard column, then flush or replace the column."
    for name, words, value, limit in (
        ("plates", "glucose plate count", glucose.plates, limits.plates),
        ("symmetry", "glucose symmetry", glucose.symmetry, limits.symmetry),
    ):
        if limit and value is None:
            yield not_judged(f"{name}:glucose", words, limit, "the peak is fused with another")
        elif limit and value is not None:
            yield as_set(
                judge(f"{name}:glucose", words, value, limit, advice=advice, cause="column"), name, sec
            )
    if limit := limits.marker_rsd_percent:
        earlier = [r.sec.markers for r in sequence if r.role == "marker" and r.sec and r.sec.markers]
        ratios = [each.t0_min(sec.void_time) / each.total_min for each in (*earlier[-5:], markers)]
        id, subject = "marker_rsd_percent", "The RSD of t0/tt"
        if len(ratios) < 2:
            yield not_judged(id, subject, limit, "the marker has run only once", pending=True)
        else:
            rsd, detail = rsd_percent(ratios), f" over {len(ratios)} injections"
            advice = "Check the pump, and let the column settle."
            yield as_set(
                judge(id, subject, rsd, limit, unit="%", detail=detail, advice=advice), "marker_rsd", sec
            )
