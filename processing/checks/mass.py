"""Masses against limits: the performance test, its repeatability, and the decision on a batch."""

import math
import statistics
from collections.abc import Iterator
from dataclasses import replace
from datetime import timedelta
from typing import get_args

from eluwatch.config import Limit, Sec
from eluwatch.config.sec import MassFigure, MassLimits
from eluwatch.processing.checks.case import Case, judge, not_judged
from eluwatch.processing.checks.replicates import rsd_percent
from eluwatch.processing.judgement import Check, Kind
from eluwatch.processing.result import Result
from eluwatch.processing.sec import repeatability as scatter
from eluwatch.processing.sec.choice import between
from eluwatch.processing.sec.closing import shift_warning
from eluwatch.processing.sec.curve import FIGURES, WORDS
from eluwatch.processing.sec.records import Mass
from eluwatch.processing.sec.repeatability import figure_of, replicates
from eluwatch.processing.sec.saying import as_set, listed, said

_CONFIRM = " This limit is a default, and must be confirmed against the current monograph or certificate."
_IN_HOUSE_FROM, _IN_HOUSE_TO = 10, 30
_MOST_REPLICATES = 6
_DILUTED = 1.5
_MOST_LOAD = 2.0
"""Times the strongest standard. Solutions that are made up alike differ by far less."""
_TEST_HOLDS = timedelta(hours=72)


def checks(case: Case) -> Iterator[Check]:
    sec, polymer = case.method.sec, case.measured.polymer
    if sec is None or polymer is None or polymer.mass is None:
        return
    if case.measured.role == "performance":
        advice = "Check the solution and the markers. If both are sound, calibrate again."
        yield from _limits(polymer.mass, sec.performance, "performance_", "suitability", advice)
        yield from _like_the_product(polymer.mass, sec)
        yield from _repeatability(case, sec)
        yield from _in_house(case)
    elif case.measured.role == "sample":
        advice = "Do not release the batch: follow your procedure for a result out of specification."
        yield from (
            replace(c, per_sample=True) for c in _limits(polymer.mass, sec.product, "", "mass", advice)
        )
        yield from _decision_risk(polymer.mass, sec)
        yield from _performance_shown(case, sec)
        yield from _agreement(case, sec)
    if case.measured.role in ("performance", "sample"):
        yield from _overload(case, sec)


def _set_in(limits: MassLimits | None) -> list[tuple[MassFigure, Limit]]:
    return [
        (figure, limit) for figure in get_args(MassFigure) if limits and (limit := getattr(limits, figure))
    ]


def _limits(mass: Mass, limits: MassLimits | None, prefix: str, kind: Kind, advice: str) -> Iterator[Check]:
    for figure, limit in _set_in(limits):
        subject = f"The performance standard's {WORDS[figure]}" if prefix else WORDS[figure]
        check = judge(prefix + figure, subject, getattr(mass, figure), limit, advice=advice, kind=kind)
        yield (
            replace(check, message=check.message + _CONFIRM) if limits and figure in limits.confirm else check
        )


def _like_the_product(mass: Mass, sec: Sec) -> Iterator[Check]:
    if sec.product and (limit := sec.product.mw) and not limit.accepts(mass.mw):
        message = f"The performance standard's Mw, {mass.mw:.0f}, lies outside the product's range, {limit}."
        advice = "It tests the curve beside the product, not where batches are decided."
        yield said("performance_range", "warn", message, advice, value=mass.mw, limit=limit.text, kind="mass")


def _repeatability(case: Case, sec: Sec) -> Iterator[Check]:
    if sec.performance is None:
        return
    series = replicates(case.measured, case.history.sequence)[-_MOST_REPLICATES:]
    count, detail = len(series), f" over {len(series)} injections"
    if count == 1:
        series = replicates(case.measured, case.history.before)[-scatter.KNOWN_FROM :]
        detail = f" over the latest {scatter.KNOWN_FROM} injections, for a test of one"
    for figure in FIGURES:
        id, subject = f"repeatability:{figure}", f"The RSD of {WORDS[figure]}"
        if count == 1 and len(series) < scatter.KNOWN_FROM:
            yield not_judged(id, subject, None, "the performance standard has run only once", pending=True)
            continue
        tolerance = scatter.tolerance_percent(figure, getattr(sec.performance, figure))
        by = {"table": False, "equation": True}
        limits = {
            rule: scatter.rsd_limit(tolerance, count, equation=equation) for rule, equation in by.items()
        }
        other = next(rule for rule in by if rule != sec.repeatability)
        rsd = rsd_percent([figure_of(each, figure) for each in series])
        check = judge(
            id, subject, rsd, Limit.parse(f"<= {limits[sec.repeatability]:.2f}"), unit="%", detail=detail,
            advice="Check the pump and the column temperature: masses follow retention tenfold.",
        )  # fmt: skip
        if count > 1:
            check = replace(
                check, message=f"{check.message} The published {other} allows {limits[other]:.2f}."
            )
        reachable = scatter.rsd_limit(tolerance, sec.replicates, equation=by[sec.repeatability])
        if check.verdict == "fail" and count < sec.replicates and rsd <= reachable:
            advice = "Inject the performance standard again: more replicates allow a larger RSD."
            check = replace(check, verdict="warn", raises_alert=False, advice=advice)
        yield check


