"""Size exclusion for one injection: its markers, its place in a calibration, or its masses."""

from dataclasses import replace

import numpy as np

from eluwatch.config import Sec
from eluwatch.processing.checks.case import Case, judge, not_judged, only_warning
from eluwatch.processing.injection import Floats
from eluwatch.processing.judgement import Check
from eluwatch.processing.result import Channel, Peak, Result
from eluwatch.processing.sec import choice, closing, doubts, provenance, soundness
from eluwatch.processing.sec import markers as marker
from eluwatch.processing.sec.calibrate import calibrate, existing_curve, standard_limit
from eluwatch.processing.sec.curve import averages, distribution, masses, needs_markers
from eluwatch.processing.sec.elution import Elution, as_integrated, find_polymer
from eluwatch.processing.sec.records import Calibration, Markers, Mass, SizeExclusion
from eluwatch.processing.sec.saying import listed, origin_of, said
from eluwatch.processing.sec.uncertainty import uncertainties

_OUTSIDE_PERCENT = (10.0, 50.0)
"""Of the area beyond the curve's range: more is a warning, and then no result."""


def size_exclusion(case: Case, sec: Sec) -> tuple[Result, list[Check]]:
    """The result with what size exclusion adds to it, and the checks that decided whether it has masses."""
    result, channel = case.measured, case.measured.channel(None)
    if result.role == "blank":
        return result, []
    if channel is None:
        message = f"No masses are given: the run has no channel called {result.judged_channel}."
        advice = "Check that the detector is exported, or correct `channel` in the method."
        return replace(result, sec=SizeExclusion()), [said("profile", "fail", message, advice, kind="mass")]
    evaluation = _Evaluation(case, sec, channel)
    if result.role == "marker":
        evaluation.marker()
    else:
        evaluation.polymer()
    return evaluation.result, evaluation.checks


