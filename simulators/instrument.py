"""What the virtual instruments share: injector, oven, pump, detector and clock."""

from dataclasses import dataclass, field
from datetime import datetime, timedelta

import numpy as np

from eluwatch.processing.injection import Floats, Injection, Spectra, Trace
from eluwatch.simulators.detectors import Detector, clock_min, correlated_noise, digitised
from eluwatch.simulators.separation import Conditions, PackedBed

_OVEN_CYCLE_MIN = 2.5
_PUMP_RIPPLE = 0.002


def first_morning() -> datetime:
    # In local time, which is all that most exports hold, and after the 12th, so that day and month are plain.
    return datetime(2026, 1, 13, 8).astimezone()


@dataclass(kw_only=True)
class Instrument:
    seed: int = 0
    column: PackedBed
    conditions: Conditions = field(default_factory=Conditions)
    detector: Detector = field(default_factory=Detector)
    run_min: float = 25.0
    pause_min: float = 1.0
    clock: datetime = field(default_factory=first_morning)
    """When the next run starts."""
    sequence: str = "Sequence 1"
    _number: int = field(default=0, init=False)

    def _rng(self, part: str) -> np.random.Generator:
        """Each part of each run has its own stream, so that adding a part leaves the others alone."""
        return np.random.default_rng([self.seed, self._number, *part.encode()])

    def _drawn_ul(self, conditions: Conditions) -> float:
        scatter = self._rng("injector").lognormal(0, conditions.injection_rsd_percent / 100)
        return self.column.volume_under(conditions) * scatter

    def _time_min(self) -> Floats:
        return clock_min(self.run_min, self.detector.rate_hz)

    def _finish(
        self, sample: str, signal: Floats, conditions: Conditions, spectra: Spectra | None = None
    ) -> Injection:
        """Record the run, and move on to the next."""
        oven, pressure = self._status(conditions)
        injection = Injection(
            source=f"simulated run {self._number + 1}",
            format="simulated",
            sample=sample,
            acquired=self.clock,
            traces=(self.detector.record(self._time_min(), signal, self._rng("detector")),),
            spectra=spectra,
            column_temperature=oven,
            column_set_point_c=self.column.temperature_c,
            pressure=pressure,
            planned_run_min=self.run_min,
            sequence=self.sequence,
            vial=str(self._number % 100 + 1),
            volume_ul=self.column.volume_under(conditions),
        )
        self._number += 1
        self.clock += timedelta(minutes=self.run_min + self.pause_min)
        return injection

    def _status(self, conditions: Conditions) -> tuple[Trace, Trace]:
        """The oven cycles about its mean too quickly to move a peak."""
        time_min = clock_min(self.run_min, 1.0)
        cycle = np.sin(2 * np.pi * (time_min / _OVEN_CYCLE_MIN + self._rng("oven").random()))
        oven_c = self.column.temperature_under(conditions) + conditions.temperature_swing_c / 2 * cycle
        ripple = 1 + _PUMP_RIPPLE * correlated_noise(self._rng("pump"), time_min.shape, 3.0)
        pressure_bar = self.column.back_pressure_bar(oven_c, conditions) * ripple
        return (
            Trace("Oven Temp.", "°C", time_min, digitised(oven_c, 0.01)),
            Trace("Pump A Pressure", "bar", time_min, digitised(pressure_bar, 0.01)),
        )
