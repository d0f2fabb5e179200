"""The data system's own peak table: beside our areas, or in place of a chromatogram."""

from collections.abc import Iterator

from eluwatch.config import Limit, Method
from eluwatch.processing.checks.case import Case, digits, not_judged
from eluwatch.processing.judgement import Check
from eluwatch.processing.result import Result

# Two sound integrations of a fused or small peak can differ by a few per cent.
_AGREEMENT = Limit.parse("-5 to 5")
_WIDE_PERCENT = 25.0
_MAIN = 0.2  # Of the height of the tallest peak on its channel.
_LEAST_SIGNAL_TO_NOISE = 50
_MOST_LISTED = 3


def checks(case: Case) -> Iterator[Check]:
    if case.measured.from_vendor:
        yield from _in_place_of_ours(case)
        return
    for named in case.method.peaks:
        peak = case.measured.peak(named.name, named.channel)
        if case.measured.role == "blank" or peak is None or peak.vendor is None or not peak.vendor.area:
            continue
        difference = 100 * (abs(peak.area / peak.vendor.area) - 1)
        agrees = _AGREEMENT.accepts(difference)
        yield Check(
            id=f"vendor_area:{named.name}",
            value=difference,
            limit=_AGREEMENT.text,
            verdict="pass" if agrees else "warn",
            message=f"{named.name} area is {digits(peak.area)} here and {digits(peak.vendor.area)} "
            f"in the data system's table ({difference:+.1f} %).",
            advice="" if agrees else "Compare the two baselines before you use either area.",
            kind="input",
        )


def note_on(result: Result, method: Method) -> str | None:
    """For a method that names no peaks. It is no verdict: the odd baseline is often the vendor's."""
    if method.peaks or result.from_vendor or result.role == "blank":
        return None
    wide = []
    for channel in result.channels:
        tallest = max((peak.height for peak in channel.peaks), default=0.0)
        for peak in channel.peaks:
            distinct = peak.signal_to_noise is None or peak.signal_to_noise >= _LEAST_SIGNAL_TO_NOISE
            if peak.vendor and peak.vendor.area and distinct and peak.height >= _MAIN * tallest > 0:
                difference = 100 * (abs(peak.area / peak.vendor.area) - 1)
                if abs(difference) > _WIDE_PERCENT:
                    where = f"{difference:+.0f} % at {peak.retention_min:.2f} min on {channel.name}"
                    wide.append((peak.height / tallest, where))
    if not wide:
        return None
    listed = [where for _, where in sorted(wide, reverse=True)[:_MOST_LISTED]]
    more = f", and {len(wide) - len(listed)} more" if len(wide) > len(listed) else ""
    return (
        f"Areas of main peaks differ widely from the data system's table: {', '.join(listed)}{more}. "
        "Compare the two baselines before you use either area."
    )


def _in_place_of_ours(case: Case) -> Iterator[Check]:
    message = (
        "The export has no chromatogram, so every figure is the data system's own, by its formulas. "
        "The signal, its baseline and the run's length are not checked."
    )
    yield Check(id="vendor_figures", verdict="pass", message=message, kind="input")
    if case.method.sec and case.measured.role != "blank":
        reason, advice = "the export has no chromatogram", "Export the chromatogram with the peak table."
        yield not_judged(
            "mass", "The molecular mass", None, reason, advice=advice, kind="mass", raises_alert=True
        )
