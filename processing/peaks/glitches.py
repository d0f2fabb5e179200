"""What no chromatography can do to a signal: jump between two points, or stand still after being noisy."""

from statistics import median

import numpy as np
from numpy.typing import NDArray

from eluwatch.processing.injection import Floats, Trace
from eluwatch.processing.peaks.noise import Span, quantum
from eluwatch.processing.peaks.series import middle, runs

_AROUND = 6
_BEFORE = 40
_AT_ONCE = 1024
"""Windows that are sorted together. It bounds the memory."""


def _suspects(steps: Floats, steep: NDArray[np.intp], least: float) -> NDArray[np.intp]:
    """Without those that are only part of a flank, which in a run with large peaks are hundreds."""
    inner = (steep >= _AROUND) & (steep < steps.size - _AROUND)
    windows = np.lib.stride_tricks.sliding_window_view(steps, 2 * _AROUND + 1)
    kept, places = ~inner, np.flatnonzero(inner)
    for start in range(0, places.size, _AT_ONCE):
        some = places[start : start + _AT_ONCE]
        usual = np.sort(windows[steep[some] - _AROUND], axis=1)[:, _AROUND]
        kept[some] = np.abs(steps[steep[some]] - usual) > least
    return steep[kept]


def jumps(trace: Trace) -> list[tuple[float, float]]:
    """The time and size of each step that is far steeper than those around it. A spike is no jump."""
    steps = np.diff(trace.values)
    if steps.size < 4 * _AROUND:
        return []
    finest = quantum(trace.values)  # First, since it takes the most memory.
    sizes = np.abs(steps)
    least = 30 * max(middle(sizes), finest)
    slopes = sizes / np.diff(trace.time_min)
    found = []
    for index in _suspects(steps, np.flatnonzero(sizes > least), least).tolist():
        around = slice(max(index - _AROUND, 0), index + _AROUND + 1)
        if slopes[index] < 0.5 * slopes[around].max():
            continue
        # A jump on a flank adds to the slope that is there. The median overlooks a dropout's other edge.
        excess = steps[around] - median(steps[around].tolist())
        own = excess[index - around.start]
        beside = [
            excess[i] for i in (index - around.start - 1, index - around.start + 1) if 0 <= i < excess.size
        ]
        sharp = all(abs(other) < 0.15 * abs(own) for other in beside)
        if sharp and abs(own) > max(10 * median(np.abs(excess).tolist()), least):
            found.append((float(trace.time_min[index]), float(own)))
    return found


def frozen_spans(trace: Trace) -> list[Span]:
    """The long stretches of one value in a signal that had noise before them."""
    steps = np.diff(trace.values)
    found = []
    for start, end in runs(steps == 0, longer_than=max(_BEFORE, steps.size // 50)):
        if start < _BEFORE:
            continue
        # Noise turns at about every other point. A noise-free or coarsely digitised signal hardly does.
        turns = steps[1:start] * steps[: start - 1] < 0
        noisy = np.convolve(turns, np.ones(_BEFORE - 1), "valid").max() >= _BEFORE // 3
        at_rest = np.mean(steps[:start] == 0) > 0.3
        if noisy and not at_rest:
            found.append((float(trace.time_min[start]), float(trace.time_min[end + 1])))
    return found
