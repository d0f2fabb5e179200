"""From a trace to its measured peaks."""

from collections.abc import Sequence

import numpy as np

from eluwatch.processing.injection import Trace
from eluwatch.processing.result import Channel, Peak


def measure(
    trace: Trace, *, blank: Trace | None = None, fixed: Sequence[tuple[float, float]] = ()
) -> Channel:
    from scipy.signal import find_peaks, peak_widths

    t, y = trace.time_min, trace.values
    peaks: list[Peak] = []
    noise = max(6 * float(np.median(abs(np.diff(y)))), 1e-4 * float(np.ptp(y))) if y.size > 4 else None
    if noise:
        tops = find_peaks(y, prominence=3 * noise, width=2)[0]
        widths = peak_widths(y, tops)[0]
        for top, width in zip(tops, widths, strict=True):
            a, b = max(0, int(top - 2.5 * width)), min(y.size - 1, int(top + 3 * width))
            x = t[a : b + 1]
            z = y[a : b + 1] - np.interp(x, t[[a, b]], y[[a, b]])
            at = np.array([top - a])
            if z[at[0]] <= max(z[at[0] - 1], z[at[0] + 1]):
                continue
            half, foot = (
                np.interp(np.ravel(peak_widths(z, at, r)[2:]), np.arange(x.size), x) for r in (0.5, 0.95)
            )
            wh, last = float(half[1] - half[0]), peaks[-1] if peaks else None
            peaks.append(
                Peak(
                    retention_min=float(t[top]),
                    start_min=float(x[0]),
                    end_min=float(x[-1]),
                    height=float(z[at[0]]),
                    area=60 * float(np.trapezoid(z, x)),
                    baseline_start=float(y[a]),
                    baseline_end=float(y[b]),
                    width_half_min=wh,
                    plates=5.54 * float(t[top] / wh) ** 2,
                    symmetry=float((foot[1] - foot[0]) / (2 * (t[top] - foot[0]))),
                    resolution=1.18 * float(t[top] - last.retention_min) / (wh + last.width_half_min)
                    if last and last.width_half_min
                    else None,
                    signal_to_noise=2 * float(z[at[0]]) / noise,
                    noise=noise,
                    noise_from="run",
                )
            )
    return Channel(
        name=trace.name,
        unit=trace.unit,
        points=y.size,
        detector=trace.detector,
        start_min=float(t[0]),
        end_min=float(t[-1]),
        noise=noise,
        peaks=tuple(peaks),
    )
