"""Noise: the level that a peak has to exceed to be found, and the range h that is reported."""

import math
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property
from heapq import merge

import numpy as np
from numpy.typing import NDArray

from eluwatch.processing.injection import Floats

Span = tuple[float, float]

_LONGEST_BLOCK = 512
_FEWEST_POINTS = 8
"""A range over fewer points says little of the noise."""


@dataclass(frozen=True)
class Noise:
    """Standard deviations of the baseline over blocks of growing length.

    A detector's filter makes neighbouring points alike, so that one figure from their differences would be
    far too small for a feature many points wide.
    """

    lengths: Floats
    levels: Floats
    quantum: float
    local: Floats
    """For each point, how many times noisier than the run's quiet parts its surroundings are."""
    _sigmas: dict[float, float] = field(default_factory=dict, init=False)

    @cached_property
    def fine(self) -> float:
        return float(self.levels[0])

    def sigma(self, width: float) -> float:
        """The noise that could pass for a peak `width` points wide."""
        known = self._sigmas.get(width)
        if known is None:
            known = self._sigmas[width] = float(np.interp(8 * width, self.lengths, self.levels))
        return known

    def wander(self, width: float) -> float:
        """The part of `sigma` that neighbouring points share, which averaging does not lessen."""
        return math.sqrt(max(self.sigma(width) ** 2 - (1.15 * self.fine) ** 2, 0.0))


def quantum(values: Floats) -> float:
    """The step of the digitiser; next to nothing for a signal that has none."""
    steps = np.abs(np.diff(values))
    steps = steps[steps > 1e-12 * np.abs(values).max()]
    return float(steps.min()) if steps.size else 0.0


