"""When a steady trend will cross a limit of the method."""

from dataclasses import dataclass

import numpy as np

from eluwatch.config import Limit, Method
from eluwatch.processing.drift.series import natural
from eluwatch.processing.drift.state import Series

_FEWEST = 12
_KEYS = {
    "retention": "retention_min", "relative_retention": "relative_retention", "area": "area",
    "plates": "plates", "symmetry": "symmetry", "resolution": "resolution",
}  # fmt: skip


@dataclass(frozen=True)
class Forecast:
    """In injections from the latest, of any role."""

    injections: float
    soonest: float
    latest: float
    now: float
    per_injection: float
    end: float


def limit_of(series: Series, method: Method) -> Limit | None:
    """The method's limit on it. Limits are judged on standards, so a sample's shape has none."""
    if series.figure in ("mw", "mw_high", "mw_low") and method.sec and method.sec.performance:
        found: Limit | None = getattr(method.sec.performance, series.figure)
        return found
    if (series.figure, series.group) == ("plates", "marker") and method.sec and method.sec.suitability:
        return method.sec.suitability.plates
    named = next((each for each in method.peaks if each.name == series.peak), None)
    if named is None or series.figure not in _KEYS or series.group == "sample":
        return None
    own: Limit | None = getattr(named.limits, _KEYS[series.figure])
    return own


def forecast(series: Series, limit: Limit, count: int) -> Forecast | None:
    """The sooner by all points and by their later half, as wear can begin midway. None for a step."""
    lengths = (length for length in (len(series.recent), len(series.recent) // 2) if length >= _FEWEST)
    found = (_from_latest(series, length, limit, count) for length in lengths)
    return min(filter(None, found), key=lambda each: each.injections, default=None)


def _from_latest(series: Series, length: int, limit: Limit, count: int) -> Forecast | None:
    x = np.array([at - count for at, _, _ in series.recent[-length:]], dtype=float)
    y = np.array([natural(series, value) for _, value, _ in series.recent[-length:]])

    def line(x: np.ndarray, y: np.ndarray) -> tuple[float, float]:
        slope = float((x - x.mean()) @ (y - y.mean()) / ((x - x.mean()) @ (x - x.mean())))
        return slope, float(y.mean() - slope * x.mean())

    slope, now = line(x, y)
    sound = np.abs(y - now - slope * x) <= 5 * np.median(np.abs(y - now - slope * x)) + 1e-12 * abs(now)
    x, y = x[sound], y[sound]
    slope, now = line(x, y)
    rest, end = y - now - slope * x, limit.high if slope > 0 else limit.low
    if end is None or abs(slope * np.ptp(x) / now) < series.least / 300:
        return None
    # Neighbours alike are fewer points than they seem.
    alike = min(max(float(rest[1:] @ rest[:-1] / max(float(rest @ rest), 1e-300)), 0.0), 0.9)
    error = float(rest.std() / x.std() / np.sqrt(x.size - 2) * np.sqrt((1 + alike) / (1 - alike)))
    thirds = [line(*part)[0] / slope for part in zip(np.array_split(x, 3), np.array_split(y, 3), strict=True)]
    if abs(slope) < 7 * error or sorted(thirds)[1] < 0.4:
        return None
    ahead = max((float(end) - now) / slope, 0.0)
    # The line's own error, and a fifth for wear that does not stay straight.
    doubt = 2 * error / abs(slope) * (ahead + float(-x.mean())) + 0.2 * ahead
    return Forecast(ahead, max(ahead - doubt, 0.0), ahead + doubt, now, slope, float(end))
