"""What an accepted calibration's own warnings mean for one sample. None of them raises an alert.

A third of sound sets of five standards warn of `leave_one_out`, so a sample repeats that only where
it could have made the sample's own figures wrong.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

from eluwatch.processing.judgement import Check
from eluwatch.processing.sec.compare import AGREEMENT_PERCENT
from eluwatch.processing.sec.curve import FIGURES, WORDS, averages_of
from eluwatch.processing.sec.fit import NUDGE
from eluwatch.processing.sec.records import Calibration, Markers, Mass, Profile
from eluwatch.processing.sec.saying import said

_ROOM_AT_THE_END = 2.5
"""Without the heaviest standard the curve is extrapolated, and strays even if every certificate is right."""


def inherited(
    calibration: Calibration, mass: Mass, profile: Profile, markers: Markers | None
) -> Iterator[Check]:
    if not calibration.accepted or calibration.fit is None:
        return
    for doubt in (each for each in calibration.checks if each.verdict == "warn"):
        if doubt.id == "leave_one_out" and mass.uncertainty:
            matters, meaning = _without_one(calibration, mass, profile, markers)
        elif doubt.id in ("falls", "peak_mass"):
            matters, meaning = True, ""
        else:
            continue
        message = f"Calibration {calibration.number} has a warning. {doubt.message} {meaning}".strip()
        yield said(doubt.id, "warn" if matters else "pass", message, doubt.advice)


def _without_one(
    calibration: Calibration, mass: Mass, profile: Profile, markers: Markers | None
) -> tuple[bool, str]:
    """Leaving a standard out is the same as giving it the mass that the others find for it."""
    fit = calibration.fit
    assert fit is not None
    base = averages_of(fit.curve, profile, markers)
    rows = zip(calibration.standards, fit.leave_one_out_percent, fit.nudged, strict=True)
    heaviest = max(each.certified for each in calibration.standards)
    beyond = []
    # As in the calibration, the lightest is not left out: the curve would have a long way to guess.
    for standard, missed, coefficients in sorted(rows, key=lambda row: row[0].certified)[1:]:
        nudged = averages_of(replace(fit.curve, coefficients=coefficients), profile, markers)
        nudges = math.log1p((missed or 0.0) / 100) / math.log1p(NUDGE)
        room = _ROOM_AT_THE_END if standard.certified == heaviest else 1.0
        for figure in FIGURES:
            other = getattr(mass, figure) * (nudged[figure] / base[figure]) ** nudges
            interval = mass.uncertainty[figure]
            percent = 100 * max(interval.low / other - 1, other / interval.high - 1)
            beyond.append((percent / (room * AGREEMENT_PERCENT[figure]), standard.name, figure, other))
    times, name, figure, other = max(beyond)
    if times <= 1:
        return False, "No one standard moves this sample's figures far beyond their intervals."
    return True, (
        f"Without {name}, this sample's {WORDS[figure]} would be about {other:.0f} "
        f"and not {getattr(mass, figure):.0f}."
    )