def _blocks(values: Floats, length: int) -> Floats:
    return values[: values.size // length * length].reshape(-1, length)


@cache
def _parabola(length: int) -> Floats:
    """Shape (2, length): a slope and a bend, of unit length, at right angles to each other and a level."""
    x = np.linspace(-1, 1, length)
    terms = np.array([x, x * x - np.mean(x * x)])
    unit: Floats = terms / np.linalg.norm(terms, axis=1, keepdims=True)
    return unit


def _scatter(blocks: Floats) -> Floats:
    """The standard deviation of each row about its own parabola."""
    length = blocks.shape[1]
    terms = _parabola(length)
    rest = blocks - blocks.mean(axis=1, keepdims=True)
    rest -= rest.dot(terms.T).dot(terms)
    scatter: Floats = np.sqrt((rest * rest).sum(axis=1) / (length - 3))
    return scatter


def _quiet_level(scatter: Floats, floor: float) -> float:
    """The middle of the quietest population of blocks, however many others hold peaks."""
    ordered = np.sort(scatter)
    level = max(float(ordered[ordered.size // 8]), floor)
    for _ in range(5):
        level = max(float(ordered[np.searchsorted(ordered, 3.5 * level, "right") // 2]), floor)
    return level


def _turns(blocks: Floats) -> NDArray[np.intp]:
    steps = np.diff(blocks, axis=1)
    turns: NDArray[np.intp] = (steps[:, 1:] * steps[:, :-1] < 0).sum(axis=1)
    return turns


def estimate(values: Floats) -> Noise:
    """The noise of evenly spaced values, of which there are at least six and not all the same."""
    size, step = values.size, quantum(values)
    spread = float(np.ptp(values))
    # In a short trace that never repeats a value, the smallest step is signal and not the digitiser's.
    floor = max(0.4 * step if (np.diff(values) == 0).any() else 0.0, 2e-6 * spread)
    length = 16 if size >= 400 else 8 if size >= 100 else 6
    blocks = _blocks(values, length)
    scatter = _scatter(blocks)
    restless = _turns(blocks) >= length // 4 + 1
    quiet = np.ones(scatter.size, dtype=bool)
    if restless.mean() > 0.2:
        # A stretch of padding or of clipping would otherwise make all real noise look like peaks.
        quiet = np.ptp(blocks, axis=1) > 0
    lengths, levels = [length], [_quiet_level(scatter[quiet], floor)]
    local = np.ones(size)
    if restless.sum() >= 18:
        nearby = np.sort(np.lib.stride_tricks.sliding_window_view(scatter[restless], 9), axis=1)[:, 4]
        centres = (np.flatnonzero(restless)[4:-4] + 0.5) * length
        local = np.maximum(np.interp(np.arange(size), centres, nearby) / (1.3 * levels[0]), 1.0)
    while 2 * length <= min(_LONGEST_BLOCK, size // 6):
        quiet &= scatter <= 4.5 * levels[-1]
        pairs = quiet.size // 2
        quiet = quiet[: 2 * pairs : 2] & quiet[1 : 2 * pairs : 2]
        if quiet.sum() < 4:
            break
        length *= 2
        scatter = _scatter(_blocks(values, length))
        lengths.append(length)
        levels.append(_quiet_level(scatter[quiet], levels[-1]))
    if len(levels) > 1 and 2 * length > size // 6:
        # The run is too short for longer blocks. Noise that was still growing is taken to go on doing so.
        lengths.append(4 * length)
        levels.append(levels[-1] * min(levels[-1] / levels[-2], 1.5) ** 2)
    # The quietest of a few blocks is quiet partly by chance.
    doubt = 1 + 30 / size if levels[0] > floor else 1.0
    return Noise(np.array(lengths, dtype=float), doubt * np.array(levels), step, local)


def _line(time_min: Floats, values: Floats) -> tuple[float, Floats]:
    """The slope of the straight line through the values, and what is left about it."""
    x, y = time_min - time_min.sum() / values.size, values - values.sum() / values.size
    slope = float(x.dot(y) / x.dot(x))
    return slope, y - slope * x


def free_stretches(time_min: Floats, taken: Sequence[Span] | Floats) -> list[Span]:
    """The parts of the run that lie in none of `taken`, in order."""
    spans = np.reshape(taken, (-1, 2))
    starts, ends = spans[spans[:, 0].argsort(kind="stable")].T
    starts = np.concatenate((starts, time_min[-1:]))
    reached = np.maximum.accumulate(np.concatenate((time_min[:1], ends)))
    free = starts > reached
    return list(zip(reached[free].tolist(), starts[free].tolist(), strict=True))


def range_near(
    time_min: Floats, values: Floats, stretches: list[Span], centre_min: float, length_min: float
) -> float | None:
    """The range, less drift, over `length_min` in the stretch that comes nearest to `centre_min`."""
    if time_min.size < _FEWEST_POINTS:
        return None
    length_min = max(length_min, 2 * _FEWEST_POINTS * float(time_min[-1] - time_min[0]) / time_min.size)
    ideal = centre_min - length_min / 2

    def starts(order: range) -> Iterator[float]:
        long_enough = ((a, b) for a, b in map(stretches.__getitem__, order) if b - a >= length_min)
        return (min(max(ideal, a), b - length_min) for a, b in long_enough)

    after = bisect_left(stretches, (ideal,))
    outwards = starts(range(after - 1, -1, -1)), starts(range(after, len(stretches)))
    for start in merge(*outwards, key=lambda start: abs(start - ideal)):
        first = max(int(time_min.searchsorted(start, "right")) - 1, 0)
        # Where it ends with its stretch, rounding must not let in the first point of the peak.
        window = slice(first, int(time_min.searchsorted(start + length_min * (1 - 1e-9))) + 1)
        if (some := values[window]).size >= _FEWEST_POINTS and (some != some[0]).any():
            rest = _line(time_min[window], some)[1]
            return float(rest.max() - rest.min()) or None
    return None


def noise_and_drift(
    time_min: Floats, values: Floats, stretches: list[Span]
) -> tuple[float | None, float | None]:
    """The median range, less drift, of peak-free cycles of a minute; and the baseline's slope per hour."""
    free = np.zeros(values.size, dtype=bool)
    run_min = float(time_min[-1] - time_min[0])
    if values.size < _FEWEST_POINTS:
        return None, None
    cycle = max(round(min(1.0, run_min / 10) / run_min * values.size), _FEWEST_POINTS)
    ranges = []
    for start_min, end_min in stretches:
        start, end = (
            int(np.searchsorted(time_min, start_min)),
            int(np.searchsorted(time_min, end_min, "right")),
        )
        free[start:end] = True
        for first in range(start, end - cycle + 1, cycle):
            ranges.append(np.ptp(_line(time_min[first : first + cycle], values[first : first + cycle])[1]))
    drift = 60 * _line(time_min[free], values[free])[0] if free.sum() >= _FEWEST_POINTS else None
    return float(np.median(ranges)) if ranges else None, drift
