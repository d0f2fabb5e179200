"""One injection's evidence, stored or only uploaded: what `evidence.html` shows, and its charts."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Depends, HTTPException
from fastapi.responses import JSONResponse

from eluwatch.config import Method
from eluwatch.config.purity import PuritySettings
from eluwatch.daemon.console import evidence_mass, evidence_purity, evidence_signal
from eluwatch.daemon.console.evidence_peaks import peak_tables
from eluwatch.daemon.console.rendering import link
from eluwatch.daemon.display.mass_report import mass_rows
from eluwatch.processing import Channel, Check, Injection, Peak, Result, Trace
from eluwatch.processing.checks.purity import judged_peaks
from eluwatch.processing.edits import standing
from eluwatch.processing.evaluate import signals
from eluwatch.processing.injection import Spectra
from eluwatch.processing.judgement import GRAVEST_FIRST
from eluwatch.processing.naming import MAX_PLOT
from eluwatch.processing.purity.hidden import LIMIT_ANGLE_DEGREES, LIMIT_RESOLUTION
from eluwatch.processing.purity.records import Purity

_IMPURE_FIRST = ("impure", "inconclusive", "pure")
_ALL_OPEN_UP_TO = 2


@dataclass(frozen=True)
class Evidence:
    injection: Injection
    result: Result
    method: Method
    """The one by which the result was judged."""

    @cached_property
    def traces(self) -> dict[str, Trace]:
        return signals(self.injection, self.result.max_plot_nm)

    def channel(self, name: str) -> Channel:
        """Without a name, the judged one, or else the first."""
        channels = self.result.channels
        exact = next((each for each in channels if each.name == name), None)
        if found := exact or self.result.channel(name) or (channels[0] if channels and not name else None):
            return found
        raise HTTPException(404, f"This injection has no channel {name}".strip() + ".")

    def spectra(self) -> Spectra:
        if self.injection.spectra is None:
            raise HTTPException(404, "This injection has no spectra.")
        return self.injection.spectra

    def tested(self, number: int) -> tuple[Peak, Purity]:
        """The MaxPlot's peak with that number, counted from 1."""
        peaks = self.channel(MAX_PLOT).peaks
        if 0 < number <= len(peaks) and (purity := peaks[number - 1].purity) and peaks[number - 1].height > 0:
            return peaks[number - 1], purity
        raise HTTPException(404, f"The MaxPlot has no peak {number} that was tested for purity.")


def _gravity(check: Check) -> tuple[bool, int]:
    return check.pending, GRAVEST_FIRST.index(check.verdict)


def _channels(evidence: Evidence, base: str) -> list[dict[str, Any]]:
    result = evidence.result
    ordered = sorted(result.channels, key=lambda each: each is not result.channel(None))
    measured = {each.name for each in evidence.injection.traces}
    measured |= {MAX_PLOT} if evidence.injection.spectra else set()
    return [
        {
            "channel": channel,
            "judged": len(ordered) > 1 and channel is result.channel(None),
            "open": place == 0 or len(ordered) <= _ALL_OPEN_UP_TO or any(p.manual for p in channel.peaks),
            "drawn": bool(channel.peaks) if channel.from_vendor else channel.name in measured,
            "url": link(f"{base}/chromatogram.json", channel=channel.name),
            "tables": peak_tables(channel, tangent=evidence.method.suitability.widths == "tangent"),
        }
        for place, channel in enumerate(ordered)
    ]


def _purities(evidence: Evidence) -> list[dict[str, Any]]:
    """The peaks that were tested or that count: those of the verdict first, and impure before others."""
    channel = evidence.result.channel(MAX_PLOT)
    judged = [peak for peak, _ in judged_peaks(evidence.result, evidence.method)]
    found: list[dict[str, Any]] = []
    for number, peak in enumerate(channel.peaks if channel else (), 1):
        purity, counts = peak.purity, any(peak is each for each in judged)
        if purity and (counts or peak.name or purity.score is not None or purity.overlap or purity.noise_min):
            found.append({"number": number, "peak": peak, "purity": purity, "judged": counts})
    return sorted(found, key=lambda each: (not each["judged"], _IMPURE_FIRST.index(each["purity"].verdict)))