def _in_house(case: Case) -> Iterator[Check]:
    """Published ranges allow for other laboratories. This system's own are a 99.7 % prediction interval."""
    current = {each.identity for each in case.history.sequence[-_MOST_REPLICATES:]}
    earlier = [
        result
        for result in case.history.before
        if result.role == "performance" and result.polymer and result.verdict != "fail"
        and result.method_version == case.measured.method_version and result.identity not in current
    ][:_IN_HOUSE_TO]  # fmt: skip
    if len(earlier) < _IN_HOUSE_FROM:
        return
    factor = scatter.student_t(len(earlier) - 1, 0.9985) * math.sqrt(1 + 1 / len(earlier))
    for figure in FIGURES:
        values = [figure_of(each, figure) for each in earlier]
        mean = statistics.fmean(values)
        # No narrower than what a suitable system may scatter, lest a quiet week make any change an alarm.
        least = mean * scatter.SHARE_OF_TOLERANCE * scatter.DEXTRAN_40_TOLERANCE_PERCENT[figure] / 100
        half = max(factor * statistics.stdev(values), least)
        check = judge(
            f"in_house:{figure}", f"Against this system's own {len(earlier)} earlier tests, {WORDS[figure]}",
            figure_of(case.measured, figure), Limit.parse(f"{mean - half:.0f} to {mean + half:.0f}"),
            advice=(
                "Something has changed: check the solution, "
                "the markers and the column."
            ), kind="calibration",
        )  # fmt: skip
        yield replace(check, verdict="warn") if check.verdict == "fail" else check


def _decision_risk(mass: Mass, sec: Sec) -> Iterator[Check]:
    limits = _set_in(sec.product)
    if limits and not mass.uncertainty:
        message = "The result has no uncertainty, because eluwatch did not fit its curve."
        yield said("decision", "warn", message, "Allow for that near a limit.", kind="mass")
    elif limits:
        doubts = []
        for figure, limit in limits:
            interval, decimals = mass.uncertainty[figure], 2 if figure == "dispersity" else 0
            for end in (limit.low, limit.high):
                if end is not None and interval.low <= end <= interval.high:
                    span = f"{interval.low:.{decimals}f} to {interval.high:.{decimals}f}"
                    doubts.append(
                        f"the limit {end} lies inside the 95 % interval of {WORDS[figure]} ({span})"
                    )
        message = "No limit lies inside the 95 % interval of its figure."
        if doubts:
            message = f"Another suitable system could decide otherwise: {listed(doubts)}."
        advice = "Confirm the result, on a second calibration if you can, before you decide."
        yield said("decision", "warn" if doubts else "pass", message, advice, kind="mass")


def _latest_test(case: Case) -> Result | None:
    """Not a dilution that was run to look for overload."""
    tests = [each for each in case.history.sequence if each.role == "performance"]
    strongest = max((each.polymer.area for each in tests if each.polymer), default=0.0)
    return next((t for t in reversed(tests) if not t.polymer or _DILUTED * t.polymer.area > strongest), None)


def _performance_shown(case: Case, sec: Sec) -> Iterator[Check]:
    """Marks a sample with the state of the performance test, and holds it to as many replicates."""
    if sec.performance is None:
        return
    test, own = _latest_test(case), case.measured.sec
    advice = "Do not report it until the performance test is passed."
    if test and between(test.acquired, case.measured.acquired) > _TEST_HOLDS:
        test = None
    if test is None or not test.polymer or not test.sec or not own or test.sec.calibration != own.calibration:
        message = (
            "No performance test has been made with this calibration before this sample, in its sequence."
        )
        yield said("performance", "warn", message, advice, kind="suitability")
        return
    unmet = [
        check
        for each in (_latest_marker(case), test)
        for check in (each.checks if each else ())
        if check.verdict == "fail" or (check.id.startswith("repeatability") and check.verdict != "pass")
    ]
    if unmet:
        check = min(unmet, key=lambda check: check.verdict != "fail")
        state = "stood failed" if check.verdict == "fail" else "was not shown"
        message = f"This sample ran while system suitability {state}: {check.message}"
        yield said("performance", "warn", message, advice, kind="suitability")
    else:
        yield said(
            "performance", "pass", f"The performance test was passed by {test.label}.", kind="suitability"
        )
    place = case.history.sequence.index(test)
    needed = _needed(test, case.history.sequence[:place])
    series = _counted(case)
    means = [statistics.fmean(figure_of(each, figure) for each in series) for figure in FIGURES]
    message = f"This is injection {len(series)} of the sample, and the performance test needed {needed}."
    if len(series) > 1:
        message += " Their means: Mw {:.0f}, high fraction {:.0f}, low fraction {:.0f}.".format(*means)
    advice = "Inject it again under the same name before you report it."
    verdict = len(series) >= needed
    yield said(
        "replicates",
        "pass" if verdict else "warn",
        message,
        advice,
        value=len(series),
        limit=f">= {needed}",
        kind="suitability",
    )