class _Evaluation:
    def __init__(self, case: Case, sec: Sec, channel: Channel) -> None:
        self._case, self._sec, self._channel = case, sec, channel
        self._trace = case.traces[channel.name]
        self._peaks = list(channel.peaks)
        self._found = SizeExclusion()
        self.checks: list[Check] = []

    @property
    def result(self) -> Result:
        changed = replace(self._channel, peaks=tuple(sorted(self._peaks, key=lambda p: p.retention_min)))
        channels = tuple(changed if each is self._channel else each for each in self._case.measured.channels)
        return replace(self._case.measured, channels=channels, sec=self._found)

    def _put(self, peak: Peak, name: str, instead_of: tuple[Peak, ...]) -> Peak:
        taken = any(other.name == name for other in self._peaks if other not in instead_of)
        peak = peak if peak.name or taken else replace(peak, name=name)
        self._peaks = [*(other for other in self._peaks if other not in instead_of), peak]
        return peak

    def marker(self) -> None:
        case, sec = self._case, self._sec
        before = next((r.sec.markers for r in reversed(case.history.before) if r.sec and r.sec.markers), None)
        try:
            found, void, glucose = marker.find_markers(
                self._trace, self._channel, sec, origin_of(case.measured), before
            )
        except marker.NoMarkers as reason:
            advice = "Check the vial, and inject the marker solution again. Samples wait for it."
            check = said("markers", "fail", f"The marker injection cannot be used: {reason}.", advice)
            self.checks.append(replace(check, any_role=True))
            return
        self._found = SizeExclusion(markers=found)
        self._put(void, "void marker", (void,))
        self._put(glucose, "glucose", (glucose,))
        t0_min = found.t0_min(sec.void_time)
        message = (
            f"t0 is {t0_min:.3f} min ({sec.void_time}), tt {found.total_min:.3f} "
            f"min, and t0/tt {t0_min / found.total_min:.4f}."
        )
        self.checks.append(replace(said("markers", "pass", message), any_role=True))
        accepted = [each for each in case.history.calibrations if each.accepted]
        for calibration in choice.in_force(case.measured.acquired, accepted)[-1:]:
            self.checks += marker.ratio_check(found, calibration, decides=False)
        self.checks += closing.on_marker(found, case.history, sec)
        self.checks += marker.suitability(found, glucose, sec, case.history.sequence)

    def _elution(self, markers: Markers | None) -> Elution | None:
        if not self._sec.window_min:
            return find_polymer(self._trace, self._channel, markers)
        start_min, end_min = self._sec.window_min
        inside = [p for p in self._channel.peaks if p.height > 0 and start_min <= p.retention_min <= end_min]
        return as_integrated(self._trace, max(inside, key=lambda peak: peak.area)) if inside else None

    def _calibration(self, markers: Markers | None) -> Calibration | None:
        case, acquired = self._case, self._case.measured.acquired
        if (own := existing_curve(self._sec.curve, self._sec)) is None:
            return choice.choose_calibration(acquired, markers, case.history.calibrations)
        judged = [
            c
            for c in choice.in_force(acquired, case.history.calibrations)
            if c.fit and c.fit.curve == own.curve
        ]
        if judged:
            return judged[-1]
        bounds = (self._sec.range[0], self._sec.range[1]) if self._sec.range else None
        return Calibration(
            number=0, accepted=True, method=case.method.name, existing=True, fit=own, range=bounds
        )

    def polymer(self) -> None:
        case, sec = self._case, self._sec
        is_calibrant = case.measured.role == "calibrant"
        markers = choice.choose_markers(case.measured.acquired, case.history, sec)
        calibration = self._calibration(markers)
        curve = calibration.fit.curve if calibration and calibration.fit else None
        in_k = (
            needs_markers(curve)
            if curve and not is_calibrant
            else case.method.curve_model != "polynomial-time"
        )
        self._found = SizeExclusion(markers=markers, latest_test=choice.latest_test(case.history))
        if markers is None and in_k:
            self._found = SizeExclusion(waiting="markers")
            self.checks.append(provenance.no_markers(case, sec))
            return
        if markers:
            self.checks.append(provenance.markers_used(case, sec, markers))
        elution = self._elution(markers)
        fault = soundness.unfit(elution, self._channel, sec, narrow=is_calibrant and sec.by_peak_mass)
        if fault or elution is None:
            self.checks += [fault] if fault else []
            return
        peak = self._put(elution.peak, sec.name, elution.parts)
        span = f"The {sec.name} peak is integrated from {peak.start_min:.2f} to {peak.end_min:.2f} min."
        self.checks.append(said("profile", "pass", span, kind="mass"))
        self.checks += soundness.left_out(elution, self._channel, markers)
        self.checks += soundness.added_suitability(elution, self._channel, sec)
        if is_calibrant:
            self._calibrant(elution, peak, markers, calibration)
        elif calibration is None:
            self._found = replace(self._found, waiting="calibration")
            self.checks.append(provenance.no_calibration(case, sec))
            if markers and (void := soundness.void_check(elution, markers, None)).verdict == "fail":
                self.checks.append(void)
        else:
            self._sample(elution, peak, markers, calibration)

    def _sample(
        self, elution: Elution, peak: Peak, markers: Markers | None, calibration: Calibration
    ) -> None:
        assert calibration.fit is not None
        self._found = replace(self._found, calibration=calibration.number)
        self.checks.append(provenance.calibration_used(self._case, self._sec, calibration))
        ratio = list(marker.ratio_check(markers, calibration, decides=True)) if markers else []
        mass = masses(calibration.fit.curve, elution.time_min, markers)
        if ratio and ratio[0].verdict == "fail":
            self._found = replace(self._found, waiting="calibration")
            self.checks += ratio
            return
        guards = [soundness.void_check(elution, markers, mass)] if markers else []
        weights = elution.weights / elution.weights.sum()
        if (turning := np.diff(mass) >= 0).any() and abs(weights[1:][turning]).sum() > 0.001:
            times = elution.time_min[1:][turning]
            message = (
                f"No masses are given: the curve does not fall from {times[0]:.2f} "
                f"to {times[-1]:.2f} min, within the peak."
            )
            guards.append(said("falls", "fail", message, "Check the curve's coefficients and the limits."))
        outside = None
        if calibration.range:
            low, high = calibration.range
            outside = min(max(100 * float(weights[(mass < low) | (mass > high)].sum()), 0.0), 100.0)
            warn, fail = _OUTSIDE_PERCENT
            message = f"{outside:.1f} % of the area lies outside the curve's range, {low:.0f} to {high:.0f}"
            guards.append(
                said(
                    "range", "fail" if outside > fail else "warn" if outside > warn else "pass",
                    f"{message}{', so no masses are given' * (outside > fail)}.",
                    "Masses there are extrapolated. Check that this is the right vial and the right method.",
                    value=outside, limit=f"<= {warn:g}", kind="mass",
                )
            )  # fmt: skip
        figures = averages(mass, elution.weights)
        ordered = 0 < figures["mw_low"] <= figures["mw"] <= figures["mw_high"] and figures["mn"] > 0
        if not ordered and all(check.verdict != "fail" for check in guards):
            message = (
                "No masses are given: too much of the signal between the limits lies under the baseline."
            )
            guards.append(
                said("baseline", "fail", message, "Look at the chromatogram and its limits.", kind="mass")
            )
        if all(check.verdict != "fail" for check in guards):
            guards += soundness.plausible(figures, calibration.range)
        self.checks += [*ratio, *guards]
        if all(check.verdict != "fail" for check in guards):
            found = self._give_mass(elution, peak, markers, calibration, mass, figures, outside)
            self.checks += provenance.comparability(self._case, elution, markers, calibration, figures)
            if self._case.measured.role != "performance":  # Its own limits put the curve to the test.
                self.checks += doubts.inherited(calibration, found, elution.profile, markers)
            self.checks += closing.on_sample(self.result, self._case.history, self._sec)

    def _give_mass(
        self,
        elution: Elution,
        peak: Peak,
        markers: Markers | None,
        calibration: Calibration,
        mass: Floats,
        figures: dict[str, float],
        outside: float | None,
    ) -> Mass:
        """`mass` is that of each section by this calibration, and `figures` are their averages."""
        assert calibration.fit is not None
        figures = figures | {"dispersity": figures["mw"] / figures["mn"]}
        found = Mass(
            mw=figures["mw"],
            mn=figures["mn"],
            dispersity=figures["dispersity"],
            mp=float(masses(calibration.fit.curve, np.array([peak.retention_min]), markers)[0]),
            mw_high=figures["mw_high"],
            mw_low=figures["mw_low"],
            outside_percent=outside,
            uncertainty=uncertainties(
                figures, elution.profile, markers, calibration, self._case.history.before
            ),
            distribution=distribution(mass, elution.weights),
        )
        self._put(replace(peak, mass=found), self._sec.name, (peak,))
        self._found = replace(self._found, calibration=calibration.number)
        return found

    def _give_standard_mass(
        self, elution: Elution, peak: Peak, markers: Markers | None, calibration: Calibration
    ) -> Mass:
        assert calibration.fit is not None
        mass = masses(calibration.fit.curve, elution.time_min, markers)
        return self._give_mass(
            elution, peak, markers, calibration, mass, averages(mass, elution.weights), None
        )

    def _calibrant(
        self, elution: Elution, peak: Peak, markers: Markers | None, current: Calibration | None
    ) -> None:
        case, sec = self._case, self._sec
        standard = case.method.standard_of(case.measured.sample)
        if standard is None:
            message = f"The calibrant {case.measured.sample} has no mass in the method."
            advice = "Add a [[sec.standards]] table for it, or correct its name."
            self.checks.append(said("standard", "inconclusive", message, advice, alert=True))
            return
        if markers:
            self.checks.append(soundness.void_check(elution, markers, None))
            if self.checks[-1].verdict == "fail":
                return
        self._found = replace(self._found, profile=elution.profile)
        calibrations, identity = case.history.calibrations, case.measured.identity
        injected = choice.open_set(self.result, case.history, case.method)
        missing = choice.missing_from(injected, sec)
        own = next(
            (
                c
                for c in reversed(calibrations)
                if c.accepted and any(s.origin.identity == identity for s in c.standards)
            ),
            None,
        )
        if not missing:
            standards = tuple(choice.calibrants(injected, sec))
            if all(each.standards != standards for each in calibrations):
                number = max([case.history.highest_calibration, *(each.number for each in calibrations)]) + 1
                made = calibrate(standards, case.method, number, existing_curve(sec.curve, sec))
                self._found = replace(self._found, made=made)
                self.checks += made.checks
                self.checks += provenance.since_last(made, current)
                if made.accepted:
                    self._give_standard_mass(elution, peak, markers, made)
                return
        if own is None:
            reason = (
                f"{listed(missing)} {'has' if len(missing) == 1 else 'have'} yet to run"
                if missing
                else "its set has failed"
            )
            self.checks.append(
                not_judged("calibration", "The calibration", None, reason, kind="calibration", pending=True)
            )
        current = own or current
        if current is None or current.fit is None or (markers is None and needs_markers(current.fit.curve)):
            self._found = replace(self._found, waiting="calibration")
        elif abs(marker.ratio_change_percent(markers, current)) <= marker.RATIO_FAIL_PERCENT:
            mass = self._give_standard_mass(elution, peak, markers, current)
            figure, found, certified = (
                ("Mp", mass.mp, standard.mp) if sec.by_peak_mass else ("Mw", mass.mw, standard.mw)
            )
            assert certified is not None
            name = f"calibration {current.number}" if current.number else "the method's own curve"
            check = judge(
                f"standard:{standard.sample}", f"By {name}, the deviation of {standard.sample}",
                abs(100 * (found / certified - 1)), standard_limit(case.method), unit="%",
                detail=f" ({figure} {found:.0f}, certified {certified:.0f})",
                advice="Finish the set of standards, which gives a new calibration.", kind="calibration",
            )  # fmt: skip
            self.checks.append(only_warning(check))