def evidence_context(evidence: Evidence, base: str) -> dict[str, Any]:
    """For `evidence.html`. `base` is the address under which `chart_routes` answer for this injection.

    The page may add `instrument`, for the link to the calibration, and `sha256` of the file.
    """
    result, polymer = evidence.result, evidence.result.polymer
    checks = sorted(result.checks, key=_gravity)
    shown = {
        "base": base,
        "result": result,
        "injection": evidence.injection,
        "checks": checks,
        "lesser": [c for c in checks if c.verdict not in ("pass", result.verdict) and not c.pending],
        "edits": standing(result.edits),
        "channels": _channels(evidence, base),
        "purities": _purities(evidence),
        "hidden": {"resolution": LIMIT_RESOLUTION, "degrees": LIMIT_ANGLE_DEGREES},
        "mass": polymer.mass if polymer else None,
        "mass_rows": mass_rows(polymer.mass) if polymer and polymer.mass else {},
        "mass_checks": evidence_mass.limit_checks(result),
    }
    return {"shown": shown}


def chart_routes(router: APIRouter, prefix: str, dependency: Callable[..., Evidence]) -> None:
    """Adds every chart under the prefix. The dependency names the role that they need."""
    given = Depends(dependency)

    @router.get(f"{prefix}/chromatogram.json")
    def chromatogram(evidence: Annotated[Evidence, given], channel: str = "") -> JSONResponse:
        found = evidence.channel(channel)
        if found.from_vendor:
            return evidence_signal.vendor_areas(found)
        trace = next((each for each in evidence.injection.traces if each.name == found.name), None)
        if (trace := evidence.traces.get(MAX_PLOT, trace) if found.name == MAX_PLOT else trace) is None:
            raise HTTPException(404, f"The signal of {found.name} is not available.")
        return evidence_signal.chromatogram(trace, found, evidence.injection)

    @router.get(f"{prefix}/conditions.json")
    def conditions(
        evidence: Annotated[Evidence, given], of: Literal["temperature", "pressure"] = "temperature"
    ) -> JSONResponse:
        injection = evidence.injection
        if of == "pressure" and injection.pressure:
            return evidence_signal.pressure(injection.pressure)
        if of == "temperature" and injection.column_temperature:
            return evidence_signal.temperature(injection.column_temperature, evidence.method.temperature)
        raise HTTPException(404, f"This injection has no record of the {of}.")

    @router.get(f"{prefix}/map.json")
    def spectra_map(evidence: Annotated[Evidence, given]) -> JSONResponse:
        found, settings = evidence.spectra(), evidence.method.purity or PuritySettings()
        gaps = evidence_signal.gaps_in(evidence.traces[MAX_PLOT], evidence.injection)
        return evidence_purity.spectra_map(found, settings, gaps)

    @router.get(f"{prefix}/spectra.json")
    def spectra(evidence: Annotated[Evidence, given], peak: int) -> JSONResponse:
        settings = evidence.method.purity or PuritySettings()
        return evidence_purity.overlaid(evidence.spectra(), evidence.tested(peak)[0], settings)

    @router.get(f"{prefix}/impurity.json")
    def impurity(evidence: Annotated[Evidence, given], peak: int) -> JSONResponse:
        return evidence_purity.impurity(evidence.tested(peak)[1])

    @router.get(f"{prefix}/purity.json")
    def purity(
        evidence: Annotated[Evidence, given],
        peak: int,
        style: Literal["eluwatch", "agilent", "waters", "shimadzu"] = "eluwatch",
    ) -> JSONResponse:
        (found, recorded), all_spectra = evidence.tested(peak), evidence.spectra()
        trace = evidence.traces[MAX_PLOT]
        curve = (
            evidence_purity.own_curve(recorded)
            if style == "eluwatch"
            else evidence_purity.style_curve(
                style, found, evidence.result, all_spectra, trace, evidence.method
            )
        )
        return evidence_purity.against_threshold(curve, found, trace)

    @router.get(f"{prefix}/distribution.json")
    def distribution(evidence: Annotated[Evidence, given]) -> JSONResponse:
        return evidence_mass.distribution(evidence.result)

    @router.get(f"{prefix}/mass-limits.json")
    def mass_limits(evidence: Annotated[Evidence, given]) -> JSONResponse:
        return evidence_mass.against_limits(evidence.result)
