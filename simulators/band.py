"""The shape of an eluting compound: a Gaussian convolved with an exponential decay."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq, minimize_scalar
from scipy.special import log_ndtr

from eluwatch.processing.injection import Floats

_HALF_HEIGHT = 5.54  # The pharmacopoeias' rounding of 8 ln 2.


def _density(x: ArrayLike, skew: float) -> Floats:
    """Unit area, against `x` in sigmas from the Gaussian's centre. `skew` is tau / sigma."""
    at = np.asarray(x, dtype=np.float64) * math.copysign(1, skew)
    if abs(skew) < 1e-4:
        return np.exp(-(at**2) / 2) / math.sqrt(2 * math.pi)
    rate = 1 / abs(skew)
    # In logarithms, because one factor overflows where the other vanishes.
    return np.asarray(rate * np.exp(rate**2 / 2 - rate * at + log_ndtr(at - rate)))


class _Outline(NamedTuple):
    """In sigmas."""

    apex: float
    half_width: float
    symmetry: float


@lru_cache(maxsize=4096)
def _apex(skew: float) -> float:
    search = minimize_scalar(
        lambda x: -float(_density(x, skew)), bounds=(-4, 4), method="bounded", options={"xatol": 1e-9}
    )
    return float(search.x)


@lru_cache(maxsize=4096)
def _crossings(skew: float, fraction: float) -> tuple[float, float]:
    apex, reach = _apex(skew), 20 + 30 * abs(skew)
    level = fraction * float(_density(apex, skew))

    def above(x: float) -> float:
        return float(_density(x, skew)) - level

    return float(brentq(above, apex - reach, apex)), float(brentq(above, apex, apex + reach))


def _outline(skew: float) -> _Outline:
    apex, half, foot = _apex(skew), _crossings(skew, 0.5), _crossings(skew, 0.05)
    return _Outline(apex, half[1] - half[0], (foot[1] - foot[0]) / (2 * (apex - foot[0])))


@lru_cache(maxsize=4096)
def _skew_for(tailing: float) -> float:
    if not 0.55 <= tailing <= 8:
        raise ValueError(f"a tailing factor of {tailing:g} cannot be simulated; use 0.55 to 8")
    if abs(tailing - 1) < 1e-5:
        return 0.0
    low, high = (0.0, 40.0) if tailing > 1 else (-40.0, 0.0)
    return float(brentq(lambda skew: _outline(skew).symmetry - tailing, low, high, xtol=1e-8))


@dataclass(frozen=True)
class Band:
    """An exponentially modified Gaussian of unit area. A negative `tau_min` makes it front."""

    centre_min: float
    sigma_min: float
    tau_min: float = 0.0

    @classmethod
    def with_figures(cls, retention_min: float, plates: float, tailing: float) -> "Band":
        """The band whose apex, half-height plates and symmetry at 5 % of its height are exactly these."""
        skew = _skew_for(tailing)
        outline = _outline(skew)
        sigma_min = retention_min * math.sqrt(_HALF_HEIGHT / plates) / outline.half_width
        return cls(retention_min - outline.apex * sigma_min, sigma_min, skew * sigma_min)

    @property
    def _skew(self) -> float:
        return round(self.tau_min / self.sigma_min, 10)  # Rounded, so that like bands share the cache.

    def per_second(self, time_min: ArrayLike) -> Floats:
        """The fraction of the compound that passes the detector each second."""
        x = (np.asarray(time_min, dtype=np.float64) - self.centre_min) / self.sigma_min
        return _density(x, self._skew) / (60 * self.sigma_min)

    def crossings_min(self, fraction: float) -> tuple[float, float]:
        """When the front and the tail pass this fraction of the height."""
        front, tail = _crossings(self._skew, fraction)
        return self.centre_min + front * self.sigma_min, self.centre_min + tail * self.sigma_min

    @property
    def retention_min(self) -> float:
        return self.centre_min + _apex(self._skew) * self.sigma_min

    @property
    def half_width_min(self) -> float:
        """The whole width at half height."""
        return _outline(self._skew).half_width * self.sigma_min

    @property
    def plates(self) -> float:
        return _HALF_HEIGHT * (self.retention_min / self.half_width_min) ** 2

    @property
    def symmetry(self) -> float:
        return _outline(self._skew).symmetry
