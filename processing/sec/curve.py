"""From time to mass, and from a profile to its averages."""

import math

import numpy as np
from numpy.polynomial import polynomial

from eluwatch.processing.injection import Floats
from eluwatch.processing.sec.records import Curve, Markers, Profile

FIGURES = ("mw", "mw_high", "mw_low")
WORDS = {
    "mw": "Mw", "mn": "Mn", "dispersity": "Mw/Mn",
    "mw_high": "Mw of the 10 % high fraction", "mw_low": "Mw of the 10 % low fraction",
}  # fmt: skip
GLUCOSE = 180.0
_LN_10 = math.log(10)
_LARGEST = 40.0  # Of ln M: beyond any molecule, and far short of overflow.


def needs_markers(curve: Curve) -> bool:
    return curve.model != "polynomial-time"


def position(curve: Curve, time_min: Floats, markers: Markers | None) -> Floats:
    """The curve's x: the time, or K = (t − t0) / (tt − t0)."""
    if not needs_markers(curve):
        return time_min
    assert markers is not None
    t0_min = markers.t0_min(curve.void_time)
    return (time_min - t0_min) / (markers.total_min - t0_min)


def _as_written(curve: Curve, x: Floats) -> Floats:
    if curve.model != "pharmacopoeial":
        return np.asarray(_LN_10 * polynomial.polyval(x, curve.coefficients))
    b1, b2, b3, b4, b5 = curve.coefficients
    exponent = np.minimum(b4 + x * (b1 + x * (b2 + x * b3)), _LARGEST)
    return np.asarray(np.log(np.maximum(b5 + np.exp(exponent), 1.0)))


def ln_mass(curve: Curve, x: Floats) -> Floats:
    if curve.span is None:
        return np.clip(_as_written(curve, x), -_LARGEST, _LARGEST)
    first, last = curve.span
    step = 1e-4 * (last - first)
    ends = _as_written(curve, np.array([first, first + step, last - step, last]))
    inside = np.clip(x, first, last)
    slope = np.where(x < first, ends[1] - ends[0], ends[3] - ends[2]) / step
    return np.asarray(np.clip(_as_written(curve, inside) + slope * (x - inside), -_LARGEST, _LARGEST))


def masses(curve: Curve, time_min: Floats, markers: Markers | None) -> Floats:
    return np.exp(ln_mass(curve, position(curve, time_min, markers)))


def sections(profile: Profile) -> tuple[Floats, Floats]:
    """The middle of each section in minutes, and its share of the area."""
    edges = np.linspace(profile.start_min, profile.end_min, len(profile.shares) + 1)
    return (edges[1:] + edges[:-1]) / 2, np.array(profile.shares)


def _first_tenth(mass: Floats, weights: Floats) -> float:
    """The section on the boundary is split: left whole, it costs up to 9 % with 60 sections."""
    reached = np.cumsum(weights)
    tenth = reached[-1] / 10
    last = int(np.argmax(reached >= tenth))
    return float((weights[: last + 1] @ mass[: last + 1] - (reached[last] - tenth) * mass[last]) / tenth)


def averages(mass: Floats, weights: Floats) -> dict[str, float]:
    """Mw, Mn and both 10 % fractions of sections in order of elution, whose weights are their areas."""
    total = weights.sum()
    return {
        "mw": float(weights @ mass / total),
        "mn": float(total / (weights @ (1 / mass))),
        "mw_high": _first_tenth(mass, weights),
        "mw_low": _first_tenth(mass[::-1], weights[::-1]),
    }


def averages_of(curve: Curve, profile: Profile, markers: Markers | None) -> dict[str, float]:
    time_min, shares = sections(profile)
    return averages(masses(curve, time_min, markers), shares)


def quantiles(x: Floats, weights: Floats, *shares: float) -> list[float]:
    """Where the running area reaches each share."""
    reached = np.maximum.accumulate(np.cumsum(weights) - weights / 2)
    return [float(each) for each in np.interp(np.array(shares) * weights.sum(), reached, x)]


def distribution(mass: Floats, weights: Floats, points: int = 80) -> tuple[tuple[float, float], ...]:
    """dW / dlog M in even steps of log M. The masses must fall."""
    log_m, weights = np.maximum.accumulate(np.log10(mass[::-1])), weights[::-1]
    edges = np.linspace(log_m[0], log_m[-1], points + 1)
    reached = np.interp(edges, log_m, (np.cumsum(weights) - weights / 2) / weights.sum())
    pairs = zip((edges[1:] + edges[:-1]) / 2, np.diff(reached) / np.diff(edges), strict=True)
    return tuple((round(float(at), 4), round(float(density), 5)) for at, density in pairs)
