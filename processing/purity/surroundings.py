"""A peak among the others of the MaxPlot: is it the solvent's, or not parted from a neighbour?"""

from collections.abc import Sequence

import numpy as np

from eluwatch.processing.injection import Floats, Trace
from eluwatch.processing.result import Channel, Peak

_SMALL_MAU = 100.0
"""Fronts and humps can be taller, but a taller peak is not put aside on its place alone."""


def width_min(peak: Peak) -> float:
    """At half height, or from the area where a neighbour hides that."""
    return peak.width_half_min or abs(peak.area / peak.height) / 60


def label(peak: Peak) -> str:
    return peak.name or f"the peak at {peak.retention_min:.2f} min"


def is_hump(peak: Peak, channel: Channel) -> bool:
    """So low and broad that it is baseline to a peak that sits on it."""
    broad = width_min(peak) > 0.03 * (channel.end_min - channel.start_min)
    return (
        abs(peak.height) < _SMALL_MAU and broad and 5.54 * (peak.retention_min / width_min(peak)) ** 2 < 500
    )


def of_the_system(
    peak: Peak, channel: Channel, blank: Sequence[Peak], hold_up_min: float | None
) -> str | None:
    """Why an unnamed peak is taken for no compound of the sample."""
    run_min, at_min = channel.end_min - channel.start_min, peak.retention_min
    if any(abs(p.retention_min - at_min) < width_min(peak) and p.height > 0.5 * peak.height for p in blank):
        return "the blank has it too"
    distinct = [p for p in channel.peaks if abs(p.height) >= 0.02 * peak.height]
    first_min = distinct[0].retention_min
    # A front is the first thing in the run, seldom one clean peak, and what is retained comes well after it.
    early = [p for p in distinct if p.retention_min <= 1.5 * first_min]
    ragged = len(early) > 1 and min(abs(p.height) for p in early) > 0.1 * peak.height
    later = [p.height for p in channel.peaks if p.retention_min > 2.5 * first_min and p.height >= 20]
    outdone = bool(later) and (len(early) > 1 or max(later) >= min(0.1 * peak.height, 50))
    is_front = (
        peak in early
        and first_min < 0.15 * channel.end_min
        and (peak.height < _SMALL_MAU or ragged or outdone)
    )
    if at_min < 1.2 * hold_up_min if hold_up_min else is_front:
        return "it lies in the solvent front"
    if is_hump(peak, channel) or (peak.height < _SMALL_MAU and at_min > channel.end_min - 0.1 * run_min):
        return "it looks like a hump of the gradient"
    return None


def valley(peak: Peak, other: Peak, trace: Trace) -> float:
    """The height of the lowest point between the two."""
    first, last = trace.time_min.searchsorted(sorted((peak.retention_min, other.retention_min)))
    return max(float(trace.values[first : last + 1].min()) - min(peak.baseline_start, peak.baseline_end), 0.0)


def neighbours(peak: Peak, channel: Channel, trace: Trace) -> tuple[list[Peak], list[Peak]]:
    """Those that overlap it, and those that only reach into its feet."""
    overlapping, near = [], []
    for other in channel.peaks:
        apart = abs(other.retention_min - peak.retention_min) / width_min(peak)
        if (
            other is peak
            or other.height < 0.002 * peak.height
            or apart > 4 + 2 * width_min(other) / width_min(peak)
        ):
            continue
        if is_hump(other, channel) and width_min(other) > 6 * width_min(peak):
            continue
        fused = peak.fused_after if other.retention_min > peak.retention_min else peak.fused_before
        if apart < 2 or (fused and valley(peak, other, trace) > 0.05 * peak.height):
            overlapping.append(other)
        else:
            near.append(other)
    return overlapping, near


def match_factor(one: Floats, other: Floats) -> float:
    """1000 r², and 0 for spectra that run against each other."""
    one, other = one - one.mean(), other - other.mean()
    return float(1000 * max(one @ other, 0) ** 2 / max((one @ one) * (other @ other), np.finfo(float).tiny))
