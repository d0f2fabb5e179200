"""The instrument with a size-exclusion column and a refractive-index detector."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from eluwatch.processing.injection import Injection
from eluwatch.simulators.detectors import Detector
from eluwatch.simulators.instrument import Instrument
from eluwatch.simulators.polymers import VOID_DEXTRAN, Distribution
from eluwatch.simulators.pores import SecColumn, SecConditions
from eluwatch.simulators.separation import Conditions

_MV_PER_MG_ML = 147.0  # dn/dc of 0.147 mL/g, at 1 mV for each µRIU.


@dataclass(frozen=True)
class SecRun:
    """What the instrument recorded, beside what really happened."""

    injection: Injection
    polymer: Distribution
    area: float
    """Of the polymer alone, in the detector's unit times seconds."""
    void_min: float
    total_min: float
    """Where the markers' apexes would be in this very run."""


@dataclass(kw_only=True)
class SizeExclusion(Instrument):
    """Makes one run after another. The same seed and the same calls give the same runs::

        sec = SizeExclusion(seed=1)
        marker = sec.marker()
        run = sec.inject("Batch 1", DEXTRANS["Product"], temperature_c=32.0)

    `changes` are fields of `SecConditions`, and hold for one injection; `change` makes them last.
    """

    column: SecColumn = field(default_factory=SecColumn)
    conditions: Conditions = field(default_factory=SecConditions)
    detector: Detector = field(default_factory=lambda: Detector(noise=0.01, drift_per_h=0.3, wander=0.01))
    run_min: float = 30.0

    def change(self, **changes: Any) -> None:
        """Set conditions for all injections that follow."""
        self.conditions = self._with(changes)

    def marker(
        self, sample: str = "Marker", void: bool = True, glucose: bool = True, **changes: Any
    ) -> SecRun:
        """2 mg/mL of a dextran that no pore admits, and 5 mg/mL of glucose."""
        return self.inject(sample, VOID_DEXTRAN, 2.0 * void, salt=5.0 * glucose, **changes)

    def inject(
        self,
        sample: str,
        polymer: Distribution,
        mg_ml: float = 20.0,
        salt: float = 0.0,
        salt_k: float = 1.0,
        **changes: Any,
    ) -> SecRun:
        """`salt` adds a peak at K = `salt_k`, like that many mg/mL of glucose. Negative points down."""
        if not 0 <= mg_ml < math.inf:
            raise ValueError(f"mg_ml must be 0 or more, not {mg_ml}")
        conditions = self._with(changes)
        if conditions.carry_over_percent:
            raise ValueError("carry-over is not simulated in size exclusion; blend the two polymers instead")
        scatter = self._rng("flow").lognormal(0, conditions.flow_rsd_percent / 100)
        flow_ml_min = (conditions.flow_ml_min or self.column.flow_ml_min) * scatter
        conditions = replace(conditions, flow_ml_min=flow_ml_min)
        drawn_ml = self._drawn_ul(conditions) / 1000
        area_per_mg_ml = _MV_PER_MG_ML * drawn_ml / flow_ml_min * 60

        time_min = self._time_min()
        signal = np.zeros_like(time_min)
        if mg_ml:
            signal += mg_ml * self.column.per_second(polymer, mg_ml * drawn_ml, conditions, time_min)
        if salt:
            signal += salt * self.column.band(salt_k, conditions).per_second(time_min)
        injection = self._finish(sample, area_per_mg_ml * signal, conditions)
        return SecRun(injection, polymer, area_per_mg_ml * mg_ml, *self.column.markers_min(conditions))

    def _with(self, changes: dict[str, Any]) -> SecConditions:
        return SecConditions(**(vars(self.conditions) | changes))
