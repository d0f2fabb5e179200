"""A picture of an injection: each channel with its baselines and peaks, and the column temperature."""

import re
import textwrap
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import BinaryIO

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

from eluwatch.daemon.display.terminal import count, printable, when
from eluwatch.processing import Channel, Injection, Result, Trace
from eluwatch.processing.evaluate import signals
from eluwatch.processing.sec.records import Mass

FORMATS = (".png", ".svg", ".pdf", ".jpg", ".jpeg", ".tif", ".tiff")
_MOST_LABELS = 15
_INK, _NAMED, _OTHER, _BASELINE = "#1f2933", "#2b7bba", "#9aa5b1", "#d1495b"


def chromatogram(injection: Injection, result: Result) -> Figure:
    traces, oven = signals(injection, result.max_plot_nm), injection.column_temperature
    show_oven = oven is not None and oven.values.size > 1
    heights = [3.0] * len(result.channels) + [1.0] * show_oven
    faults = [check.message for check in result.checks if check.verdict != "pass" and not check.pending]
    lines = [line for fault in faults[:4] for line in textwrap.wrap(printable(fault), 150)]
    mass = result.polymer.mass if result.polymer else None
    every = heights + [2.5] * (mass is not None)
    figure = Figure(figsize=(12, 1.2 + 1.15 * sum(every) + 0.18 * len(lines)), layout="constrained")
    axes = figure.subplots(len(every), squeeze=False, height_ratios=every)[:, 0]
    if mass:
        draw_distribution(axes[-1], mass)
    axes = axes[: len(heights)]
    for panel in axes[:-1]:
        panel.sharex(axes[-1])
        panel.tick_params(labelbottom=False)
    for panel, channel in zip(axes, result.channels, strict=False):
        if channel.from_vendor:
            _draw_table(panel, channel)
        else:
            draw_channel(panel, traces[channel.name], channel)
    if oven is not None and show_oven:
        axes[-1].plot(oven.time_min, oven.values, color=_INK, linewidth=0.8)
        axes[-1].set_ylabel("Column (°C)")
        middle, reach = oven.values.mean(), max(0.2, 1.2 * np.ptp(oven.values))
        axes[-1].set_ylim(middle - reach, middle + reach)
    for panel in axes:
        panel.spines[["top", "right"]].set_visible(False)
        panel.ticklabel_format(useOffset=False)
        panel.margins(x=0)
    axes[-1].set_xlabel("Time (min)")
    facts = f"{result.role}, {when(result.acquired)}, method {result.method}"
    title = f"{result.sample}: {result.verdict}   ({facts})"
    figure.suptitle(printable(title), x=0.01, ha="left", fontweight="bold")
    if lines:
        figure.supxlabel("\n".join(lines), x=0.01, ha="left", fontsize=9, color=_BASELINE)
    return figure


def draw_channel(panel: Axes, trace: Trace, channel: Channel) -> None:
    panel.plot(trace.time_min, trace.values, color=_INK, linewidth=0.8)
    if channel.peaks:
        _draw_integration(panel, trace, channel)
    by_rank = sorted(channel.peaks, key=lambda peak: (peak.name is None, -abs(peak.height)))
    labelled_min: list[float] = []
    for peak in by_rank:
        room_min = 0.05 * (channel.end_min - channel.start_min)
        has_room = len(labelled_min) < _MOST_LABELS and all(
            abs(peak.retention_min - t) > room_min for t in labelled_min
        )
        if peak.name or has_room:
            labelled_min.append(peak.retention_min)
            up = peak.height > 0
            panel.annotate(
                f"{printable(peak.name)}\n{peak.retention_min:.2f}"
                if peak.name
                else f"{peak.retention_min:.2f}",
                (peak.retention_min, float(np.interp(peak.retention_min, trace.time_min, trace.values))),
                xytext=(0, 4 if up else -4),
                textcoords="offset points",
                ha="center",
                va="bottom" if up else "top",
                fontsize=8,
                color=_NAMED if peak.name else _INK,
            )
    panel.margins(y=0.13)
    panel.set_ylabel(printable(f"{channel.name} ({channel.unit})" if channel.unit else channel.name))


def _draw_integration(panel: Axes, trace: Trace, channel: Channel) -> None:
    """Three artists for all the peaks, since matplotlib's time goes by their number."""
    limits = np.array([(peak.start_min, peak.end_min, np.nan) for peak in channel.peaks])
    ends = np.array([(peak.baseline_start, peak.baseline_end, np.nan) for peak in channel.peaks])
    outlines = []
    for span, levels in zip(limits[:, :2], ends[:, :2], strict=True):
        inside = trace.time_min[(trace.time_min > span[0]) & (trace.time_min < span[1])]
        time_min = np.concatenate((span[:1], inside, span[1:]))
        top = np.interp(time_min, trace.time_min, trace.values)
        outlines.append(np.column_stack(([*time_min, *span[::-1]], [*top, *levels[::-1]])))
    colours = [_NAMED if peak.name else _OTHER for peak in channel.peaks]
    panel.add_collection(PolyCollection(outlines, facecolors=colours, alpha=0.35, linewidths=0))
    panel.plot(limits.ravel(), ends.ravel(), color=_BASELINE, linewidth=0.9, marker="|", markersize=6)
    at_min = limits[:, :2].ravel()
    signal = np.interp(at_min, trace.time_min, trace.values)
    panel.vlines(at_min, ends[:, :2].ravel(), signal, color=_BASELINE, linewidth=0.6)


