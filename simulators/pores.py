"""A size-exclusion column: chains are spheres that share out between the eluent and cylindrical pores."""

import math
from dataclasses import KW_ONLY, dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.signal import fftconvolve

from eluwatch.processing.injection import Floats
from eluwatch.simulators.band import Band
from eluwatch.simulators.polymers import GLUCOSE_MASS, Distribution
from eluwatch.simulators.separation import Conditions, PackedBed

_WIDTHS = 6


def _radius_nm(mass: ArrayLike) -> Floats:
    """About the hydrodynamic radius of dextran in water."""
    return np.asarray(0.0488 * np.asarray(mass, dtype=np.float64) ** 0.437)


@dataclass(frozen=True)
class SecConditions(Conditions):
    flow_rsd_percent: float = 0.03
    """The scatter of the flow from one injection to the next."""
    age: float = 0.0
    """0 is new. At 1 the column is worn out: it has lost 5 % of its pore volume and 40 % of its plates."""
    overload: float = 1.0
    """Multiplies the load that the column feels, but not the signal. 0 turns overload off."""

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("flow_rsd_percent", "age", "overload"):
            if not (value := getattr(self, name)) >= 0:
                raise ValueError(f"{name} must be 0 or more, not {value}")
        if self.age > 2:
            raise ValueError(f"age must be 2 or less, not {self.age}; 1 is worn out")


