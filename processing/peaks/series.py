"""Small operations on evenly spaced values, each in time proportional to their number."""

from collections.abc import Iterable, Iterator
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from eluwatch.processing.injection import Floats


def runs(mask: NDArray[np.bool_], longer_than: int = 0) -> list[tuple[int, int]]:
    """The first and last index of each run of True."""
    padded = np.zeros(mask.size + 2, dtype=bool)
    padded[1:-1] = mask
    edges = (padded[1:] != padded[:-1]).nonzero()[0]
    starts, ends = edges[::2], edges[1::2]
    long = ends - starts > longer_than
    return list(zip(starts[long].tolist(), (ends[long] - 1).tolist(), strict=True))


def first(mask: NDArray[np.bool_], otherwise: int) -> int:
    """The index of the first True."""
    if not mask.size:
        return otherwise
    index = int(mask.argmax())
    return index if index or mask.item(0) else otherwise


def first_above(values: Floats, level: float) -> int:
    """The index of the first value above `level`, or their number. It looks little further than that."""
    start, end = 0, 512
    while start < values.size:
        if (index := first(values[start:end] > level, -1)) >= 0:
            return start + index
        start, end = end, 4 * end
    return values.size


def mean_around(values: Floats, half: int) -> Floats:
    """The mean of each point and `half` on either side; of fewer near the ends, so that slopes are kept."""
    half = min(half, (values.size - 1) // 2)
    if half < 1:
        return values
    sums = np.zeros(values.size + 1)
    origin, length = values.item(0), 2 * half + 1
    means = values - origin
    np.add.accumulate(means, out=sums[1:])
    counts = np.arange(1.0, length - 1, 2)
    np.divide(sums[1 : length - 1 : 2], counts, out=means[:half])
    inner = means[half:-half]
    np.subtract(sums[length:], sums[:-length], out=inner)
    inner /= float(length)
    np.divide(sums.item(-1) - sums[-2:-length:-2], counts, out=means[: -half - 1 : -1])
    means += origin
    return means


def mean_at(values: Floats, index: int, half: int) -> float:
    """One point of `mean_around`."""
    half = min(half, index, values.size - 1 - index)
    if half == 0:
        return values.item(index)
    return float(np.add.reduce(values[index - half : index + half + 1])) / (2 * half + 1)


def middle(values: Floats) -> float:
    """The median, or the upper of the two middle values; many times quicker on short arrays."""
    ordered = values.copy()
    ordered.partition(values.size // 2)
    return float(ordered[values.size // 2])


def typical_slope(values: Floats, lag: int) -> float:
    """The baseline's slope per point. Peaks hardly move it, because each rises as well as falls."""
    lag = max(1, min(lag, values.size - 1))
    return middle(values[lag:] - values[:-lag]) / lag


def trend(values: Floats, window: int) -> Floats:
    """A curve that follows the baseline's slope, but not peaks much narrower than `window` points."""
    lag = max(1, window // 24)
    slopes = np.diff(mean_around(values, lag // 2)[::lag]) / lag
    count = min(window // lag, slopes.size)
    windows = np.sort(np.lib.stride_tricks.sliding_window_view(slopes, count), axis=1)
    medians = (windows[:, count // 2] + windows[:, (count - 1) // 2]) / 2
    centres = (np.arange(medians.size) + count / 2) * lag
    slope: Floats = np.interp(np.arange(float(values.size)), centres, medians)
    np.cumsum(slope, out=slope)
    return slope


def _turns(values: Floats) -> Iterator[Iterable[tuple[int, float]]]:
    """The place and value of both ends and of every turn, a few thousand at a time to spare memory."""
    moving = (values[1:] != values[:-1]).nonzero()[0]
    rising = (values[1:] > values[:-1])[moving]
    turns = (rising[1:] != rising[:-1]).nonzero()[0]
    yield [(0, values.item(0))]
    for start in range(0, turns.size, 4096):
        some = turns[start : start + 4096]
        places = (moving[some] + 1 + moving[some + 1]) // 2
        yield zip(places.tolist(), values[places].tolist(), strict=True)
    yield [(values.size - 1, values.item(-1))]


def turning_points(values: Floats, swing: float) -> tuple[list[int], list[int]]:
    """The maxima and minima between which the values change by more than `swing`. An end can be one."""
    maxima: list[int] = []
    minima: list[int] = []
    high = low = float(values[0])
    high_at = low_at = direction = 0
    for place, value in chain.from_iterable(_turns(values)):
        if value > high:
            high, high_at = value, place
        if value < low:
            low, low_at = value, place
        if direction >= 0 and value < high - swing:
            maxima.append(high_at)
            direction, low, low_at = -1, value, place
        elif direction <= 0 and value > low + swing:
            minima.append(low_at)
            direction, high, high_at = 1, value, place
    if direction > 0:
        maxima.append(high_at)
    elif direction < 0:
        minima.append(low_at)
    return maxima, minima


def without_spikes(values: Floats, sigma: float) -> Floats:
    """The values with each lone outlier replaced. The top of even the narrowest peak lifts its neighbours."""
    padded = np.concatenate((values[3:1:-1], values, values[-3:-5:-1]))
    padded[1], padded[-2] = values[1], values[-2]
    near = (padded[1:-3] + padded[3:-1]) / 2
    jump = np.abs(values - near)
    large = jump > 7 * sigma
    large[1:] &= jump[1:] >= jump[:-1]
    large[:-1] &= jump[:-1] >= jump[1:]
    at = large.nonzero()[0]
    near, jump, far = near[at], jump[at], (padded[at] + padded[at + 4]) / 2
    apart = np.minimum(np.abs(values[at] - padded[at + 1]), np.abs(values[at] - padded[at + 3]))
    lone = (apart > 0.5 * jump) & (np.abs(near - far) < 0.04 * jump + 3 * sigma)
    mended = values.copy()
    mended[at[lone]] = near[lone]
    return mended
