"""A simulated run: what the instrument recorded, beside what really happened."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from eluwatch.processing.injection import Injection, VendorPeak
from eluwatch.simulators.band import Band


@dataclass(frozen=True)
class TruePeak:
    """One compound on its own, before neighbours, noise, clipping and the end of the run touch it."""

    name: str
    amount: float
    """What reached the column, with scatter and carry-over, as if it had been in 10 µL."""
    area: float
    """In the detector's unit times seconds."""
    band: Band

    @property
    def retention_min(self) -> float:
        return self.band.retention_min

    @property
    def height(self) -> float:
        return self.area * float(self.band.per_second(self.retention_min))

    @property
    def plates(self) -> float:
        return self.band.plates

    @property
    def symmetry(self) -> float:
        return self.band.symmetry

    def resolution_from(self, other: "TruePeak") -> float:
        """From the widths at half height."""
        widths_min = self.band.half_width_min + other.band.half_width_min
        return 1.18 * abs(self.retention_min - other.retention_min) / widths_min


@dataclass(frozen=True)
class Run:
    injection: Injection
    truth: Mapping[str, TruePeak]
    """By name, in order of elution; only the compounds that were injected."""

    def with_peak_table(self) -> Injection:
        """The injection with the table that a faultless data system would add; the writers export it."""
        trace = self.injection.traces[0]
        end_min = float(trace.time_min[-1])
        peaks = [peak for peak in self.truth.values() if peak.area and peak.retention_min < end_min]
        rows = []
        for before, peak in zip([None, *peaks], peaks, strict=False):
            front_min, tail_min = peak.band.crossings_min(0.001)
            row = VendorPeak(
                peak.retention_min,
                start_min=max(front_min, 0.0),
                end_min=min(tail_min, end_min),
                height=peak.height,
                area=peak.area,
                name=peak.name,
                plates=peak.plates,
                symmetry=peak.symmetry,
                resolution=peak.resolution_from(before) if before else None,
            )
            rows.append(row)
        return replace(self.injection, vendor_peaks={trace.name: tuple(rows)})
