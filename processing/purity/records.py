"""What the purity test adds to a peak. Plain values only."""

from dataclasses import dataclass
from typing import Literal

from eluwatch.config.purity import Criterion
from eluwatch.processing.purity.styles.figures import AgilentFigures, ShimadzuFigures, WatersFigures

PurityVerdict = Literal["pure", "impure", "inconclusive"]


@dataclass(frozen=True, kw_only=True)
class Impurity:
    retention_min: float
    percent: float
    """Its MaxPlot height against the peak's. Rough, and too low as far as the two spectra are alike."""
    wavelength_nm: tuple[float, ...]
    spectrum_mau: tuple[float, ...]


@dataclass(frozen=True, kw_only=True)
class Reference:
    """A peak's spectrum, with what this detector added to it. A standard's serves the samples after it."""

    wavelength_nm: tuple[float, ...]
    spectrum: tuple[float, ...]
    sigmas: tuple[float, ...] = ()
    """Times from the apex, in standard deviations of the peak."""
    added: tuple[tuple[tuple[float, ...], tuple[float, ...]], ...] = ()
    """(shape at `sigmas`, spectrum) of the largest things that one profile times one spectrum leaves over."""


@dataclass(frozen=True, kw_only=True)
class Purity:
    verdict: PurityVerdict
    """Pure means that no impurity was detected."""
    reason: str
    advice: tuple[str, ...] = ()
    """One sentence for each condition of a trustworthy verdict that is not met."""
    criterion: Criterion = "eluwatch"
    main: bool = False
    """The run's main peak, which is judged when the method names none."""
    detection_limit_percent: float | None = None
    score: float | None = None
    """Of eluwatch's own test, which finds an impurity above 1."""
    scores: tuple[tuple[float, float], ...] = ()
    """(time in minutes, score) of each impurity that was tried."""
    impurity: Impurity | None = None
    overlap: tuple[str, ...] = ()
    """The visible neighbours that it is not parted from."""
    standard: str | None = None
    """The injection whose peak it was compared with."""
    match_factor: float | None = None
    """1000 r² between its spectrum and the standard's."""
    blank_subtracted: bool = False
    noise_min: tuple[float, float] | None = None
    agilent: AgilentFigures | None = None
    waters: WatersFigures | None = None
    shimadzu: ShimadzuFigures | None = None
    reference: Reference | None = None

    @property
    def noisy(self) -> bool:
        """By the Waters-style threshold. A pass is then worth only its detection limit, and says so."""
        return self.waters is not None and self.waters.noisy
