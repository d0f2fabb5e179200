"""Two curves against each other, as the masses that each gives for one and the same polymer."""

import numpy as np

from eluwatch.processing.injection import Floats
from eluwatch.processing.sec.curve import FIGURES, averages, masses, needs_markers
from eluwatch.processing.sec.records import Calibration, Curve, Markers

AGREEMENT_PERCENT = {"mw": 2.2, "mw_high": 2.7, "mw_low": 5.5}
"""What a suitable system may scatter: 0.32 of the tolerances of the dextran 40 performance test."""
_PROBE_DISPERSITY = 1.6


def differences(these: dict[str, float], those: dict[str, float]) -> dict[str, float]:
    return {figure: 100 * (these[figure] / those[figure] - 1) for figure in FIGURES}


def agree(percent: dict[str, float]) -> bool:
    return all(abs(percent[figure]) <= AGREEMENT_PERCENT[figure] for figure in FIGURES)


def in_words(percent: dict[str, float]) -> str:
    return "Mw {mw:+.1f} %, high fraction {mw_high:+.1f} %, low fraction {mw_low:+.1f} %".format(**percent)


def moved(time_min: Floats, of: Markers, to: Markers) -> Floats:
    """The times at which the same K elutes under other markers."""
    k = (time_min - of.void_min) / (of.total_min - of.void_min)
    return to.void_min + k * (to.total_min - to.void_min)


def clock(calibration: Calibration, points: int = 2000) -> Floats | None:
    """Times that cover every standard, under the calibration's own markers."""
    if markers := calibration.markers:
        return np.linspace(markers.void_min, markers.total_min, points)
    profiles = [each.profile for each in calibration.standards]
    if not profiles:
        return None
    return np.linspace(min(p.start_min for p in profiles), max(p.end_min for p in profiles), points)


def probes(calibration: Calibration, count: int = 9) -> list[float]:
    """Masses in even steps of log M from the lightest standard to the heaviest, within the range."""
    certified = [each.certified for each in calibration.standards]
    low, high = calibration.range or (min(certified), max(certified))
    if certified:
        low, high = max(low, min(certified)), min(high, max(certified))
    return [float(f"{mass:.2g}") for mass in np.geomspace(low, high, count)]


def for_probe(mw: float, reference: Floats, other: Floats) -> dict[str, float]:
    """What `other` makes of a log-normal polymer that `reference` gives this Mw. Both are masses by time."""
    variance = np.log(_PROBE_DISPERSITY)
    ln_m = np.log(reference)
    weights = np.exp(-((ln_m - np.log(mw) + variance / 2) ** 2) / (2 * variance)) * np.abs(np.gradient(ln_m))
    weights += 1e-300  # A curve that never comes near this mass still gives numbers.
    return differences(averages(other, weights), averages(reference, weights))


def across_range(calibration: Calibration, curve: Curve, reference: Curve) -> dict[float, dict[str, float]]:
    time_min = clock(calibration)
    assert time_min is not None
    ours, theirs = (masses(each, time_min, calibration.markers) for each in (curve, reference))
    return {mw: for_probe(mw, theirs, ours) for mw in probes(calibration)}


def since(now: Calibration, earlier: Calibration) -> dict[float, dict[str, float]] | None:
    """The change in mass if one run were read by `now` and not by `earlier`. None if nothing places them."""
    frame = now if now.standards else earlier
    time_min, markers = clock(frame), frame.markers
    if time_min is None or now.fit is None or earlier.fit is None:
        return None
    if markers is None and (needs_markers(now.fit.curve) or needs_markers(earlier.fit.curve)):
        return None
    new, old = (masses(fit.curve, time_min, markers) for fit in (now.fit, earlier.fit))
    return {mw: for_probe(mw, old, new) for mw in probes(frame)}