@dataclass(frozen=True)
class SecColumn(PackedBed):
    """By default, a set of columns in series for dextrans of 1 000 to 2 000 000 g/mol."""

    void_min: float = 12.0
    total_min: float = 26.4
    """The apex of glucose."""
    plates: float = 20_000.0
    """Of glucose, from the width at half height."""
    tailing: float = 1.1
    exclusion_mass: float = 2e7
    """The chain that just fits the widest pore."""
    pores: tuple[tuple[float, float, float], ...] = ((2.4, 1.0, 0.48), (26.0, 1.1, 0.52))
    """Log-normal packings: (median radius in nm, sigma of its logarithm, share of the pore volume)."""
    slow_diffusion: float = 2.0
    """The variance of a band at K = 0.5 is 1 + this times what the plates of glucose would give."""
    capacity_mg: float = 10.0
    """The load at which chains of 100 000 g/mol elute as if they were 18 % lighter."""
    shift_percent_per_c: float = -0.1
    """Of all retention times."""
    _: KW_ONLY
    temperature_c: float = 30.0
    flow_ml_min: float = 0.8
    pressure_bar: float = 35.0
    volume_ul: float = 100.0

    def __post_init__(self) -> None:
        if not 0 < self.void_min < self.total_min:
            raise ValueError(
                f"void_min ({self.void_min}) must lie between 0 and total_min ({self.total_min})"
            )
        if not self.exclusion_mass > GLUCOSE_MASS:
            raise ValueError(f"exclusion_mass must be more than that of glucose, not {self.exclusion_mass}")
        if not (self.plates > 0 and self.capacity_mg > 0 and self.slow_diffusion >= 0):
            raise ValueError("plates and capacity_mg must be more than 0, and slow_diffusion 0 or more")

    @cached_property
    def _curve(self) -> tuple[Floats, Floats]:
        """ln M, rising, and K. A sphere of radius r reaches (1 - r / R)² of a pore of radius R."""
        pore_nm = np.geomspace(0.3, float(_radius_nm(self.exclusion_mass)), 600)
        volume = sum(
            share / sigma * np.exp(-((np.log(pore_nm / median_nm) / sigma) ** 2) / 2)
            for median_nm, sigma, share in self.pores
        )
        ln_mass = np.linspace(math.log(10), math.log(self.exclusion_mass), 3000)
        reached = (np.clip(1 - _radius_nm(np.exp(ln_mass))[:, None] / pore_nm, 0, None) ** 2 * volume).sum(
            axis=1
        )
        reached[-1] = 0  # Exactly, whatever the rounding.
        return ln_mass, reached / np.interp(math.log(GLUCOSE_MASS), ln_mass, reached)

    def k(self, mass: ArrayLike) -> Floats:
        """The true curve: 0 from `exclusion_mass` up, 1 for glucose."""
        return np.asarray(np.interp(np.log(np.asarray(mass, dtype=np.float64)), *self._curve))

    def mass_at(self, k: ArrayLike) -> Floats:
        """The true curve, read the other way."""
        ln_mass, ks = self._curve
        return np.asarray(np.exp(np.interp(np.asarray(k, dtype=np.float64), ks[::-1], ln_mass[::-1])))

    def markers_min(self, conditions: SecConditions) -> tuple[float, float]:
        """The true t0 and tt."""
        warmer_c = self.temperature_under(conditions) - self.temperature_c
        scale = math.exp(self.shift_percent_per_c / 100 * warmer_c) / self.relative_flow(conditions)
        pores_min = (self.total_min - self.void_min) * (1 - 0.05 * conditions.age)
        return scale * self.void_min, scale * (self.void_min + pores_min)

    def band(self, k: float, conditions: SecConditions) -> Band:
        """Of chains of one mass."""
        void_min, total_min = self.markers_min(conditions)
        at = np.asarray(void_min + k * (total_min - void_min))
        plates = self._plates(np.asarray(k), conditions)
        tailing = self.tailing if conditions.tailing is None else conditions.tailing
        return Band.with_figures(float(at), float(plates), tailing)

    def _plates(self, k: Floats, conditions: SecConditions) -> Floats:
        """Bands are broadest for chains that are slow to diffuse and yet enter the pores."""
        slow = 1 + self.slow_diffusion * np.clip(4 * k * (1 - k), 0, None)
        return np.asarray((conditions.plates or self.plates) * (1 - 0.4 * conditions.age) / slow)

    def per_second(
        self, polymer: Distribution, load_mg: float, conditions: SecConditions, time_min: Floats
    ) -> Floats:
        """The fraction of the polymer that passes the detector each second."""
        void_min, total_min = self.markers_min(conditions)
        void = self.band(0, conditions)
        step_min = min(void.sigma_min / 10, (total_min - void_min) / 2000)
        step_min = max(step_min, (total_min - void_min) / 10_000)  # Bounds the work for a near-ideal column.
        k = np.arange(0, self._curve[1][0], step_min / (total_min - void_min))
        weight = self._sections(polymer, k, load_mg * conditions.overload)

        # The width changes along the run, so each section is shared between the nearest two of a few widths.
        retention_min = void_min + k * (total_min - void_min)
        variance = retention_min**2 / self._plates(k, conditions)
        levels = np.geomspace(variance[0], variance.max(), _WIDTHS)
        shares = np.array([np.interp(variance, levels, row) for row in np.eye(_WIDTHS)])
        wider = np.sqrt(levels / levels[0])
        reach = math.ceil(wider[-1] * (7 * void.sigma_min + 16 * abs(void.tau_min)) / step_min)
        lag_min = step_min * np.arange(-reach, reach + 1)
        kernels = void.per_second(void_min + lag_min / wider[:, None])
        kernels /= kernels.sum(axis=1, keepdims=True) * 60 * step_min
        passing = fftconvolve(shares * weight, kernels, axes=1).sum(axis=0).clip(0)
        grid_min = void_min + step_min * (np.arange(passing.size) - reach)
        return np.asarray(np.interp(time_min, grid_min, passing, left=0, right=0))

    def _sections(self, polymer: Distribution, k: Floats, load_mg: float) -> Floats:
        """The share of the weight at each of these evenly spaced K. The first holds all that is excluded."""
        # Crowded coils shrink, the large ones most. The law is empirical; glucose is left as it is.
        mass = np.geomspace(10, 1e11, 500)
        size = np.clip(np.sqrt(mass) - math.sqrt(GLUCOSE_MASS), 0, None) / math.sqrt(1e5)
        apparent = mass * (1 + (load_mg / self.capacity_mg) ** 3 * size) ** -0.29
        apparent = np.maximum.accumulate(apparent)
        edges = np.interp(np.log(self.mass_at((k[1:] + k[:-1]) / 2)), np.log(apparent), np.log(mass))
        return -np.diff(polymer.below(np.exp(edges)), prepend=1, append=0)


AGAROSE_COLUMN = SecColumn(
    10.5, 27.0, 9_000, 1.2, 1e7, ((15.0, 1.2, 1.0),), flow_ml_min=0.7, pressure_bar=12.0
)
"""One soft gel: more pore volume, fewer plates, and dextran 4 not parted from glucose."""
MIXED_BED_COLUMN = SecColumn(13.0, 26.0, 28_000, 1.05, 2e7, ((2.2, 0.4, 0.45), (35.0, 0.4, 0.55)))
"""Two packings whose ranges barely meet, which leaves a bend in the curve."""
LOW_LIMIT_COLUMN = SecColumn(12.0, 25.0, 24_000, 1.1, 8e5, ((8.0, 1.0, 1.0),))
"""Too narrow in the pore for dextran 250, which runs into the void volume."""
