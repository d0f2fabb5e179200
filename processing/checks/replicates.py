"""Standards against one another: the RSD of replicates, and bracketing standards against the opening ones."""

import math
import statistics
from collections.abc import Iterator, Sequence

from eluwatch.config import Limit, NamedPeak
from eluwatch.processing.checks.case import Case, judge, naming_in_doubt, not_judged, sound_peak, why_unsound
from eluwatch.processing.judgement import Check
from eluwatch.processing.result import Result

# Student's t, two-sided 90 %, by the number of injections. The pharmacopoeia defines RSDmax for these only.
_T_90 = {3: 2.919986, 4: 2.353363, 5: 2.131847, 6: 2.015048}
_MOST_REPLICATES = 6
_ADVICE = {
    "area": "Check the injector for air or a leak, and that the vial holds enough.",
    "retention_min": "Check the pump for air or a leak, and let the column settle.",
}


def rsd_percent(values: Sequence[float]) -> float:
    return 100 * statistics.stdev(values) / abs(statistics.fmean(values))


def rsd_max(content_upper_percent: float, injections: int) -> float:
    """The pharmacopoeial limit for an assay: 0.349 B √n / t, with B the upper content limit less 100."""
    return 0.349 * (content_upper_percent - 100) * math.sqrt(injections) / _T_90[injections]


def _lowest_final_rsd(values: Sequence[float], needed: int) -> float:
    """The RSD if every injection still to come had the most favourable value, which is Σx² / Σx."""
    kindest = math.fsum(x * x for x in values) / math.fsum(values)
    return rsd_percent([*values, *[kindest] * (needed - len(values))])


def checks(case: Case) -> Iterator[Check]:
    if case.measured.role != "standard":
        return
    level = case.method.level_of(case.measured.sample)
    blocks = _blocks(case)
    for named in case.method.peaks:
        if level and named.name not in level.amounts and not case.measured.peak(named.name, named.channel):
            continue
        limits, stated = named.limits, case.method.suitability.replicates
        for key, field in (("area_rsd_percent", "area"), ("retention_rsd_percent", "retention_min")):
            if limit := getattr(limits, key):
                needed = stated or (6 if (limit.high or 0) > 2 else 5)
                if series := _replicates(blocks, needed, stated or _MOST_REPLICATES):
                    yield _rsd(case, named, f"{key}:{named.name}", field, series, needed, limit)
        if named.content_upper_percent is not None:
            needed = min(max(stated or _MOST_REPLICATES, min(_T_90)), max(_T_90))
            limit = Limit.parse(f"<= {rsd_max(named.content_upper_percent, needed):.2f}")
            if series := _replicates(blocks, needed, needed):
                yield _rsd(case, named, f"rsd_max:{named.name}", "area", series, needed, limit)
        if limits.bracket_percent and len(blocks) > 1:
            yield _bracket(case, named, blocks, limits.bracket_percent)


def _blocks(case: Case) -> list[list[Result]]:
    """The injections of this standard's solution, in runs that samples separate. The last ends with it."""
    level = case.method.level_of(case.measured.sample)
    blocks: list[list[Result]] = [[]]
    for result in (*case.history.sequence, case.measured):
        if result.role == "standard" and case.method.level_of(result.sample) == level:
            blocks[-1].append(result)
        elif result.role == "sample" and blocks[-1]:
            blocks.append([])
    return blocks


def _replicates(blocks: list[list[Result]], needed: int, most: int) -> list[Result]:
    """The replicates that the latest standard completes; none when it only brackets samples."""
    before = [result for block in blocks[:-1] for result in block]
    if len(blocks[-1]) >= needed:
        return blocks[-1][-max(most, needed) :]
    series = before + blocks[-1]
    return series if len(series) <= needed else []


def _rsd(
    case: Case, named: NamedPeak, id: str, field: str, series: list[Result], needed: int, limit: Limit
) -> Check:
    subject = f"{named.name} {'area' if field == 'area' else 'retention'} RSD"
    values = []
    for result in series:
        peak = sound_peak(result, named)
        if peak is None:
            return not_judged(id, subject, limit, f"in {result.label} {why_unsound(result, named)}")
        values.append(getattr(peak, field))
    count = len(values)
    if count >= needed:
        detail = f" over {count} injections"
    elif count >= 2 and limit.low is None and not limit.accepts(_lowest_final_rsd(values, needed)):
        detail = f" after {count} of {needed} injections, more than the rest can make up for"
    else:
        return not_judged(id, subject, limit, f"{count} of {needed} replicates have run", pending=True)
    return judge(
        id, subject, rsd_percent(values), limit, unit="%", detail=detail, advice=_ADVICE[field],
        cause="injector" if field == "area" else "unknown",
    )  # fmt: skip


def _bracket(case: Case, named: NamedPeak, blocks: list[list[Result]], limit: Limit) -> Check:
    id, subject = f"bracket_percent:{named.name}", f"{named.name} bracketing difference"
    # A full set of replicates later in the sequence opens it anew.
    full = case.method.suitability.replicates or 5
    if len(blocks[-1]) >= full:
        message = f"{named.name} has {len(blocks[-1])} fresh replicates, which are the new opening standards."
        return Check(id=id, limit=limit.text, verdict="pass", message=message)
    opening = next((block for block in reversed(blocks[1:-1]) if len(block) >= full), blocks[0])
    opening = opening[-(case.method.suitability.replicates or _MOST_REPLICATES) :]
    areas = [peak.area for result in opening if (peak := sound_peak(result, named))]
    peak = sound_peak(case.measured, named)
    if peak is None:
        return not_judged(id, subject, limit, why_unsound(case.measured, named))
    if not areas:
        return not_judged(id, subject, limit, "no opening standard has a sound peak", raises_alert=True)
    change = 100 * (peak.area / statistics.fmean(areas) - 1)
    detail = f" (area {'above' if change > 0 else 'below'} the mean of {len(areas)} opening)"
    advice = "Check the standard solution, the injector and the detector."
    # A range such as "-2.0 to 2.0" asks for the signed difference.
    value = change if limit.low is not None and limit.low < 0 else abs(change)
    check = judge(id, subject, value, limit, unit="%", detail=detail, advice=advice)
    return (
        naming_in_doubt(check, _samples_at_risk(case, id, opening[-1])) if check.verdict == "fail" else check
    )


def _samples_at_risk(case: Case, id: str, opening: Result) -> list[Result]:
    """The samples between the last standard that was in agreement and this one."""
    samples: list[Result] = []
    for result in reversed(case.history.sequence):
        agreed = any(check.id == id and check.verdict == "pass" for check in result.checks)
        if result is opening or (agreed and samples):
            break
        if result.role == "sample":
            samples.append(result)
    return samples[::-1]