def _draw_table(panel: Axes, channel: Channel) -> None:
    """A line for each peak's area, which nobody can take for a chromatogram."""
    largest = sorted(channel.peaks, key=lambda peak: -abs(peak.area))[:_MOST_LABELS]
    for peak in channel.peaks:
        panel.vlines(peak.retention_min, 0, peak.area, color=_NAMED if peak.name else _OTHER)
        if peak.name or peak in largest:
            label = f"{printable(peak.name or '')}\n{peak.retention_min:.2f}".strip()
            panel.annotate(label, (peak.retention_min, peak.area), ha="center", va="bottom", fontsize=8)
    panel.margins(y=0.13)
    panel.set_xlim(0, 1.05 * channel.end_min or 1)
    panel.set_ylabel(printable(f"{channel.name}: vendor's area ({channel.unit}·s)".replace(" (·s)", "")))


def draw_distribution(panel: Axes, mass: Mass, *, figures: bool = True) -> None:
    log_m, density = np.array(mass.distribution).T
    panel.plot(10**log_m, density, color=_INK, linewidth=1)
    reached = np.cumsum(density) / density.sum()
    fine = np.linspace(log_m[0], log_m[-1], 800)
    share = np.interp(fine, log_m, reached - density / density.sum() / 2)
    tails = (share <= 0.1) | (share >= 0.9)
    panel.fill_between(
        10**fine, np.interp(fine, log_m, density), where=tails.tolist(), color=_NAMED, alpha=0.35
    )
    marks = (("10 % low", mass.mw_low), ("Mn", mass.mn), ("Mw", mass.mw), ("10 % high", mass.mw_high))
    for (words, value), level in zip(marks, (1.05, 1.2, 1.05, 1.2), strict=True):
        panel.vlines(value, 0, level * density.max(), color=_NAMED, linewidth=0.7, linestyle="--")
        label = f"{words} {value:.0f}" if figures else words
        panel.annotate(label, (value, level * density.max()), ha="center", va="bottom", fontsize=8)
    panel.set(xscale="log", xlabel="M (Da)", ylabel="dW / dlog M", ylim=(0, 1.35 * density.max()))
    panel.spines[["top", "right"]].set_visible(False)


def picture_path(target: Path, name: str, number: int, *, several: bool) -> Path:
    """Under the name or in the folder that the user gave. A `number` above 0 keeps pictures in order."""
    name = f"{number:03d}-" * bool(number) + re.sub(r"[^\w.-]+", "_", name)[-80:]
    if target.suffix.lower() not in FORMATS:
        return target / f"{name}.png"
    return target.with_name(f"{target.stem}-{name}{target.suffix}") if several else target


def write_figure(draw: Callable[[], Figure], target: Path | BinaryIO, dpi: int = 110) -> None:
    """A stream gets a PNG. In the service, hold `drawing.LOCK` around this."""
    # A dollar sign in a sample name is not a formula, and a letter that the font lacks is no fault.
    with rc_context({"text.parse_math": False}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = draw()
        for panel in figure.axes:
            for axis in (panel.xaxis, panel.yaxis):
                if axis.get_scale() == "log":  # Its usual labels are formulas.
                    axis.set_major_formatter("{x:.0f}")
                    axis.set_minor_formatter("")
        figure.savefig(target, dpi=dpi)


def save_figure(draw: Callable[[], Figure], path: Path) -> str:
    """Why it could not be saved, or nothing."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        write_figure(draw, path)
    except OSError as error:
        return f"The picture {path} could not be saved: {error.strerror}."
    return ""


class Pictures:
    """Saves one picture for each injection, under the name or in the folder that the user gave."""

    def __init__(self, target: Path, *, several: bool) -> None:
        self._target = target
        self._several = several
        self._saved: dict[tuple[str, str], Path] = {}
        self.error = ""

    def save(self, injection: Injection, result: Result) -> None:
        if self.error or not result.channels:
            return
        number = (len(self._saved) + 1) * self._several
        path = picture_path(self._target, Path(result.source).stem, number, several=self._several)
        key = (
            result.source,
            result.identity,
        )  # An injection that is evaluated again keeps its picture's name.
        path = self._saved.get(key, path)
        self.error = save_figure(lambda: chromatogram(injection, result), path)
        if not self.error:
            self._saved[key] = path

    def summary(self) -> str:
        if self.error or not self._saved:
            return self.error or "There was nothing to draw."
        first = next(iter(self._saved.values()))
        if len(self._saved) == 1:
            return f"Saved {first}."
        return f'Saved {count(len(self._saved), "picture")} in "{first.parent.absolute()}".'
