"""A first method file, drafted from one good injection of a standard."""

import math
import re

from eluwatch.config import Limit, load_method
from eluwatch.config.method_file import PEAK_ABOVE
from eluwatch.config.template import toml_string
from eluwatch.daemon.display.terminal import printable
from eluwatch.processing import Channel, Injection, Peak, Result
from eluwatch.processing.naming import MAX_PLOT

_SHARE_OF_TALLEST = 0.05
_LEAST_SIGNAL_TO_NOISE = 20
_MOST_PEAKS = 12


def main_peaks(channel: Channel) -> list[Peak]:
    """The peaks that a standard was made up to show, as far as size and soundness tell.

    Where the data system has named peaks, those are the ones: the others are solvent and system peaks.
    """
    sound = [
        peak
        for peak in channel.peaks
        if peak.size > 0
        and peak.retention_min >= 0.01
        and (peak.plates is not None or channel.from_vendor)
        and not (peak.clipped or peak.truncated)
        and (peak.signal_to_noise is None or peak.signal_to_noise >= _LEAST_SIGNAL_TO_NOISE)
    ]
    if named := [peak for peak in sound if peak.vendor and (peak.vendor.name or "").strip()]:
        return named
    largest = sorted(sound, key=lambda peak: -peak.size)[:_MOST_PEAKS]
    return [peak for peak in sound if peak in largest and peak.size >= _SHARE_OF_TALLEST * largest[0].size]


def best_channel(result: Result) -> Channel | None:
    """The channel that the vendor's method names peaks on; else RI; else the one with the cleanest peak."""

    def merit(channel: Channel) -> tuple[bool, bool, bool, float]:
        peaks = main_peaks(channel)
        named = any(peak.vendor and peak.vendor.name for peak in peaks)
        cleanest = max(peak.signal_to_noise or 0.0 for peak in peaks)
        return named, channel.detector == "ri", channel.name != MAX_PLOT, cleanest

    return max((channel for channel in result.channels if main_peaks(channel)), key=merit, default=None)


def draft_method(injection: Injection, result: Result, channel: Channel) -> str:
    peaks = main_peaks(channel)
    lines = [
        f"# Drafted from the injection {printable(result.sample)}. Its limits leave room around what",
        "# that run showed. They are a starting point: replace them with those of your procedure.",
        'extends = "general"',
        f"name = {toml_string(f'{printable(result.sample)} draft'.strip())}",
        f"channel = {toml_string(channel.name)}",
        "",
        "# Sample names, in any letter case; * stands for any text. Limits are judged on standards.",
        "[roles]",
        f"standard = [{', '.join(map(toml_string, _patterns(result.sample)))}]",
        '# blank = ["blank*"]',
    ]
    names: list[str] = []
    for index, peak in enumerate(peaks):
        name = printable(peak.vendor.name or "").strip() if peak.vendor else ""
        taken = {other.casefold() for other in names}
        names.append(name if name and name.casefold() not in taken else f"peak {index + 1}")
        lines += _peak_lines(peaks, index, names, channel)
    lines += ["", "[suitability]", f"# run_min = {channel.end_min:.1f}  # a shorter run fails as cut short"]
    return "\n".join([*lines, *_temperature_lines(injection)]) + "\n"


def _patterns(sample: str) -> list[str]:
    """Its own beside the usual ones, which the method's list would otherwise replace."""
    own = _pattern(sample)
    return [own, *(usual for usual in load_method("general").roles.standard if usual != own.lower())]


def _pattern(sample: str) -> str:
    """`STD 3` stands for `STD*`. Other names are kept whole: `Mix 3` may be a sample."""
    stem = re.match(r"(?i)(std|standard|sst|cal|ref)[a-z]*(?=[\s_-]*\d|[\s_-]|$)", sample)
    return f"{stem[0]}*" if stem else printable(sample).strip() or "STD*"


def _floor(value: float, significant: int = 2) -> str:
    decimals = significant - 1 - math.floor(math.log10(value))
    return f"{math.floor(value * 10**decimals) / 10**decimals:.{max(decimals, 0)}f}"


def _peak_lines(peaks: list[Peak], index: int, names: list[str], channel: Channel) -> list[str]:
    peak = peaks[index]
    rivals = [p for p in channel.peaks if p is not peak and p.size >= 0.2 * peak.size]
    gap_min = min((abs(p.retention_min - peak.retention_min) for p in rivals), default=math.inf)
    window_min = min(max(0.03 * peak.retention_min, peak.width_half_min or 0.0), gap_min / 2)
    lines = [
        "",
        "[[peaks]]",
        f"name = {toml_string(names[index])}",
        f"retention_min = {peak.retention_min:.3f}",
        f"window_min = {_floor(max(window_min, 0.002))}  # plus or minus",
        '# expected_in = ["standard", "sample"]  # a sample without this peak then fails',
    ]
    limits = {}
    if peak.plates:
        limits["plates"] = (f">= {_floor(0.7 * peak.plates)}", f"{peak.plates:.0f}")
    if peak.symmetry:
        # The pharmacopoeial range, widened only where this good run would itself miss it.
        low, high = "0.8", "1.8"
        if peak.symmetry < 0.85:
            low = _floor(0.85 * peak.symmetry, 1)
        elif peak.symmetry > 1.7:
            high = f"{math.ceil(11.5 * peak.symmetry) / 10:.1f}"
        limits["symmetry"] = (f"{low} to {high}", f"{peak.symmetry:.2f}")
    before = peaks[index - 1] if index else None
    if before and before.width_half_min and peak.width_half_min:
        widths_min = before.width_half_min + peak.width_half_min
        resolution = 1.18 * (peak.retention_min - before.retention_min) / widths_min
        lines.append(f"resolution_from = {toml_string(PEAK_ABOVE)}  # or the name of a peak")
        wanted = "2.0" if resolution > 2.5 else _floor(0.8 * resolution)
        limits["resolution"] = (f">= {wanted}", f"{resolution:.2f}")
    if peak.signal_to_noise:
        limits["signal_to_noise"] = (">= 10", f"{peak.signal_to_noise:.0f}")
    lines.append("[peaks.limits]")
    lines += [f'{key} = "{Limit.parse(text)}"  # this run: {seen}' for key, (text, seen) in limits.items()]
    return [
        *lines,
        "# If all your standards are one solution, these hold them against one another:",
        '# area_rsd_percent = "<= 2.0"',
        '# bracket_percent = "<= 2.0"',
        '# carry_over_percent = "<= 0.1"',
    ]


def _temperature_lines(injection: Injection) -> list[str]:
    oven = injection.column_temperature
    if oven is None:
        return []
    target_c = round(float(oven.values.mean()), 1)
    tolerance_c = max(1.0, math.ceil(1.5 * float(abs(oven.values - target_c).max())))
    return [
        "",
        "[temperature]",
        f"target_c = {target_c}",
        f"tolerance_c = {tolerance_c:.1f}  # plus or minus",
    ]
