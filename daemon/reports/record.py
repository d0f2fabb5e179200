"""What a report is made from, whether it came from the store or from files."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime

from eluwatch.config import Method
from eluwatch.daemon.wire import Json
from eluwatch.processing import Channel, Peak, Result, Trace
from eluwatch.processing.edits import standing
from eluwatch.processing.judgement import GRAVEST_FIRST, Verdict, worst
from eluwatch.processing.result import File
from eluwatch.processing.sec.records import Calibration


@dataclass(frozen=True, kw_only=True)
class Version:
    result: Result
    software_version: str
    files: tuple[File, ...]
    id: int | None = None
    """In the store."""
    version: int = 1
    recorded: datetime | None = None


@dataclass(frozen=True, kw_only=True)
class Run(Version):
    """An injection in its latest version."""

    number: int
    """Its place in the report, from 1."""
    method: Method | None
    """None if this release cannot read the settings that were stored."""
    traces: Callable[[], Mapping[str, Trace]]
    superseded: tuple[Version, ...] = ()
    """Oldest first."""

    @property
    def peaks(self) -> list[Peak]:
        return [peak for channel in self.result.channels for peak in channel.peaks]

    @property
    def manual(self) -> bool:
        """A peak that was removed by hand leaves only its edit behind."""
        return bool(standing(self.result.edits)) or any(peak.manual for peak in self.peaks)

    @property
    def marks(self) -> list[str]:
        """What a reader must know before trusting its figures."""
        marks = {
            "peak table only": self.result.from_vendor,
            "manual integration": self.manual,
            f"version {self.version}": self.version > 1,
            "live signal": self.result.live,
        }
        return [mark for mark, applies in marks.items() if applies]


@dataclass(frozen=True, kw_only=True)
class Record:
    instrument: str
    runs: Sequence[Run]
    """Oldest first. Only a span of dates can be without any."""
    alerts: Sequence[Json] = ()
    """In their public shape, with `injection`: the number of the run that raised it, or None."""
    calibrations: Sequence[Calibration] = ()
    omissions: Sequence[str] = ()
    """A sentence for each thing that belongs in the report and is not in it."""
    stored: bool = True
    span: str = ""
    """The dates that were asked for, if it is not one sequence."""
    head: str | None = None
    """Of the audit trail, taken after the records were read."""
    made: datetime = field(default_factory=lambda: datetime.now(UTC))

    @property
    def verdict(self) -> Verdict:
        return worst(run.result.verdict for run in self.runs)

    @property
    def tally(self) -> str:
        counts = Counter(run.result.verdict for run in self.runs)
        return ", ".join(f"{counts[each]} {each}" for each in GRAVEST_FIRST if counts[each])


def as_judged(run: Run, channel: Channel | None, peak: Peak) -> Peak:
    """With the plates and the resolution that its checks used, so that a report gives one figure for each."""
    if run.method is None or channel is None or channel.from_vendor:
        return peak
    if run.method.suitability.widths == "tangent":
        peak = replace(peak, plates=peak.plates_tangent, resolution=peak.resolution_tangent)
    if any(each.name == peak.name and each.resolution_from for each in run.method.peaks):
        found = (check.value for check in run.result.checks if check.id == f"resolution:{peak.name}")
        peak = replace(peak, resolution=next(found, peak.resolution))
    return peak


def peak_marks(peak: Peak) -> list[str]:
    marks = {
        "manual": peak.manual,
        "clipped": peak.clipped,
        "cut off": peak.truncated,
        "fused": peak.fused_before or peak.fused_after,
    }
    return [mark for mark, applies in marks.items() if applies]


def numbers(runs: Iterable[Run]) -> str:
    """Such as `1–3, 7`."""
    spans: list[list[int]] = []
    for number in sorted({run.number for run in runs}):
        if spans and spans[-1][-1] == number - 1:
            spans[-1][1:] = [number]
        else:
            spans.append([number])
    return ", ".join("–".join(map(str, span)) for span in spans)
