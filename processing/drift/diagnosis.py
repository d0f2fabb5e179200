"""From what has moved, and what has not, to a likely cause and the evidence for it."""

import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from eluwatch.processing.checks.case import digits
from eluwatch.processing.drift.series import deviations, is_step, limit, natural, shift
from eluwatch.processing.drift.state import LINEAR, Figure, Series
from eluwatch.processing.injection import Trace
from eluwatch.processing.judgement import Cause

WORDS: dict[Figure, tuple[str, str]] = {
    "retention": ("retention", "min"), "relative_retention": ("relative retention", ""), "area": ("area", ""),
    "load": ("area", ""), "plates": ("plate count", ""), "symmetry": ("symmetry", ""),
    "resolution": ("resolution", ""), "noise": ("noise", ""), "baseline": ("baseline level", ""),
    "baseline_drift": ("baseline drift per hour", ""), "pressure": ("pressure", "bar"),
    "temperature": ("column temperature", "°C"),
    "temperature_swing": ("temperature swing within the run", "°C"),
    "marker_ratio": ("t0/tt", ""), "mw": ("performance Mw", ""), "mw_high": ("performance high fraction", ""),
    "mw_low": ("performance low fraction", ""),
}  # fmt: skip
ADVICE: dict[Cause, str] = {
    "temperature": "Check the oven door, its set point, and draughts or sunlight on the instrument.",
    "flow": "Check the pump for air or a leak, and its set flow.",
    "eluent": "Check how the eluent was made up, and that its bottle is closed.",
    "column": "Check the fittings and the guard column, then flush or replace the column.",
    "injector": (
        "Check the injector for air or a leak. A wrong standard or a changed response looks the same."
    ),
    "detector": "Check the lamp and the cell. If the response has changed, calibrate again.",
    "overload": "Inject less, or dilute the solution.",
    "unknown": "Look at the chromatograms and the trends.",
}


@dataclass(frozen=True)
class Diagnosis:
    cause: Cause
    evidence: str


def name_of(series: Series) -> str:
    return f"{series.peak} {WORDS[series.figure][0]}".strip()


def described(series: Series) -> str:
    """`glucose retention is 1.8 % early (9.230 min, usually 9.400)`."""
    moved, unit = shift(series, raw=True), f" {WORDS[series.figure][1]}".rstrip()
    if series.out == "scatter":
        spread = max(values := deviations(series, 6)) - min(values)
        return f"{name_of(series)} scatters over {spread:.2g}{unit if series.figure in LINEAR else ' %'}"
    now, usual = (natural(series, series.centre + each) for each in (moved, 0))
    figures = f"({digits(now)}{unit}, usually {digits(usual)})"
    if series.figure in LINEAR:
        return (
            f"{name_of(series)} is {digits(abs(moved), 2)}{unit} "
            f"{'higher' if moved > 0 else 'lower'} {figures}"
        )
    sides = ("late", "early") if series.figure == "retention" else ("higher", "lower")
    return f"{name_of(series)} is {abs(100 * (now / usual - 1)):.1f} % {sides[moved < 0]} {figures}"


def course_within(oven: Trace) -> str:
    """Whether the temperature steps, ramps or cycles within one run."""
    values, count = oven.values - oven.values.mean(), oven.values.size
    total = float(values @ values) or 1.0
    before = np.arange(1, count)
    step = float((np.cumsum(values)[:-1] ** 2 * count / (before * (count - before))).max()) / total
    ramp = float(np.corrcoef(oven.time_min, values)[0, 1] ** 2) if values.any() else 0.0
    return "cycles" if max(step, ramp) < 0.6 else "steps" if step > ramp else "ramps"


