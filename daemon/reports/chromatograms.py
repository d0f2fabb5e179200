"""Each injection in the PDF: its chromatogram and its peaks."""

from dataclasses import replace

from reportlab.lib.units import mm

from eluwatch.daemon.display.terminal import count, when
from eluwatch.daemon.reports import pictures
from eluwatch.daemon.reports.paper import Cell, Paper, State, figure, fixed
from eluwatch.daemon.reports.record import Record, Run, as_judged, numbers, peak_marks
from eluwatch.daemon.store import StoreError
from eluwatch.processing import Channel
from eluwatch.processing.judgement import GRAVEST_FIRST

MOST_PICTURES = 120
_MOST_CHANNELS = 3
_MOST_UNNAMED = 6


def _channels(run: Run) -> list[Channel]:
    """The judged channel, and those in which a peak is named, measured further or set manually."""
    judged = run.result.channel(None)
    wanted = [
        channel
        for channel in run.result.channels
        if channel is judged or any(p.name or p.mass or p.purity or p.manual for p in channel.peaks)
    ]
    wanted.sort(key=lambda channel: (not any(p.manual for p in channel.peaks), channel is not judged))
    return (wanted or list(run.result.channels))[:_MOST_CHANNELS]


def _drawn(record: Record) -> set[int]:
    """The numbers of the injections that get a picture: first those that a reviewer will ask about."""
    chosen, room = set(), MOST_PICTURES
    for run in sorted(record.runs, key=lambda r: (not r.manual, GRAVEST_FIRST.index(r.result.verdict))):
        room -= sum(not channel.from_vendor for channel in _channels(run))
        if room < 0:
            break
        chosen.add(run.number)
    return chosen


def chromatograms(paper: Paper, record: Record) -> None:
    paper.heading("Chromatograms and peaks", 105 * mm)
    paper.note(
        f"Red lines are baselines; named peaks are blue. Each table has the named and manual peaks and the "
        f"{_MOST_UNNAMED} largest others. The Excel export has every peak of every channel. "
        "Plates and resolution use the widths that the method judges by. Resolution is from the preceding "
        "peak, unless a check measured it from the peak that the method names."
    )
    drawn = _drawn(record)
    if without := [run for run in record.runs if run.number not in drawn]:
        paper.say(
            f"A report holds {MOST_PICTURES} chromatograms, first those that were integrated manually or did "
            f"not pass. No. {numbers(without)} have their peaks only; the console shows their chromatograms."
        )
    for run in record.runs:
        with paper.together():
            _injection(paper, run, run.number in drawn)


def _injection(paper: Paper, run: Run, draw: bool) -> None:
    result, channels, state = run.result, _channels(run), State(run.result.verdict)
    facts = ", ".join([result.role, when(result.acquired), *run.marks])
    paper.space(6)
    paper.banner(state, f"{str(state)[2:]} · No. {run.number} · {result.sample} ({facts})", [], 8)
    traces = {}
    try:
        traces = dict(run.traces()) if draw else {}
    except StoreError as error:
        paper.say(f"The chromatogram cannot be shown. {error}")
    for channel in channels:
        if channel.from_vendor:
            paper.say(f"{channel.name}: peak table only. The figures are the data system's own.")
        elif channel.name in traces:
            mass = next((peak.mass for peak in channel.peaks if peak.mass and peak.mass.distribution), None)
            paper.picture(pictures.chromatogram(channel, traces[channel.name], mass, paper.lettering))
        judged = replace(channel, peaks=tuple(as_judged(run, channel, peak) for peak in channel.peaks))
        _peaks(paper, judged, [each.name for each in result.channels if all(each is not c for c in channels)])


def _peaks(paper: Paper, channel: Channel, other_channels: list[str]) -> None:
    kept = [bool(peak.name or peak.manual or peak.mass) for peak in channel.peaks]
    others = sorted((i for i, keep in enumerate(kept) if not keep), key=lambda i: -abs(channel.peaks[i].area))
    hidden = set(others[_MOST_UNNAMED:])
    rows: list[list[Cell]] = [
        [
            peak.name or "", fixed(peak.retention_min, 3), figure(peak.area, 5), figure(peak.height),
            figure(peak.amount), fixed(peak.plates, 0), fixed(peak.symmetry, 2), fixed(peak.resolution, 2),
            fixed(peak.signal_to_noise, 0), ", ".join(peak_marks(peak)),
        ]
        for index, peak in enumerate(channel.peaks)
        if index not in hidden
    ]  # fmt: skip
    area, height = (f", {channel.unit}·s", f", {channel.unit}") if channel.unit else ("", "")
    figures = [">Amount", ">Plates", ">Symmetry", ">Resolution", ">S/N"]
    paper.table(["Peak", ">tR, min", f">Area{area}", f">Height{height}", *figures, "Remarks"], rows)
    said = [
        f"{channel.name}: {count(len(channel.peaks), 'peak')}" + f", {len(hidden)} not listed" * bool(hidden)
    ]
    said += [f"Not shown: {', '.join(other_channels)}"] * bool(other_channels)
    paper.note(". ".join(said) + ".")
