"""How much replicate masses may scatter, and how much they do."""

import math
import statistics
from collections.abc import Sequence
from itertools import groupby

from eluwatch.config import Limit
from eluwatch.processing.result import Result

SHARE_OF_TOLERANCE = 0.3191
"""Published as 0.32, but the intervals (2.18, 2.66, 5.50 %) and the table need more digits."""
KNOWN_FROM = 15
"""Injections after which the RSD counts as known, so that one injection can do."""
DEXTRAN_40_TOLERANCE_PERCENT = {"mw": 100 * 3 / 44, "mw_high": 100 * 10 / 120, "mw_low": 100 * 1.25 / 7.25}
"""Half the width of each Ph. Eur. performance range over its middle."""
_SAME_SOLUTION = 1.2


def student_t(degrees_of_freedom: float, probability: float) -> float:
    from scipy.special import stdtrit

    return float(stdtrit(degrees_of_freedom, probability))


def tolerance_percent(figure: str, limit: Limit | None) -> float:
    if limit is None or limit.low is None or limit.high is None or not limit.high > limit.low > 0:
        return DEXTRAN_40_TOLERANCE_PERCENT[figure]
    return float(100 * (limit.high - limit.low) / (limit.high + limit.low))


def rsd_limit(tolerance: float, injections: int, *, equation: bool = False) -> float:
    """The RSD at which the one-sided 95 % confidence interval is 0.32 of the tolerance, all in per cent.

    The published table has √(n − 1) where the equation beside it has √n. For one injection, the RSD is
    known from fifteen.
    """
    interval = round(SHARE_OF_TOLERANCE * tolerance, 2)
    if injections == 1:
        return interval / student_t(KNOWN_FROM - 1, 0.95)
    return interval * math.sqrt(injections - (not equation)) / student_t(injections - 1, 0.95)


def figure_of(result: Result, figure: str) -> float:
    assert result.polymer is not None
    return float(getattr(result.polymer.mass, figure))


def concentration_ratio(one: Result, other: Result) -> float:
    """At least 1."""
    assert one.polymer is not None and other.polymer is not None
    return max(one.polymer.area / other.polymer.area, other.polymer.area / one.polymer.area)


def same_material(result: Result, others: Sequence[Result]) -> list[Result]:
    """Those with masses from the same calibration. All performance injections are one material."""
    return [
        other
        for other in others
        if other.role == result.role
        and other.polymer
        and other.sec
        and result.sec
        and other.sec.calibration == result.sec.calibration
        and (result.role == "performance" or other.sample.casefold() == result.sample.casefold())
    ]


def replicates(result: Result, others: Sequence[Result]) -> list[Result]:
    """Of the same material at the same strength, ending with `result`."""
    alike = same_material(result, others)
    return [*(other for other in alike if concentration_ratio(result, other) < _SAME_SOLUTION), result]


def pooled_rsd(earlier: Sequence[Result], figure: str) -> tuple[float, int]:
    """The RSD among replicates of the performance standard under one marker, and its degrees of freedom."""
    tests = [r for r in earlier if r.role == "performance" and r.polymer and r.sec][-30:]
    squares, freedom = 0.0, 0
    for _, group in groupby(tests, lambda r: r.sec and r.sec.markers and r.sec.markers.origin.identity):
        *others, last = group
        values = [math.log(figure_of(each, figure)) for each in replicates(last, others)]
        if len(values) > 1:
            squares, freedom = (
                squares + statistics.variance(values) * (len(values) - 1),
                freedom + len(values) - 1,
            )
    return 100 * math.sqrt(squares / freedom) if freedom else 0.0, freedom
