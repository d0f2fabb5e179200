"""A picture of an injection: each channel with its baselines and peaks, and the column temperature."""

import re
import textwrap
import warnings
from pathlib import Path

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from eluwatch.daemon.terminal import count, printable, when
from eluwatch.processing import Channel, Injection, Result, Trace
from eluwatch.processing.evaluate import signals

_FORMATS = (".png", ".svg", ".pdf")
_MOST_LABELS = 15
_INK, _NAMED, _OTHER, _BASELINE = "#1f2933", "#2b7bba", "#9aa5b1", "#d1495b"


def chromatogram(injection: Injection, result: Result) -> Figure:
    traces, oven = signals(injection), injection.column_temperature
    show_oven = oven is not None and oven.values.size > 1
    heights = [3.0] * len(result.channels) + [1.0] * show_oven
    faults = [check.message for check in result.checks if check.verdict != "pass" and not check.pending]
    lines = [line for fault in faults[:4] for line in textwrap.wrap(printable(fault), 150)]
    figure = Figure(figsize=(12, 1.2 + 1.15 * sum(heights) + 0.18 * len(lines)), layout="constrained")
    axes = figure.subplots(len(heights), sharex=True, squeeze=False, height_ratios=heights)[:, 0]
    for panel, channel in zip(axes, result.channels, strict=False):
        _draw_channel(panel, traces[channel.name], channel)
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


def _draw_channel(panel: Axes, trace: Trace, channel: Channel) -> None:
    panel.plot(trace.time_min, trace.values, color=_INK, linewidth=0.8)
    by_rank = sorted(channel.peaks, key=lambda peak: (peak.name is None, -abs(peak.height)))
    labelled_min: list[float] = []
    for peak in by_rank:
        limits, ends = [peak.start_min, peak.end_min], [peak.baseline_start, peak.baseline_end]
        inside = (trace.time_min >= peak.start_min) & (trace.time_min <= peak.end_min)
        time_min = trace.time_min[inside]
        colour = _NAMED if peak.name else _OTHER
        panel.fill_between(
            time_min,
            np.interp(time_min, limits, ends),
            trace.values[inside],
            color=colour,
            alpha=0.35,
            linewidth=0,
        )
        panel.plot(limits, ends, color=_BASELINE, linewidth=0.9, marker="|", markersize=6)
        panel.vlines(
            limits, ends, np.interp(limits, trace.time_min, trace.values), color=_BASELINE, linewidth=0.6
        )
        room_min = 0.03 * (channel.end_min - channel.start_min)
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
    panel.set_ylabel(printable(f"{channel.name} ({channel.unit})"))


class Pictures:
    """Saves one picture for each injection, under the name or in the folder that the user gave."""

    def __init__(self, target: Path, *, several: bool) -> None:
        self._target = target
        self._several = several
        self._saved: list[Path] = []
        self.error = ""

    def save(self, injection: Injection, result: Result) -> None:
        if self.error or not result.channels:
            return
        stem = re.sub(r"[^\w.-]+", "_", Path(result.source).stem)[:80]
        name = f"{len(self._saved) + 1:03d}-{stem}" if self._several else stem
        path = self._target / f"{name}.png"
        if self._target.suffix.lower() in _FORMATS:
            path = self._target.with_stem(f"{self._target.stem}-{name}") if self._several else self._target
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            # A dollar sign in a sample name is not a formula, and a letter that the font lacks is no fault.
            with rc_context({"text.parse_math": False}), warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Glyph .* missing")
                chromatogram(injection, result).savefig(path, dpi=110)
        except OSError as error:
            self.error = f"The picture {path} could not be saved: {error.strerror}."
        else:
            self._saved.append(path)

    def summary(self) -> str:
        if self.error or not self._saved:
            return self.error or "There was nothing to draw."
        if len(self._saved) == 1:
            return f"Saved {self._saved[0]}."
        return f"Saved {count(len(self._saved), 'picture')} in {self._saved[0].parent}."
