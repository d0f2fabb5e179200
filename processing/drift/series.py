"""One figure against its own normal.

A chart that is quick on independent points cries wolf on real ones, which follow one another. So a shift
counts only when it lasts, is large against everything that the first injections showed, and matters.
"""

import math
import statistics
from dataclasses import replace
from itertools import pairwise

from eluwatch.processing.drift.state import LINEAR, Series

JUDGED_FROM, LEARNED_UP_TO = 8, 40
KEPT = 40
_RUN = 3
_SCATTER_OF, _SCATTER_FROM = 6, 3


def key_of(figure: str, peak: str = "", group: str = "") -> str:
    return ":".join(filter(None, (figure, peak))) + (f"@{group}" if group else "")


def tracked(figure: str, value: float) -> float:
    return value if figure in LINEAR else 100 * math.log(value)


def natural(series: Series, value: float) -> float:
    return value if series.figure in LINEAR else math.exp(value / 100)


def is_judged(series: Series) -> bool:
    return len(series.learned) >= JUDGED_FROM


def limit(series: Series) -> float:
    """How far from its centre it may lie. A short baseline has shown little of what is normal."""
    return max(series.least, series.sigma * (3 + 24 / max(len(series.learned), 1)))


def deviations(series: Series, count: int, *, raw: bool = False) -> list[float]:
    """The latest, from the centre. Unless `raw`, less what the temperature is known to do."""
    found = []
    for _, value, temperature_c in series.recent[-count:]:
        warmer = (
            0.0
            if raw or temperature_c is None or series.centre_c is None
            else temperature_c - series.centre_c
        )
        found.append(value - series.centre - (series.per_degree or 0.0) * warmer)
    return found


def shift(series: Series, *, raw: bool = False) -> float:
    """Where it stands now, whatever one wild value says."""
    return statistics.median(deviations(series, _RUN, raw=raw))


def _without_wild(points: list[tuple[float, float | None]]) -> list[tuple[float, float | None]]:
    middle = statistics.median(value for value, _ in points)
    spread = sorted(abs(value - middle) for value, _ in points)[(3 * len(points)) // 4]
    return [point for point in points if abs(point[0] - middle) <= 4.5 * spread]


def _per_degree(points: list[tuple[float, float | None]]) -> float | None:
    values, temperatures = [v for v, t in points if t is not None], [t for _, t in points if t is not None]
    if len(values) < 12 or statistics.pstdev(temperatures) < 0.01 or statistics.pstdev(values) == 0:
        return None
    r = statistics.correlation(temperatures, values)
    sure = abs(r) * math.sqrt((len(values) - 2) / max(1 - r * r, 1e-9)) > 5
    return statistics.linear_regression(temperatures, values).slope if sure else None


def _with_normal(series: Series) -> Series:
    points = _without_wild(list(series.learned))
    known = [temperature_c for _, temperature_c in points if temperature_c is not None]
    centre_c = statistics.fmean(known) if known else None
    per_degree = _per_degree(points) if series.figure == "retention" else None
    values = [
        v - (per_degree or 0.0) * (t - centre_c if t is not None and centre_c is not None else 0.0)
        for v, t in points
    ]
    centre = statistics.fmean(values)
    sigma = math.sqrt(sum((value - centre) ** 2 for value in values) / max(len(values) - 1, 1))
    # A drift within the baseline widens its spread, but not its steps. Neighbours alike narrow those too.
    steps = math.sqrt(sum((b - a) ** 2 for a, b in pairwise(values)) / max(2 * len(values) - 2, 1))
    return replace(
        series,
        centre=centre,
        sigma=min(sigma, 3 * steps),
        independent=len(values) >= 20 and steps > 0.8 * sigma,
        centre_c=centre_c,
        per_degree=per_degree,
    )


def _judged(series: Series) -> Series:
    bound, latest = limit(series), deviations(series, min(series.fresh, _SCATTER_OF))
    for_mean = max(series.least, 0.7 * bound) if series.independent else bound
    beyond = [each for each in latest if abs(each) > bound]
    for sign, side in ((1, "high"), (-1, "low")):
        lasting = len(latest) >= _RUN and min(sign * each for each in latest[-_RUN:]) > bound
        four = [sign * each for each in latest[-4:]]
        # The least of them guards against one wild value.
        if lasting or (series.independent and len(four) == 4 and sum(four) / 4 > for_mean < 2 * min(four)):
            return replace(series, out="high" if side == "high" else "low")
    if len(beyond) >= _SCATTER_FROM and min(beyond) < 0 < max(beyond):
        return replace(series, out="scatter")
    settled = latest[-(_SCATTER_OF if series.out == "scatter" else _RUN) :]
    if series.out and len(settled) >= _RUN and max(map(abs, settled)) < 0.6 * for_mean:
        return replace(series, out=None)
    return series


def add(series: Series, count: int, value: float, temperature_c: float | None, *, learning: bool) -> Series:
    """`learning` is false while anything drifts, lest that become the normal of what has not moved yet."""
    series = replace(
        series, recent=(*series.recent[1 - KEPT :], (count, value, temperature_c)), fresh=series.fresh + 1
    )
    usual = True
    if is_judged(series):
        series = _judged(series)
        usual = learning and not series.out and abs(deviations(series, 1)[0]) <= limit(series)
    if usual and len(series.learned) < LEARNED_UP_TO:
        series = _with_normal(replace(series, learned=(*series.learned, (value, temperature_c))))
    return series


def is_step(series: Series) -> bool:
    """Whether most of the present shift came from one injection to the next."""
    values, now = deviations(series, 12, raw=True), shift(series, raw=True)
    if not now or len(values) < 4:
        return True
    pairs = [(a + b) / 2 for a, b in pairwise(values)]
    return max((later - before) / now for before, later in zip(pairs, pairs[2:], strict=False)) > 0.6
