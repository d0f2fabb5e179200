"""What a diode array does to the true absorbance, in the order in which it happens to the light."""

import math
from dataclasses import dataclass, fields, replace

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.special import expit

from eluwatch.processing.injection import Floats, Spectra
from eluwatch.simulators.detectors import correlated_noise, digitised

_PER_MAU = math.log(10) / 1000
_SIGMAS_PER_HALF_WIDTH = math.sqrt(8 * math.log(2))
_SHARED_PATTERNS = 4
_SHARED_MEMORY_S = 2.0
_DARKEST_MAU = 8000.0  # Beyond any detector's range; it keeps the exponentials finite.


def _bell(x: Floats, centre: float, sigma: float) -> Floats:
    return np.exp(-(((x - centre) / sigma) ** 2) / 2)


def _far_uv(nm: Floats) -> Floats:
    """1 at 210 nm, 4 at 190 nm, and next to nothing from 250 nm."""
    return np.asarray(5 * expit((200 - nm) * math.log(4) / 10))


def _summed(courses: list[Floats], spectra: list[Floats]) -> Floats:
    return np.transpose(courses) @ np.array(spectra)


@dataclass(frozen=True)
class DiodeArray:
    """By default ideal: it obeys Beer's law up to `range_mau`, with the same noise on every diode.

    Each field after `range_mau` is a flaw of real ones, and 0 turns it off. `realistic` has them all.
    """

    first_nm: float = 190.0
    last_nm: float = 300.0
    step_nm: float = 2.0
    rate_hz: float = 1.25
    noise_mau: float = 0.02
    """The standard deviation of each diode's own noise."""
    noise_memory_s: float = 0.5
    step_mau: float = 0.001
    range_mau: float = 4000.0
    noise_growth: float = 0.0
    """A diode's own noise grows as 10^(this x AU): 0.5 for shot noise, 1 for read noise."""
    far_uv_noise: float = 0.0
    """A diode's own noise is 1 + this times as large at 210 nm, where little light arrives."""
    shared_noise_mau: float = 0.0
    """The standard deviation of slow noise that is smooth across wavelengths, as from the lamp."""
    ripple_mau: float = 0.0
    """The standard deviation of a periodic disturbance and its second harmonic."""
    ripple_hz: float = 1.9
    stray_light_percent: float = 0.0
    slit_nm: float = 0.0
    """The width at half height of the Gaussian band of light on a diode. Takes effect from 1.5 steps."""
    skew_s: float = 0.0
    """How much later the last diode is read than the first; the middle one is on time."""
    gradient_mau: float = 0.0
    """The size of the baseline's change over a gradient that fills the run: down at 210, up at 225 nm."""
    hump_mau: float = 0.0
    """At 210 nm, the height of a broad hump in mid-run. The return to the first eluent adds a taller one."""
    front_mau: float = 0.0
    """At 210 nm, how far the solvent front swings each way."""
    front_min: float = 0.5

    def __post_init__(self) -> None:
        for name in (field.name for field in fields(self)):
            if not (value := getattr(self, name)) >= 0 and name not in ("skew_s", "gradient_mau"):
                raise ValueError(f"{name} must be 0 or more, not {value}")
        if not abs(self.skew_s) * self.rate_hz <= 1:
            raise ValueError(f"a read-out of {self.skew_s:g} s is too slow for {self.rate_hz:g} Hz")

    @classmethod
    def realistic(cls, **changes: float) -> "DiodeArray":
        """Every flaw, at about the size that it has in real Agilent and Shimadzu runs."""
        typical = cls(
            first_nm=210.0,
            last_nm=400.0,
            rate_hz=5.0,
            noise_mau=0.05,
            noise_memory_s=0.15,
            range_mau=2500.0,
            noise_growth=0.5,
            far_uv_noise=1.5,
            shared_noise_mau=0.05,
            ripple_mau=0.06,
            stray_light_percent=0.1,
            slit_nm=6.5,
            skew_s=0.03,
            gradient_mau=40.0,
            hump_mau=15.0,
            front_mau=40.0,
        )
        return replace(typical, **changes)

    @property
    def wavelength_nm(self) -> Floats:
        return np.arange(self.first_nm, self.last_nm + self.step_nm / 2, self.step_nm, dtype=np.float64)

    def record(self, time_min: Floats, absorbance_mau: Floats, rng: np.random.Generator) -> Spectra:
        seen_mau = self._read_out(self._through_optics(absorbance_mau + self._eluent_mau(time_min)))
        values = seen_mau + self._own_noise_mau(seen_mau, rng) + self._shared_noise_mau(time_min, rng)
        return Spectra(
            time_min, self.wavelength_nm, digitised(np.minimum(values, self.range_mau), self.step_mau)
        )

    def _eluent_mau(self, time_min: Floats) -> Floats | float:
        """The same in every run. Its parts have different spectra, so no one spectrum describes it."""
        if not (self.gradient_mau or self.hump_mau or self.front_mau):
            return 0.0
        nm, progress = self.wavelength_nm, time_min / (time_min[-1] or 1.0)
        far_uv, refraction = _far_uv(nm), 0.6 + (nm - 210) / 500
        back = expit((0.93 - progress) / 0.008)
        strong = expit((progress - 0.68) / 0.07) * back
        mixing = expit((progress - 0.34) / 0.015) * back
        swing = (time_min - self.front_min) / 0.02
        parts = (
            (self.gradient_mau * strong, 1.1 * _bell(nm, 222, 14) - 2.4 * far_uv * _bell(nm, 200, 12)),
            (self.gradient_mau * mixing * (progress - 0.5) / 2.5, refraction),
            (self.hump_mau * mixing * _bell(progress, 0.47, 0.15), (far_uv + _bell(nm, 210, 25)) / 2),
            (self.hump_mau * 3 * _bell(progress, 0.95, 0.015), far_uv),
            (
                self.front_mau * -swing * _bell(swing, 0, 1) * math.sqrt(math.e),
                0.85 * far_uv + refraction / 4,
            ),
            (self.front_mau * _bell(swing, 4, 0.8), 0.6 * _bell(nm, 205, 18)),
        )
        return _summed([course for course, _ in parts], [spectrum for _, spectrum in parts])

    def _through_optics(self, absorbance_mau: Floats) -> Floats:
        """Slit and stray light both act on the light, not on its logarithm, which bends Beer's law."""
        if not (self.slit_nm or self.stray_light_percent):
            return absorbance_mau
        sigma = self.slit_nm / _SIGMAS_PER_HALF_WIDTH / self.step_nm
        reach = math.ceil(4 * sigma)
        # The spectrum goes on beyond the outer diodes, with the slope that it has there.
        wider = np.pad(absorbance_mau, ((0, 0), (reach, reach)), mode="reflect", reflect_type="odd")
        light = np.exp(-_PER_MAU * wider.clip(-_DARKEST_MAU, _DARKEST_MAU))
        if reach:
            light = gaussian_filter1d(light, sigma, axis=1, radius=reach)[:, reach:-reach]
        stray = self.stray_light_percent / 100
        return np.asarray(np.log((light + stray) / (1 + stray)) / -_PER_MAU)

    def _read_out(self, absorbance_mau: Floats) -> Floats:
        if not self.skew_s:
            return absorbance_mau
        late = np.linspace(-0.5, 0.5, absorbance_mau.shape[1]) * self.skew_s * self.rate_hz
        # A parabola through three spectra, because a straight line would also broaden the peak.
        steps, read = np.diff(absorbance_mau, axis=0), absorbance_mau.copy()
        read[1:-1] += late * (1 + late) / 2 * steps[1:] + late * (1 - late) / 2 * steps[:-1]
        return read

    def _own_noise_mau(self, seen_mau: Floats, rng: np.random.Generator) -> Floats:
        noise = correlated_noise(rng, seen_mau.shape, self.noise_memory_s * self.rate_hz)
        noise *= self.noise_mau * (1 + self.far_uv_noise * _far_uv(self.wavelength_nm))
        if self.noise_growth:
            noise *= np.exp(self.noise_growth * _PER_MAU * np.minimum(seen_mau, self.range_mau))
        return noise

    def _shared_noise_mau(self, time_min: Floats, rng: np.random.Generator) -> Floats | float:
        if not (self.shared_noise_mau or self.ripple_mau):
            return 0.0
        nm = self.wavelength_nm
        patterns = np.array([np.cos(n * np.pi * (nm - 190) / 210) / (1 + n) for n in range(_SHARED_PATTERNS)])
        patterns *= self.shared_noise_mau / np.linalg.norm(patterns, axis=0)
        slow = correlated_noise(rng, (time_min.size, _SHARED_PATTERNS), _SHARED_MEMORY_S * self.rate_hz)
        # The ripple's phase turns with the wavelength, so it takes two spectra to describe, as in real runs.
        angle, turn = 2 * np.pi * (self.ripple_hz * 60 * time_min + rng.random()), (nm - 210) / 25
        size = self.ripple_mau * math.sqrt(2 / (1 + 0.4**2))
        return _summed(
            [*slow.T, np.sin(angle), np.cos(angle), np.sin(2 * angle)],
            [*patterns, size * np.cos(turn), size * np.sin(turn), np.full_like(nm, 0.4 * size)],
        )
