"""From a complete set of standards to a judged calibration."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations
from typing import get_args

import numpy as np
from numpy.polynomial import Polynomial

from eluwatch.config import CurveModel, Limit, Method, Sec
from eluwatch.config.sec import ExistingCurve
from eluwatch.processing.checks.case import judge
from eluwatch.processing.judgement import Check
from eluwatch.processing.sec import compare
from eluwatch.processing.sec.curve import masses, needs_markers, sections
from eluwatch.processing.sec.fit import against, fit_curve, parameters, placed, targets
from eluwatch.processing.sec.records import Calibrant, Calibration, Curve, Fit
from eluwatch.processing.sec.repeatability import student_t
from eluwatch.processing.sec.saying import listed, said

_GLUCOSE = Limit.parse("178 to 182")
_PHARMACOPOEIAL = Limit.parse("<= 5.0")
_OTHER_POLYMERS = Limit.parse("<= 20")
"""Where no monograph applies, only what no sound standard could miss."""
_ENOUGH_FREEDOM = 3
_LEFT_OUT_PERCENT = 10
_ADVICE = "Check the vials, and the masses in the method against the certificates. Then inject it again."


def standard_limit(method: Method) -> Limit:
    assert method.sec is not None
    usual = _PHARMACOPOEIAL if method.curve_model == "pharmacopoeial" else _OTHER_POLYMERS
    return method.sec.standard_percent or usual


def _degree(sec: Sec, standards: int) -> int:
    """Unless the method sets it, as high as leaves two degrees of freedom."""
    return sec.degree or min(max(standards - 3, 1), 3)


def _middles(standards: Sequence[Calibrant], rule: Curve) -> list[float]:
    return [float(x @ weights) for x, weights in (placed(rule, each) for each in standards)]


def _out_of_order(standards: Sequence[Calibrant], rule: Curve) -> str | None:
    """No falling curve exists when a clearly heavier standard does not come out clearly earlier."""
    middles, ln_m = _middles(standards, rule), [math.log(each.certified) for each in standards]
    steepness = np.ptp(middles) / max(float(np.ptp(ln_m)), 1e-9)
    rising = sorted(zip(ln_m, middles, standards, strict=True), key=lambda row: row[0])
    wrong = [
        (light[2], heavy[2])
        for light, heavy in combinations(rising, 2)
        if heavy[0] - light[0] > 0.3 and light[1] - heavy[1] <= 0.1 * steepness * (heavy[0] - light[0])
    ]
    if not wrong:
        return None
    light, heavy = max(wrong, key=lambda pair: pair[1].certified / pair[0].certified)
    return (
        f"The curve does not fall: {heavy.name} ({heavy.certified:.0f}) "
        f"elutes at {heavy.profile.apex_min:.2f} "
        f"min, not before {light.name} ({light.certified:.0f}) at {light.profile.apex_min:.2f} min. "
        "One is mislabelled, or their vials are swapped."
    )


def _suspect(standards: Sequence[Calibrant], rule: Curve) -> str:
    """A cubic bends towards a wrong standard and spreads its miss. Without it, a stiffer curve fits."""
    for each in sorted(standards, key=lambda each: -each.certified):
        time_min, shares = sections(each.profile)
        if (markers := each.markers) is not None:
            crowded = 100 * shares[time_min < 0.95 * markers.void_min + 0.05 * markers.total_min].sum()
            if crowded > 5:
                return (
                    f" {each.name} runs into the void volume, with {crowded:.0f} "
                    "% of its area before K = 0.05."
                )
    if len(standards) < 5:
        return ""
    x, y = np.array(_middles(standards, rule)), np.log([each.certified for each in standards])
    misses = []
    for others in ~np.eye(x.size, dtype=bool):
        stiff = Polynomial.fit(x[others], y[others], min(3, x.size - 4))
        misses.append(float(np.std(stiff(x[others]) - y[others])))
    best = int(np.argmin(misses))
    if misses[best] > 0.7 * sorted(misses)[1]:
        return ""
    return f" The others agree best without {standards[best].name}, which may be mislabelled."


def _acceptance(fit: Fit, standards: Sequence[Calibrant], method: Method) -> Iterator[Check]:
    sec = method.sec
    assert sec is not None
    for each, deviation in zip(standards, fit.deviations_percent, strict=True):
        found, figure = each.certified * (1 + deviation / 100), "Mp" if each.by_peak_mass else "Mw"
        check = judge(
            f"standard:{each.name}", f"The deviation of {each.name}", abs(deviation), standard_limit(method),
            unit="%", detail=f" ({figure} {found:.0f}, certified {each.certified:.0f})", advice="",
            kind="calibration",
        )  # fmt: skip
        yield replace(check, value=deviation)
    criteria = sec.criteria or ("computed" if fit.curve.model == "pharmacopoeial" else "manual")
    if fit.glucose is not None and criteria == "computed":
        yield judge("glucose", "The Mw of glucose", fit.glucose, _GLUCOSE, advice="", kind="calibration")
    absolute, signed = fit.mean_deviations_percent
    if criteria == "manual" and sec.mean_percent:
        subject = f"The mean {sec.mean} deviation"
        value, other = (
            (absolute, f"signed {signed:+.2f}")
            if sec.mean == "absolute"
            else (abs(signed), f"absolute {absolute:.2f}")
        )
        yield judge(
            "mean_deviation", subject, value, sec.mean_percent, unit="%", detail=f" ({other} %)", advice="",
            kind="calibration",
        )  # fmt: skip


def freedom_check(fit: Fit, *, pharmacopoeial: bool) -> Check:
    """How much it proves that the standards come back within their limits."""
    spare, id = fit.degrees_of_freedom, "degrees_of_freedom"
    advice = (
        "Seven standards from 5000 to 270000 prove more." if pharmacopoeial else "More standards prove more."
    )
    if spare is None:
        message = "It is not known to how many standards this curve was fitted."
        return said(id, "warn", message, "Give that as fitted_to.")
    if spare < 1:
        message = (
            f"The curve has {spare} degrees of freedom: it has no more "
            "standards than parameters, so matching "
            f"them proves nothing{'. It does not comply with Ph. Eur. 2.2.39' if pharmacopoeial else ''}."
        )
        return said(id, "fail", message, "Fit the curve to all the standards.", value=spare, limit=">= 1")
    message = (
        f"The fit has {spare} degree{'s' * (spare > 1)} of freedom "
        f"(Student's t = {student_t(spare, 0.975):.1f})."
    )
    if spare < _ENOUGH_FREEDOM:
        message += " A wrong standard can bend the curve and still come back within its limit."
    verdict = spare >= _ENOUGH_FREEDOM
    return said(
        id, "pass" if verdict else "warn", message, advice, value=spare, limit=f">= {_ENOUGH_FREEDOM}"
    )


def _doubts(calibration: Calibration, fit: Fit, sec: Sec) -> Iterator[Check]:
    if fit.held:
        message = "The best curve would level out or turn within the standards' tails, and was held to fall."
        yield said("falls", "warn", message, "Add standards at the ends, or lower the degree.")
    if sec.by_peak_mass and sec.suitability:
        message = "The curve is fitted to peak masses, and the pharmacopoeias fit the Mw of broad standards."
        yield said(
            "peak_mass",
            "warn",
            message,
            "Give mw for each standard, and mp only where the certificate has it.",
        )
    left_out = zip(calibration.standards, fit.leave_one_out_percent, strict=False)
    # Without the lightest, the curve has a long way to guess, and no sound set would pass.
    errors = [
        (abs(e), each)
        for each, e in sorted(left_out, key=lambda pair: pair[0].certified)[1:]
        if e is not None
    ]
    if errors and sec.suitability and (worst := max(errors, key=lambda pair: pair[0]))[0] > _LEFT_OUT_PERCENT:
        message = f"A curve through the other standards misses {worst[1].name} by {worst[0]:.0f} %."
        advice = (
            "Check its mass and its neighbours' against the certificates: "
            "the fit may have bent to a wrong one."
        )
        yield said("leave_one_out", "warn", message, advice, value=worst[0], limit=f"<= {_LEFT_OUT_PERCENT}")
    if sec.range:
        low, high = sec.range
        if names := [each.name for each in calibration.standards if not low <= each.certified <= high]:
            lie = "lies" if len(names) == 1 else "lie"
            yield said(
                "standards_range", "warn", f"{listed(names)} {lie} outside the range {low:.0f} to {high:.0f}."
            )
    reference = calibration.fit_of("pharmacopoeial")
    if reference and reference is not fit:
        table = compare.across_range(calibration, fit.curve, reference.curve)
        at = max(
            table, key=lambda mw: max(abs(p) / compare.AGREEMENT_PERCENT[f] for f, p in table[mw].items())
        )
        yield said(
            "comparability",
            "pass" if compare.agree(table[at]) else "warn",
            f"From the pharmacopoeial curve, this one differs most for a polymer of Mw {at:.0f}: "
            f"{compare.in_words(table[at])}.",
            "Use the pharmacopoeial curve for such polymers.",
            value=table[at]["mw"],
        )


def _alternatives(standards: Sequence[Calibrant], sec: Sec, but: CurveModel | None) -> Iterator[Fit]:
    degree = _degree(sec, len(standards))
    for model in get_args(CurveModel):
        able = model == "polynomial-time" or all(each.markers for each in standards)
        if model != but and able and targets(model, len(standards)) > parameters(model, degree):
            yield fit_curve(standards, model, degree, sec.void_time)


def _turns(curve: Curve, standards: Sequence[Calibrant]) -> bool:
    for each in standards:
        time_min, shares = sections(each.profile)
        if (shares[1:][np.diff(masses(curve, time_min, each.markers)) >= 0]).sum() > 0.005:
            return True
    return False


def existing_curve(given: ExistingCurve | None, sec: Sec) -> Fit | None:
    if given is None:
        return None
    spare = (
        None if given.fitted_to is None else targets(given.model, given.fitted_to) - len(given.coefficients)
    )
    curve = Curve(model=given.model, coefficients=given.coefficients, void_time=sec.void_time)
    return Fit(curve=curve, degrees_of_freedom=spare)


def calibrate(
    standards: Sequence[Calibrant], method: Method, number: int, given: Fit | None = None
) -> Calibration:
    """Fits the method's curve to standards in order of injection; or judges a `given` curve against them."""
    sec, count = method.sec, len(standards)
    assert sec is not None
    model = given.curve.model if given else method.curve_model
    certified = [each.certified for each in standards]
    low, high = sec.range or (min(certified), max(certified))
    made = Calibration(
        number=number,
        accepted=False,
        method=method.name,
        valid_from=standards[-1].origin.acquired,
        existing=given is not None,
        standards=tuple(standards),
        range=(low, high),
    )

    def refused(reason: str, advice: str, *checks: Check) -> Calibration:
        overall = said("calibration", "fail", f"Calibration {number} has failed. {reason}", advice)
        return replace(made, checks=(overall, *(replace(check, raises_alert=False) for check in checks)))

    degree, rule = _degree(sec, count), Curve(model=model, coefficients=(), void_time=sec.void_time)
    if needs_markers(rule) and not all(each.markers for each in standards):
        return refused(
            "Its standards have no markers, which this curve needs.", "Inject the marker solution."
        )
    distinct = len(set(certified))
    if not given and (spare := targets(model, distinct) - parameters(model, degree)) < 1:
        reason = (
            f"There are too few standards: {distinct}, where this curve "
            f"needs at least {distinct + 1 - spare}."
        )
        return refused(reason, "Add standards to the method, and inject them.")
    if disorder := _out_of_order(standards, rule):
        return refused(disorder, _ADVICE)
    if given:
        fit = replace(against(given.curve, standards), degrees_of_freedom=given.degrees_of_freedom)
    else:
        fit = fit_curve(standards, model, degree, sec.void_time, thorough=True)
    made = replace(made, fit=fit, alternatives=tuple(_alternatives(standards, sec, None if given else model)))
    checks = [
        *_acceptance(fit, standards, method),
        freedom_check(fit, pharmacopoeial=sec.suitability is not None),
    ]
    if given and _turns(fit.curve, standards):
        checks.append(said("falls", "fail", "The curve does not fall over all of the standards' peaks."))
    checks += _doubts(made, fit, sec)
    if failed := [check for check in checks if check.verdict == "fail"]:
        worst = sorted(failed, key=lambda c: (c.id.startswith("standard:"), -abs(c.value or 0)))[:3]
        reason = " ".join(check.message for check in worst)
        if given:
            return refused(reason, "Let eluwatch fit the curve to all the standards.", *checks)
        return refused(reason + _suspect(standards, rule), _ADVICE, *checks)
    largest = max(map(abs, fit.deviations_percent))
    message = f"Calibration {number} is accepted: its {count} standards come back within {largest:.1f} %."
    return replace(made, accepted=True, checks=(said("calibration", "pass", message), *checks))


def judge_imported(
    given: ExistingCurve, standards: Sequence[Calibrant], method: Method, number: int
) -> Calibration:
    """Another program's curve, held against all the standards if there are any."""
    sec = method.sec
    assert sec is not None
    fit = existing_curve(given, sec)
    assert fit is not None
    if standards:
        judged = calibrate(standards, method, number, fit)
    else:
        freedom = freedom_check(fit, pharmacopoeial=sec.suitability is not None)
        overall = said("calibration", "warn", "No standards have tested this curve.", "Inject the standards.")
        if freedom.verdict == "fail":
            overall = replace(
                freedom, id="calibration", message=f"Calibration {number} has failed. {freedom.message}"
            )
        judged = Calibration(
            number=number,
            accepted=overall.verdict != "fail",
            method=method.name,
            existing=True,
            fit=fit,
            range=(sec.range[0], sec.range[1]) if sec.range else None,
            checks=(overall,),
        )
    return replace(judged, valid_from=None, imported_from="another program")
