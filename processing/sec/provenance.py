"""What a result says of the markers and the calibration that it rests on, or why it has none."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import timedelta

from eluwatch.config import Sec
from eluwatch.processing.checks.case import Case
from eluwatch.processing.judgement import Check
from eluwatch.processing.sec import choice, compare
from eluwatch.processing.sec.calibrate import freedom_check
from eluwatch.processing.sec.curve import averages, masses, needs_markers
from eluwatch.processing.sec.elution import Elution
from eluwatch.processing.sec.records import Calibration, Markers, Origin
from eluwatch.processing.sec.saying import listed, said

_LATER = "It is evaluated as soon as there is one."
_STEADY_C = 0.2  # The width of the pharmacopoeia's ± 0.1 °C.


def no_markers(case: Case, sec: Sec) -> Check:
    result, failed = case.measured, choice.latest_marker(case.history.before)
    reason = (
        f"the latest marker injection, {failed.label}, failed" if failed else "no marker injection has run"
    )
    advice = "Inject the marker solution." + ("" if failed else " If it has run, add its name under [roles].")
    # Until there is a curve or a whole set of standards, the marker may simply be next in the sequence.
    injected = choice.open_set(result, case.history, case.method)
    overdue = bool(case.history.calibrations or sec.curve or 0 < len(injected) >= len(sec.standards))
    message = f"No masses are given: {reason}. {_LATER}"
    return replace(
        said("markers", "inconclusive", message, advice, alert=overdue and not failed), any_role=True
    )


def _warmer_c(case: Case, then: Origin | None) -> float | None:
    now = case.measured.column_temperature_c
    return (
        now - then.column_temperature_c
        if now is not None and then and then.column_temperature_c is not None
        else None
    )


def markers_used(case: Case, sec: Sec, markers: Markers) -> Check:
    age = choice.between(markers.origin.acquired, case.measured.acquired)
    message = (
        f"The markers are those of {markers.origin.label}: t0 {markers.t0_min(sec.void_time):.3f} "
        f"min, tt {markers.total_min:.3f} min."
    )
    doubts = []
    if age > timedelta(hours=sec.marker_age_h):
        doubts.append(
            f" They are stale: {age / timedelta(hours=1):.0f} h old, where {sec.marker_age_h:g} are allowed."
        )
    if abs(warmer := _warmer_c(case, markers.origin) or 0.0) > _STEADY_C and sec.suitability:
        doubts.append(
            f" The column is now {abs(warmer):.1f} °C {'warmer' if warmer > 0 else 'colder'} than then."
        )
    advice = "Inject the marker solution again: a shift of 1 % in retention is about 10 % in mass."
    return replace(
        said("markers", "warn" if doubts else "pass", message + "".join(doubts), advice), any_role=True
    )


def no_calibration(case: Case, sec: Sec) -> Check:
    injected = choice.open_set(case.measured, case.history, case.method)
    missing, alert = choice.missing_from(injected, sec), False
    if not sec.standards:
        reason, alert = "the method has neither standards nor a curve", True
        advice = "Add a [[sec.standards]] table for each standard, with the mass from its certificate."
    elif case.history.calibrations and not (injected and missing):
        latest = case.history.calibrations[-1]
        reason = (
            f"calibration {latest.number} has failed"
            if not latest.accepted
            else "it ran long before any calibration"
        )
        advice = "Calibrate again."
    elif injected:
        reason = (
            "there are too few standards for a calibration; a sound "
            f"injection of {listed(missing)} is missing"
        )
        advice, alert = "Inject what is missing, or correct its name in the method.", True
    else:
        reason, advice = "there is no calibration yet", "Inject the standards, or give a saved calibration."
    message = f"No masses are given: {reason}. {_LATER if sec.standards else ''}".strip()
    return said("calibration", "inconclusive", message, advice, alert=alert)


def calibration_used(case: Case, sec: Sec, calibration: Calibration) -> Check:
    assert calibration.fit is not None
    name = f"calibration {calibration.number}" if calibration.number else "the method's own curve"
    day = f" of {calibration.valid_from:%Y-%m-%d}" if calibration.valid_from else ""
    message = f"The masses are from {name}{day} ({calibration.fit.curve.model})."
    if not calibration.accepted:  # Only the method's own curve is used after it has failed.
        reason = calibration.checks[0].message.partition("failed. ")[2]
        return said("calibration", "fail", f"{message} It has failed: {reason}", calibration.checks[0].advice)
    if calibration.existing and not calibration.standards:
        freedom = freedom_check(calibration.fit, pharmacopoeial=sec.suitability is not None)
        if freedom.verdict == "fail":
            return said("calibration", "fail", f"{message} {freedom.message}", freedom.advice)
        if sec.suitability or sec.standards:
            return said(
                "calibration", "warn", f"{message} No standards have tested it.", "Inject the standards."
            )
    newest = choice.in_force(case.measured.acquired, case.history.calibrations)[-1:]
    if newest and not newest[0].accepted and newest[0].number > calibration.number > 0:
        doubt = f"The later calibration {newest[0].number} has failed."
        return said("calibration", "warn", f"{message} {doubt}", "Find out why before you report this.")
    today = {each.sample: each.mp if sec.by_peak_mass else each.mw for each in sec.standards}
    if changed := [
        each.name for each in calibration.standards if today.get(each.name, each.certified) != each.certified
    ]:
        doubt = f"It was made with another mass for {listed(changed)} than the method has now."
        return said("calibration", "warn", f"{message} {doubt}", "Unless that is a new lot, calibrate again.")
    if calibration.fit.curve.model != case.method.curve_model and not calibration.imported_from:
        doubt = f"The method now asks for the {case.method.curve_model} curve."
        return said("calibration", "warn", f"{message} {doubt}", "Calibrate again.")
    # The pharmacopoeia's own five standards leave one, so it is told and is no warning.
    few = (c for c in calibration.checks if c.id == "degrees_of_freedom" and c.verdict == "warn")
    return said("calibration", "pass", " ".join([message, *(check.message for check in few)]))


def comparability(
    case: Case, elution: Elution, markers: Markers | None, calibration: Calibration, figures: dict[str, float]
) -> Iterator[Check]:
    """What a simplified curve does to this very sample."""
    assert calibration.fit is not None
    curve, weights = calibration.fit.curve, elution.weights
    reference = calibration.fit_of("pharmacopoeial")
    if markers and reference and reference is not calibration.fit:
        percent = compare.differences(
            figures, averages(masses(reference.curve, elution.time_min, markers), weights)
        )
        message = f"Against the pharmacopoeial curve, this one gives {compare.in_words(percent)}."
        verdict = compare.agree(percent)
        yield said(
            "comparability",
            "pass" if verdict else "warn",
            message,
            "Use the pharmacopoeial curve.",
            value=percent["mw"],
        )
    if needs_markers(curve):
        return
    # A curve that came without markers is held against the earliest that are known.
    earliest = next((r.sec.markers for r in case.history.before if r.sec and r.sec.markers), None)
    then = calibration.markers or earliest
    standards = calibration.standards
    warmer = _warmer_c(case, standards[-1].origin if standards else then.origin if then else None)
    temperature = "" if warmer is None else f" The column's temperature has changed by {warmer:+.1f} °C."
    advice = "Use a curve in K, which follows the markers, or calibrate again."
    if markers and then:
        back = compare.moved(elution.time_min, markers, then)
        percent = compare.differences(figures, averages(masses(curve, back, None), weights))
        message = (
            f"Since {then.origin.label}, t0 has shifted by "
            f"{100 * (markers.void_min / then.void_min - 1):+.2f} % "
            f"and tt by {100 * (markers.total_min / then.total_min - 1):+.2f} "
            "%. The time-based curve does not "
            f"follow a shift, which puts it off by {compare.in_words(percent)}.{temperature}"
        )
        yield said(
            "time_shift",
            "pass" if compare.agree(percent) else "warn",
            message,
            advice,
            value=percent["mw"],
            alert=True,
        )
    elif warmer is not None and abs(warmer) > 1:
        yield said(
            "time_shift",
            "warn",
            f"The time-based curve does not follow a shift in retention.{temperature}",
            advice,
        )


def since_last(made: Calibration, last: Calibration | None) -> Iterator[Check]:
    """How wrong the last calibration had become is what says how often to calibrate."""
    change = compare.since(made, last) if made.accepted and last and last.standards else None
    if not change or last is None:
        return
    at = max(change, key=lambda mw: abs(change[mw]["mw"]))
    # Two calibrations each have their own scatter.
    agrees = compare.agree({figure: percent / 2 for figure, percent in change[at].items()})
    message = (
        f"Against calibration {last.number}, a polymer of Mw {at:.0f} "
        f"now gives {compare.in_words(change[at])}."
    )
    advice = (
        "Unless the column is new, the latest results were that far "
        "off: review them, and calibrate more often."
    )
    yield said(
        "calibration_change",
        "pass" if agrees else "warn",
        message,
        advice,
        value=change[at]["mw"],
        kind="drift",
        alert=True,
    )