class _Evidence:
    def __init__(self, current: Sequence[Series], hold_up_min: float | None, oven: Trace | None) -> None:
        self._current, self._hold_up_min, self._oven = current, hold_up_min, oven

    def of(self, *figures: Figure) -> list[Series]:
        return [series for series in self._current if series.figure in figures]

    def leaning(self, figure: Figure, sign: int = 0, share: float = 0.6) -> bool:
        """Whether that figure is on its way out, as the middle of all peaks."""
        moved = [shift(series) / limit(series) for series in self.of(figure)]
        middle = statistics.median(moved) if moved else 0.0
        return (sign * middle if sign else abs(middle)) > share

    def out(self, *figures: Figure) -> list[Series]:
        return [series for series in self.of(*figures) if series.out]

    def temperature(self) -> Diagnosis | None:
        if self.out("temperature_swing") and self._oven is not None:
            return Diagnosis("temperature", f"Within the run the temperature {course_within(self._oven)}.")
        if not self.out("temperature") and not (
            self.out("retention") and self.leaning("temperature", share=0.8)
        ):
            return None
        (oven,) = self.of("temperature")
        if oven.out == "scatter":
            return Diagnosis("temperature", "The oven cycles from one run to the next.")
        warmer = shift(oven)
        text = (
            f"The column has {'stepped' if is_step(oven) else 'ramped'} {abs(warmer):.1f} "
            f"°C {'up' if warmer > 0 else 'down'}."
        )
        peak = max(self.of("retention"), key=lambda series: abs(shift(series, raw=True)), default=None)
        if peak is not None and abs(moved := shift(peak, raw=True)) > peak.least / 3:
            if peak.per_degree is None:
                text += f" {peak.peak} has moved with it, by {moved / warmer:+.2f} % a degree."
            else:
                share = 100 * peak.per_degree * warmer / moved
                part = "all" if 85 <= share <= 130 else f"{share:.0f} %" if share > 0 else "none"
                text += (
                    f" At {peak.per_degree:+.2f} % a degree, that explains {part} "
                    f"of the {moved:+.1f} % in {peak.peak} retention."
                )
        return Diagnosis("temperature", text)

    def overload(self) -> Diagnosis | None:
        amounts = [
            shift(series) for series in self.of("area", "load") if shift(series) > max(25, limit(series))
        ]
        changed = any(
            self.leaning(figure) or self.out(figure) for figure in ("retention", "plates", "symmetry")
        )
        if not amounts or not changed:
            return None
        return Diagnosis(
            "overload",
            "Retention or shape has followed the amount, which is "
            f"{math.exp(max(amounts) / 100):.1f} times the usual.",
        )

    def column(self) -> Diagnosis | None:
        worse = [
            s for s in self.out("plates", "symmetry", "pressure") if (shift(s) < 0) == (s.figure == "plates")
        ]
        shapes = (
            any(series.figure != "pressure" for series in worse)
            or self.leaning("plates", -1)
            or self.leaning("symmetry", 1)
        )
        if shapes:
            return Diagnosis("column", "The peaks have grown broader or tail more, at the usual amounts.")
        if worse and not self.leaning("retention"):
            return Diagnosis(
                "column", "The pressure has risen while the times are steady, as when a frit clogs."
            )
        return None

    def _votes_for_flow(self, moved: float) -> list[tuple[float, str]]:
        """Each from −1, for the eluent, to 1, with what it saw."""
        peaks, votes = sorted(self.of("retention"), key=lambda series: series.centre), []
        first_min, last_min = (natural(series, series.centre) for series in (peaks[0], peaks[-1]))
        hold_up_min = min(self._hold_up_min or 0.5 * first_min, first_min)
        by_eluent = (1 - hold_up_min / first_min) / max(1 - hold_up_min / last_min, 1e-9)
        if by_eluent < 0.85 and shift(peaks[-1]):
            alike = (shift(peaks[0]) / shift(peaks[-1]) - by_eluent) / (1 - by_eluent)
            vote = -1.0 if alike > 2.5 else min(max(2 * alike - 1, -1), 1)
            votes.append(
                (
                    1.5 * vote,
                    "all times have scaled alike" if vote > 0 else "the early peaks have moved least",
                )
            )
        for figure, sign, words in (("area", 1, "the areas"), ("pressure", -1, "the pressure")):
            series = [
                each
                for each in self.of("area" if figure == "area" else "pressure")
                if each.sigma < abs(moved) / 2
            ]
            if series:
                vote = min(max(2 * sign * statistics.median(map(shift, series)) / moved - 1, -1), 1)
                votes.append((vote, f"{words} {'followed' if vote > 0 else 'stayed'}"))
        return votes

    def retention(self) -> Diagnosis | None:
        peaks = self.of("retention")
        if not peaks or not (self.out("retention", "relative_retention") or self.leaning("retention")):
            return None
        if any(series.out == "scatter" for series in peaks):
            return Diagnosis("flow", "The times scatter, as with air in the pump.")
        votes = self._votes_for_flow(max(map(shift, peaks), key=abs) or 1e-9)
        total = sum(vote for vote, _ in votes)
        seen = " and ".join(words for vote, words in votes if vote * total > 0)
        if abs(total) < 0.3:
            return Diagnosis(
                "unknown", "These peaks cannot tell the flow from the eluent; an unretained peak would."
            )
        if total > 0:
            return Diagnosis("flow", f"That points to the flow: {seen}.")
        if not self.of("temperature"):
            return Diagnosis(
                "unknown", f"It is the eluent or the temperature, which is not recorded: {seen}."
            )
        return Diagnosis("eluent", f"That points to the eluent: {seen}, at a steady temperature.")

    def detector(self) -> Diagnosis | None:
        if self.out("noise", "baseline", "baseline_drift"):
            return Diagnosis("detector", "That points to the detector.")
        return None

    def response(self) -> Diagnosis | None:
        if not (areas := self.out("area")):
            return None
        scattered = any(series.out == "scatter" for series in areas)
        if not scattered and not self.leaning("area"):
            return Diagnosis(
                "unknown", "The other peaks' areas are steady, so that compound may be degrading."
            )
        if scattered or sum(map(is_step, areas)) * 2 >= len(areas):
            return Diagnosis(
                "injector",
                f"The areas {'scatter' if scattered else 'stepped'} together while the times are steady.",
            )
        if shift(areas[0]) < 0:
            return Diagnosis(
                "detector",
                "The areas have faded gradually at steady times, as a lamp "
                "does; so can a standard or a syringe.",
            )
        return Diagnosis("unknown", "The areas have grown gradually, as when a vial evaporates.")


def diagnose(current: Sequence[Series], hold_up_min: float | None, oven: Trace | None) -> Diagnosis:
    """`current` are the judged series that have a recent value. The causes that move most come first."""
    seen = _Evidence(current, hold_up_min, oven)
    for test in (seen.temperature, seen.overload, seen.column, seen.retention, seen.detector, seen.response):
        if found := test():
            return found
    if seen.out("mw", "mw_high", "mw_low", "marker_ratio"):
        return Diagnosis(
            "column" if seen.out("marker_ratio") else "unknown", "It is time to calibrate again."
        )
    return Diagnosis("unknown", "")
