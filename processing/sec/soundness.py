"""Whether a polymer's peak can bear a mass: whole, clear of the void, strong enough, parted from the salt."""

from collections.abc import Iterator

import numpy as np

from eluwatch.config import Sec
from eluwatch.processing.checks.case import digits
from eluwatch.processing.injection import Floats
from eluwatch.processing.judgement import Check, Verdict
from eluwatch.processing.result import Channel
from eluwatch.processing.sec.curve import WORDS, quantiles
from eluwatch.processing.sec.elution import SMALL_FROM_K, Elution
from eluwatch.processing.sec.records import Markers
from eluwatch.processing.sec.saying import as_set, said

_SECTIONS = 60
_FEWEST_POINTS = 60
_LEAST_NOISE = 1e-4
"""Of the peak's height. Against a trace with no noise at all, any valley would be too high."""
_VOID_PERCENT = {"area": (5.0, 30.0), "Mw": (2.0, 10.0)}
_POSSIBLE = (100.0, 1e8)
"""The masses that any column can tell: from less than glucose to more than the widest pores admit."""


def unfit(elution: Elution | None, channel: Channel, sec: Sec, *, narrow: bool) -> Check | None:
    """Why no mass can be given at all."""
    where = f"from {sec.window_min[0]:g} to {sec.window_min[1]:g} min" if sec.window_min else "on"
    if elution is None:
        reason = f"there is no {sec.name} peak {where} {'of ' * bool(sec.window_min)}{channel.name}"
        advice = "Check the vial, the injection and the detector's polarity."
    elif elution.peak.clipped:
        reason, advice = "the peak's top is clipped", "Dilute the solution, or widen the detector's range."
    elif elution.peak.truncated:
        reason, advice = "the run starts or ends inside the peak", "Make the run longer."
    elif elution.time_min.size < _FEWEST_POINTS and not narrow:
        reason = (
            f"the peak has {elution.time_min.size} points, and at least {_FEWEST_POINTS} sections are needed"
        )
        advice = "Raise the sampling rate."
    else:
        return None
    return said("profile", "fail", f"No masses are given: {reason}.", advice, kind="mass")


def void_check(elution: Elution, markers: Markers, mass: Floats | None) -> Check:
    """Excluded chains elute around the void time, so twice what comes before it is their share.

    It is a share of Mw for a sample, and of the area for a standard, where the fit takes some of it up.
    """
    weights, of = (elution.weights, "area") if mass is None else (elution.weights * mass, "Mw")
    share = min(max(200 * float(weights[elution.time_min <= markers.void_min].sum() / weights.sum()), 0), 100)
    warn, fail = _VOID_PERCENT[of]
    verdict: Verdict = "fail" if share > fail else "warn" if share > warn else "pass"
    message = "The peak is clear of the void volume."
    if verdict != "pass":
        outcome = "No masses are given" if verdict == "fail" else "Mw and the high fraction may be too low"
        message = (
            f"The peak runs into the void volume at {markers.void_min:.2f} min: about {share:.0f} % of its "
            f"{of} is in chains that the column cannot tell apart. {outcome}."
        )
    advice = "Check that this vial and the marker are the right ones; if so, use a column with wider pores."
    return said("void", verdict, message, advice, value=share, limit=f"<= {warn}", kind="mass")


def plausible(figures: dict[str, float], curve_range: tuple[float, float] | None) -> Iterator[Check]:
    """A given curve yields a number at any time, also far from where it was made. Silent if all is well."""
    ends = (*_POSSIBLE, *(curve_range or ()))
    low, high = min(ends), max(ends)
    for figure in ("mw", "mw_high", "mw_low", "mn"):
        if not low <= (value := figures[figure]) <= high:
            fails = figure == "mw"
            message = (
                f"The curve puts {'the ' * ('_' in figure)}{WORDS[figure]} at {value:.3g}, and size "
                f"exclusion measures from {low:.0f} to {high:.3g}{', so no masses are given' * fails}."
            )
            advice = (
                "Check that the curve belongs to this column and flow, with time in minutes and the constant "
                "first, and that the peak's limits lie where it holds."
            )
            yield said("plausible", "fail" if fails else "warn", message, advice, kind="mass")
            return


def added_suitability(elution: Elution, channel: Channel, sec: Sec) -> Iterator[Check]:
    peak, unit = elution.peak, channel.unit
    if (sec.window_min or peak.manual) and abs(peak.baseline_end - peak.baseline_start) > 0.1 * peak.height:
        message = "The fixed limits cut into the peak: the signal at one is far higher than at the other."
        advice = f"Look at the chromatogram, and widen {'them' if peak.manual else 'window_min'}."
        yield said("window", "warn", message, advice, kind="mass")
    parting = "Dilute the salt away, or use a column that parts small molecules better."
    if sec.suitability is None:
        if elution.valley is not None and elution.valley > 0.1 * peak.height:
            message = "The peak runs into the solvent or salt peak, so Mn and the low fraction are too high."
            yield said("separation", "warn", message, parting, value=elution.valley, kind="mass")
        return
    least = 3 * max(channel.noise or 0.0, _LEAST_NOISE * peak.height)
    # The integration limits lie where the peak meets the noise, so that no peak could pass on them.
    first, last = quantiles(elution.time_min, elution.weights, 0.005, 0.995)
    edges = np.linspace(first, last, _SECTIONS + 1)
    lower = float((elution.areas(edges) / np.diff(edges))[[0, -1]].min())
    check = said(
        "signal",
        "pass" if lower > least else "fail",
        f"Of the peak's {_SECTIONS} sections, the lower of the first "
        f"and the last is {digits(lower, 3)} {unit} "
        f"high, {'more' if lower > least else 'no more'} than 3 × noise ({digits(least, 3)} {unit}).",
        "The solution is too dilute, or the baseline too noisy, for the 10 % fractions.",
        value=lower,
        limit=f"> {digits(least, 3)}",
        kind="suitability",
    )
    yield as_set(check, "signal", sec)
    if (valley := elution.valley) is not None:
        check = said(
            "separation",
            "pass" if valley < least else "fail",
            f"The valley before the glucose or salt peak is {digits(max(valley, 0), 3)} {unit} high, "
            f"{'less' if valley < least else 'no less'} than 3 × noise ({digits(least, 3)} {unit}).",
            f"The low fraction may be too high. {parting}",
            value=valley,
            limit=f"< {digits(least, 3)}",
            kind="suitability",
        )
        yield as_set(check, "separation", sec)


def left_out(elution: Elution, channel: Channel, markers: Markers | None) -> Iterator[Check]:
    """A narrow peak well before glucose is taken for salt, but may be a short chain."""
    if markers is None:
        return
    last_min = markers.void_min + SMALL_FROM_K * (markers.total_min - markers.void_min)
    for peak in channel.peaks:
        share = 100 * peak.area / elution.peak.area
        if peak not in elution.parts and markers.void_min < peak.retention_min < last_min and share > 1:
            message = (
                f"The peak at {peak.retention_min:.2f} min, with {share:.0f} "
                "% of the area, is left out of the masses."
            )
            advice = "It elutes before glucose. If it is polymer and not salt, set window_min to take it in."
            yield said("left_out", "warn", message, advice, value=share, kind="mass")
            return