def _counted(case: Case) -> list[Result]:
    """A sample's replicates, less those that an earlier marker injection has put in doubt."""
    markers = case.measured.sec and case.measured.sec.markers
    return [
        each
        for each in replicates(case.measured, case.history.sequence)
        if not shift_warning(each) or (each.sec and each.sec.markers) == markers
    ]


def _agreement(case: Case, sec: Sec) -> Iterator[Check]:
    """The last replicate is the one that is read, so it must tell of the others."""
    *others, _ = injected = replicates(case.measured, case.history.sequence)
    if not others:
        return
    series = _counted(case)
    failed = [r.label for r in others if any(c.per_sample and c.verdict == "fail" for c in r.checks)]
    doubts = [f"It was out of specification in {listed(failed)}."] if failed else []
    if not failed and len(series) < 2:
        return
    for figure in FIGURES if len(series) > 1 else ():
        tolerance = scatter.tolerance_percent(figure, getattr(sec.performance, figure, None))
        rsd, most = (
            rsd_percent([figure_of(each, figure) for each in series]),
            scatter.rsd_limit(tolerance, _MOST_REPLICATES),
        )
        if rsd > most:
            doubts.append(
                f"The RSD of {WORDS[figure]} is {rsd:.1f} %, above the {most:.2f} of a suitable system."
            )
    count = len(injected if failed else series)
    message = " ".join(
        [f"The sample's {count} injections {'do not all ' * bool(doubts)}pass together.", *doubts]
    )
    advice = "Find out why before you report it. A later injection does not cancel an earlier one."
    yield said("agreement", "warn" if doubts else "pass", message, advice, kind="mass")


def _needed(test: Result, before: tuple[Result, ...]) -> int:
    return min(len(replicates(test, before)), _MOST_REPLICATES)


def _latest_marker(case: Case) -> Result | None:
    return next((each for each in reversed(case.history.sequence) if each.role == "marker"), None)


def _overload(case: Case, sec: Sec) -> Iterator[Check]:
    """In an overloaded column, the stronger solution of one material comes out later and seems lighter."""
    result, limit = case.measured, sec.suitability.overload_percent if sec.suitability else None
    others = scatter.same_material(result, case.history.sequence)
    other = max(others, key=lambda each: scatter.concentration_ratio(result, each), default=None)
    if limit is None:
        return
    if other is None or (ratio := scatter.concentration_ratio(result, other)) < _DILUTED:
        yield from _load(case, sec)
        return
    weak, strong = sorted((result, other), key=lambda each: each.polymer.area if each.polymer else 0.0)
    assert weak.polymer is not None and strong.polymer is not None
    later_min = strong.polymer.retention_min - weak.polymer.retention_min
    check = judge(
        "overload", "The change of Mw with concentration",
        abs(100 * (figure_of(strong, "mw") / figure_of(weak, "mw") - 1)), limit, unit="%",
        detail=(
            f" ({strong.label} is {ratio:.1f} times as strong as {weak.label}, "
            f"and its retention {later_min:+.3f} min)"
        ),
        advice="The column is overloaded: inject less.", cause="overload",
    )  # fmt: skip
    yield as_set(check, "overload", sec)


def _load(case: Case, sec: Sec) -> Iterator[Check]:
    """Without a dilution, the column is known to bear only as much as its standards have put on it."""
    result = case.measured
    if result.role != "sample" or result.polymer is None or result.sec is None:
        return
    used = (each for each in case.history.calibrations if each.number == result.sec.calibration)
    calibrants = {standard.origin.identity for each in used for standard in each.standards}
    tests = [
        each
        for each in case.history.sequence
        if each.role == "performance" and each.polymer and each.verdict != "fail"
    ]
    loads = [
        (peak.area, each.label)
        for each in (*(r for r in case.history.before if r.identity in calibrants), *tests)
        if _signal(each) == _signal(result) and (peak := each.polymer or each.peak(sec.name))
    ]
    area, label = max(loads, default=(0.0, ""))
    if area > 0 and (ratio := result.polymer.area / area) > _MOST_LOAD:
        message = (
            f"The column may be overloaded, which lowers the masses: the peak has {ratio:.1f} times the area "
            f"of the strongest standard, {label}."
        )
        advice = "Dilute it to the strength of the standards, and inject it again."
        check = said(
            "overload:load", "warn", message, advice, value=ratio, limit=f"<= {_MOST_LOAD}", kind="mass"
        )
        yield replace(check, cause="overload")


def _signal(result: Result) -> tuple[bool, str | None]:
    """Areas compare only within one kind of source and one unit."""
    channel = result.channel(None)
    return result.live, channel.unit if channel else None
