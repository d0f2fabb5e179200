"""Which markers and which calibration serve an injection, and which injections make up a set of standards."""

from collections.abc import Sequence
from datetime import datetime, timedelta

from eluwatch.config import Method, Sec
from eluwatch.processing.history import History
from eluwatch.processing.result import Result
from eluwatch.processing.sec.markers import RATIO_FAIL_PERCENT, ratio_change_percent
from eluwatch.processing.sec.records import Calibrant, Calibration, Markers
from eluwatch.processing.sec.saying import origin_of

_WAITS_FOR_CALIBRATION = timedelta(days=7)
_PAUSE_WITHIN_SET = timedelta(hours=24)


def between(earlier: datetime | None, later: datetime | None) -> timedelta:
    """Injections without a time are taken to be close together."""
    return later - earlier if earlier and later else timedelta()


def latest_marker(earlier: Sequence[Result]) -> Result | None:
    return next((result for result in reversed(earlier) if result.role == "marker" and result.sec), None)


def latest_test(history: History) -> str | None:
    return next((each.identity for each in reversed(history.before) if each.role == "performance"), None)


def choose_markers(acquired: datetime | None, history: History, sec: Sec) -> Markers | None:
    """Those of the latest marker injection. If that failed or there was none, the next good one's."""
    latest = latest_marker(history.before)
    if latest and latest.sec and latest.sec.markers:
        return latest.sec.markers
    for result in history.later:
        if between(acquired, result.acquired) > timedelta(hours=sec.marker_age_h):
            break
        if result.role == "marker" and result.sec and result.sec.markers:
            return result.sec.markers
    return None


def in_force(acquired: datetime | None, calibrations: Sequence[Calibration]) -> list[Calibration]:
    """Those that existed at that time, oldest first, failed ones too."""
    return [each for each in calibrations if between(each.valid_from, acquired) >= timedelta()]


def choose_calibration(
    acquired: datetime | None, markers: Markers | None, calibrations: Sequence[Calibration]
) -> Calibration | None:
    """The latest accepted one. If there was none, or the column has changed since, the next one."""
    accepted = [each for each in calibrations if each.accepted]
    soon = [c for c in accepted if timedelta() < between(acquired, c.valid_from) <= _WAITS_FOR_CALIBRATION]
    latest = in_force(acquired, accepted)[-1:]
    fitting = (c for c in (*latest, *soon) if abs(ratio_change_percent(markers, c)) <= RATIO_FAIL_PERCENT)
    return next(fitting, latest[0] if latest else None)


def open_set(result: Result, history: History, method: Method) -> dict[str, Result]:
    """By standard, the latest injections around this one that no accepted calibration has used yet."""
    used = {s.origin.identity for each in history.calibrations if each.accepted for s in each.standards}
    if result.identity in used:
        return {}
    sides: list[list[Result]] = []
    for neighbours in (reversed(history.before), history.later):
        side: list[Result] = []
        last = result
        for other in (each for each in neighbours if each.role == "calibrant"):
            if other.identity in used:
                # A further injection of a calibration's last standard does not open the next set.
                while side and side[-1].sample == other.sample and not sides:
                    side.pop()
                break
            if abs(between(other.acquired, last.acquired)) > _PAUSE_WITHIN_SET:
                break
            side.append(last := other)
        sides.append(side)
    found: dict[str, Result] = {}
    for each in (*reversed(sides[0]), result, *sides[1]):
        if each.role == "calibrant" and (standard := method.standard_of(each.sample)):
            found.pop(standard.sample, None)
            found[standard.sample] = each
    return found


def missing_from(injected: dict[str, Result], sec: Sec) -> list[str]:
    sound = {name for name, result in injected.items() if result.sec and result.sec.profile}
    return [standard.sample for standard in sec.standards if standard.sample not in sound]


def calibrants(injected: dict[str, Result], sec: Sec) -> list[Calibrant]:
    """Of a complete set, in order of injection."""
    standards = {standard.sample: standard for standard in sec.standards}
    found = []
    for name, result in injected.items():
        standard = standards[name]
        mass = standard.mp if sec.by_peak_mass else standard.mw
        assert result.sec is not None and result.sec.profile is not None and mass is not None
        found.append(
            Calibrant(
                name=name,
                origin=origin_of(result),
                certified=mass,
                by_peak_mass=sec.by_peak_mass,
                uncertainty_percent=standard.uncertainty_percent or sec.certificate_percent,
                profile=result.sec.profile,
                markers=result.sec.markers,
            )
        )
    return found


def is_due(result: Result, history: History, sec: Sec) -> bool:
    """Whether markers, a calibration or a performance test have come that it was evaluated without."""
    if result.sec is None or result.role == "marker" or result.sec.made:
        return False
    markers, used = choose_markers(result.acquired, history, sec), result.sec.markers
    # A marker injection that is no longer in mind has not been replaced by the one after it.
    if markers and (
        used is None or (markers.origin.identity != used.origin.identity and latest_marker(history.before))
    ):
        return used is not None or result.sec.waiting == "markers"
    if (
        result.role == "sample"
        and result.polymer
        and latest_test(history) not in (None, result.sec.latest_test)
    ):
        return True
    if result.sec.waiting != "calibration":
        return False
    calibration = choose_calibration(result.acquired, used, history.calibrations)
    return calibration is not None and calibration.number != result.sec.calibration
