"""The `[purity]` table of a method. Without it, these defaults hold wherever there are spectra."""

from typing import Literal

from eluwatch.config.limit import Limit
from eluwatch.config.patterns import matches
from eluwatch.config.purity_styles import AgilentStyle, ShimadzuStyle, WatersStyle
from eluwatch.config.section import LimitText, Name, Pair, Positive, Section

Criterion = Literal["eluwatch", "agilent", "waters", "shimadzu"]


class PuritySettings(Section):
    criterion: Criterion = "eluwatch"
    """Whose test gives the verdict."""
    range_nm: Pair = (210.0, 400.0)
    noise_min: Pair | None = None
    """A stretch of baseline for the noise; chosen on the MaxPlot when absent."""
    detection_limit_percent: Positive = 5.0
    """A run that could hide more than this is too noisy to be called pure."""
    identity: LimitText = Limit.parse(">= 990")
    """On the match factor between a peak's spectrum and the standard's."""
    stress: tuple[Name, ...] = ("*stress*", "acid*", "base*", "heat*", "light*", "oxid*")
    """Sample-name patterns of a stress study."""
    agilent: AgilentStyle = AgilentStyle()
    waters: WatersStyle = WatersStyle()
    shimadzu: ShimadzuStyle = ShimadzuStyle()

    def is_stressed(self, sample: str) -> bool:
        return any(matches(pattern, sample) for pattern in self.stress)
