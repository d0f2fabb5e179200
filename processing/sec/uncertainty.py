"""The 95 % interval of a result. Every part is carried through the curve to the sample's own profile."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from eluwatch.processing.result import Result
from eluwatch.processing.sec.curve import FIGURES, averages, averages_of, masses, needs_markers, sections
from eluwatch.processing.sec.fit import NUDGE
from eluwatch.processing.sec.records import Calibration, Curve, Markers, Profile, Uncertainty
from eluwatch.processing.sec.repeatability import (
    DEXTRAN_40_TOLERANCE_PERCENT,
    pooled_rsd,
    rsd_limit,
    student_t,
)

_MEASURED_FROM = 2  # Degrees of freedom.
_FWHM = 2 * math.sqrt(2 * math.log(2))


def _repeatability(earlier: Sequence[Result], figure: str) -> tuple[float, float]:
    """In per cent, with its degrees of freedom. Until it is measured: the most that a suitable system has."""
    like = figure if figure in FIGURES else "mw_low"
    rsd, freedom = pooled_rsd(earlier, figure)
    return (
        (rsd, freedom)
        if freedom >= _MEASURED_FROM
        else (rsd_limit(DEXTRAN_40_TOLERANCE_PERCENT[like], 1), math.inf)
    )


def _marker_scatter(earlier: Sequence[Result]) -> float | None:
    """The relative scatter of the markers' times, from neighbours. The median overlooks a real shift."""
    times = [r.sec.markers.total_min for r in earlier if r.role == "marker" and r.sec and r.sec.markers][-20:]
    steps = [abs(later / before - 1) for before, later in pairwise(times)]
    return float(np.median(steps)) / (0.6745 * math.sqrt(2)) if len(steps) >= 3 else None


def _without_broadening(curve: Curve, profile: Profile, markers: Markers | None) -> dict[str, float]:
    """The averages if the peak were narrower by the spread of glucose. The fit has made Mw right already."""
    time_min, shares = sections(profile)
    middle = shares @ time_min
    variance = float(shares @ (time_min - middle) ** 2)
    spread = (markers.glucose_width_min / _FWHM) ** 2 if markers else 0.0
    narrowed = middle + (time_min - middle) * math.sqrt(max(1 - spread / variance, 0.25))
    before, after = (averages(masses(curve, each, markers), shares) for each in (time_min, narrowed))
    return {figure: value * before["mw"] / after["mw"] for figure, value in after.items()}


def uncertainties(
    figures: dict[str, float],
    profile: Profile,
    markers: Markers | None,
    calibration: Calibration,
    earlier: Sequence[Result],
) -> dict[str, Uncertainty]:
    """By figure. Empty for a curve that eluwatch did not fit, of whose errors nothing is known."""
    fit = calibration.fit
    if fit is None or not fit.nudged:
        return {}

    def logs(values: dict[str, float]) -> dict[str, float]:
        return {
            f: 100 * math.log(max(v, 1e-9))
            for f, v in (values | {"dispersity": values["mw"] / values["mn"]}).items()
        }

    base = logs(averages_of(fit.curve, profile, markers))

    def change(values: dict[str, float]) -> dict[str, float]:
        return {figure: value - base[figure] for figure, value in logs(values).items()}

    nudged = [change(averages_of(replace(fit.curve, coefficients=c), profile, markers)) for c in fit.nudged]
    later = replace(profile, start_min=profile.start_min * 1.001, end_min=profile.end_min * 1.001)
    per_mille_later = change(averages_of(fit.curve, later, markers))
    unbroadened = change(_without_broadening(fit.curve, profile, markers))
    # A curve of another form that fits the standards as well shows what they leave open.
    rival = calibration.fit_of("polynomial-k" if fit.curve.model == "pharmacopoeial" else "pharmacopoeial")
    form = dict.fromkeys(base, 0.0)
    if rival and markers and needs_markers(fit.curve):
        form = change(averages_of(rival.curve, profile, markers))

    certified = np.array([each.uncertainty_percent / 2 for each in calibration.standards])
    injected = _repeatability(earlier, "mw")[0]
    scatter = float(np.sum(np.square(fit.deviations_percent))) / (fit.degrees_of_freedom or 1)
    unexplained = max(scatter - float(np.mean(certified**2)) - injected**2, 0.0)
    same_markers = all(each.markers == markers for each in calibration.standards)
    jitter = _marker_scatter(earlier)

    found = {}
    for figure in base:
        weights = np.array([each[figure] for each in nudged]) / (100 * math.log1p(NUDGE))
        rsd, freedom = _repeatability(earlier, figure)
        # Two marker injections, the calibration's and today's, each with the scatter of any injection.
        one_marker = rsd if jitter is None else abs(per_mille_later[figure]) * 1000 * jitter
        parts = (
            float(np.linalg.norm(weights * certified)),
            math.sqrt(float(weights @ weights) * (injected**2 + unexplained) + form[figure] ** 2 / 3),
            0.0 if same_markers or not needs_markers(fit.curve) else math.sqrt(2) * one_marker,
            rsd,
        )
        combined = math.hypot(*parts)
        effective = min(freedom * (combined / rsd) ** 4, 1e6) if rsd else 1e6  # Welch–Satterthwaite.
        half, shift = student_t(effective, 0.975) * combined, unbroadened[figure]
        found[figure] = Uncertainty(
            low=figures[figure] * math.exp(min(shift - half, 0) / 100),
            high=figures[figure] * math.exp(max(shift + half, 0) / 100),
            certificates_percent=parts[0],
            calibration_percent=parts[1],
            markers_percent=parts[2],
            repeatability_percent=rsd,
            broadening_percent=-shift,
        )
    return found
