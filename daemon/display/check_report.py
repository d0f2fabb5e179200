"""What `eluwatch check` prints for a person."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import Path

from rich.console import Console
from rich.table import Table
from rich.text import Text

from eluwatch.config import Method
from eluwatch.config.purity import PuritySettings
from eluwatch.daemon.alert import Alert
from eluwatch.daemon.batch import Batch
from eluwatch.daemon.display import mass_report, purity_report, terminal
from eluwatch.daemon.display.terminal import count, plain, state
from eluwatch.processing import Channel, Check, Peak, Result
from eluwatch.processing.checks import vendor
from eluwatch.processing.checks.case import digits
from eluwatch.processing.checks.standing import has_limits
from eluwatch.processing.checks.unjudged import never_judged
from eluwatch.processing.naming import MAX_PLOT

Checked = Sequence[tuple[Result, Sequence[Alert]]]

_DETAILED_UP_TO = 3
_SMALL = (
    0.001  # Unnamed peaks below this share of the tallest are only counted, unless details are asked for.
)
_MOST_PEAKS = 25
_MOST_REASONS = 5
_MOST_UNJUDGED = 4


def print_report(checked: Checked, batch: Batch, method: Method, *, details: bool) -> None:
    console = terminal.console()
    results = [result for result, _ in checked]
    if details or len(results) <= _DETAILED_UP_TO:
        for result in results:
            print_injection(console, result, every_peak=details)
    if len(results) > 1:
        console.print(_overview(results))
        console.print()
    if results:
        _print_response_lines(console, results[-1])
    for made in (result.sec.made for result in results if result.sec and result.sec.made):
        mass_report.print_calibration(console, made)
    if len(results) > 1:
        mass_report.print_masses(console, results)
    if any(
        (method.purity or PuritySettings()).is_stressed(r.sample) and r.channel(MAX_PLOT) for r in results
    ):
        purity_report.print_study(console, results, method)
    rows = [(Text(f"ALERT {a.kind}", "bold red"), plain(a.message)) for _, alerts in checked for a in alerts]
    if len(results) > _DETAILED_UP_TO and not details:
        rows += _reasons(results)
    rows += [(Text("UNREADABLE", "bold red"), plain(str(error))) for error in batch.unreadable]
    rows += [(Text("note"), plain(note)) for note in _notes(results, method)]
    if rows:
        console.print(terminal.hanging(rows))
        console.print()
    console.print(plain(summary(results, batch, method)))
    if len(results) > _DETAILED_UP_TO and not details:
        console.print("Add --details for every peak and check.")


def _reasons(results: Sequence[Result]) -> list[tuple[Text, Text]]:
    """In words, what the overview's last column only names. A failure has its alert for that."""
    found: dict[tuple[str, str], list[tuple[Result, Check]]] = {}
    for result in results:
        for check in result.deciding if result.verdict in ("warn", "inconclusive") else ():
            found.setdefault((check.verdict, check.id), []).append((result, check))
    rows = []
    for (result, check), *others in sorted(found.values(), key=len, reverse=True)[:_MOST_REASONS]:
        more = f", the first of {len(others) + 1}" * bool(others)
        words = f"{check.id} ({result.sample}{more}): {check.message} {check.advice}"
        rows.append((state(check.verdict), plain(words.strip())))
    return rows


def summary(results: Sequence[Result], batch: Batch, method: Method) -> str:
    verdicts = Counter(result.verdict for result in results)
    tally = ", ".join(f"{verdicts[v]} {v}" for v in ("fail", "inconclusive", "warn", "pass") if verdicts[v])
    parts = [
        f"{count(len(results), 'injection')} checked with method {method.name}{': ' if tally else ''}{tally}."
    ]
    no_standard = all(result.role != "standard" for result in results)
    if results and has_limits(method) and no_standard:
        parts.append("None is a standard, so no limit was judged.")
    elif len(results) > 1 and method.levels and no_standard:
        parts.append("None is a standard, so there are no amounts.")
    if batch.unreadable:
        parts.append(f"{len(batch.unreadable)} could not be read.")
    if batch.ignored:
        parts.append(f"{count(len(batch.ignored), 'other file')} ignored.")
    if unjudged := never_judged(results, method) if len(results) > 1 else {}:
        parts.append("Suitability is not fully shown.")
    for reason, ids in unjudged.items():
        more = f" and {len(ids) - _MOST_UNJUDGED} more" if len(ids) > _MOST_UNJUDGED else ""
        parts.append(f"Not judged, because {reason}: {', '.join(ids[:_MOST_UNJUDGED])}{more}.")
    return " ".join(parts)


def _notes(results: Sequence[Result], method: Method) -> list[str]:
    assumed: dict[str, list[str]] = {}
    for result in results:
        for note in result.notes:
            assumed.setdefault(note, []).append(Path(result.source).name)
    notes = [
        f"{files[0]}{f' and {len(files) - 1} more' * (len(files) > 1)}: {note}"
        for note, files in list(assumed.items())[:5]
    ]
    if len(assumed) > 5:
        notes.append(f"There are {len(assumed) - 5} more such notes; --json lists them all.")
    if differing := [(r, found) for r in results if (found := vendor.note_on(r, method))]:
        (first, note), *others = differing
        more = f" The same holds for {count(len(others), 'more injection')}; --json lists them all."
        notes.append(f"{Path(first.source).name}: {note}{more * bool(others)}")
    for table in ("performance", "product") if method.sec and any(r.polymer for r in results) else ():
        if (limits := getattr(method.sec, table)) and limits.confirm:
            notes.append(
                f"The {table} limits on {', '.join(limits.confirm)} are "
                "defaults, and must be confirmed against "
                f"the current monograph or certificate. Then write them under [sec.{table}] in your method."
            )
    if results and not method.peaks and not method.sec:
        mend = "`eluwatch init --from FILE` drafts one from a good standard."
        if method.name == "general" and Path("method.toml").is_file():
            mend = "To use the one in this folder, add --method method.toml."
        notes.append(f"This method names no peaks and sets no suitability limits. {mend}")
    elif results and has_limits(method) and all(result.role != "standard" for result in results):
        notes.append(
            "No injection is a standard, so the method's limits were not judged. "
            "If one is, add its sample name under [roles] in the method."
        )
    latest = {check.id: check for result in results if result.role == "standard" for check in result.checks}
    return notes + [check.message for check in latest.values() if check.pending]


def _overview(results: Sequence[Result]) -> Table:
    files = [Path(result.source).name for result in results]
    show_files = any(Path(file).stem != result.sample for file, result in zip(files, results, strict=True))
    show_oven = any(result.column_temperature_c is not None for result in results)
    headers = [
        "Acquired",
        "Sample",
        *["File"] * show_files,
        "Role",
        *[">Column\n°C"] * show_oven,
        "Verdict",
        "Why",
    ]
    table = terminal.table(*headers)
    table.columns[0].no_wrap = table.columns[-2].no_wrap = True
    for file, result in zip(files, results, strict=True):
        table.add_row(
            terminal.when(result.acquired),
            plain(result.sample),
            *[plain(file)] * show_files,
            result.role,
            *[_fixed(result.column_temperature_c, 2)] * show_oven,
            state(result.verdict),
            plain(why([check.id for check in result.deciding])),
        )
    return table


def why(ids: Sequence[str]) -> str:
    """The checks behind a verdict, in few words."""
    return ", ".join(ids[:2]) + (f" and {len(ids) - 2} more" if len(ids) > 2 else "")


def print_injection(console: Console, result: Result, *, every_peak: bool) -> None:
    console.print(Text.assemble(plain(result.sample, "bold"), f"  {result.role}  ", state(result.verdict)))
    facts = [
        " + ".join(file.source for file in result.files) or result.source,
        terminal.when(result.acquired),
    ]
    if result.column_temperature_c is not None:
        facts.append(f"column {result.column_temperature_c:.2f} °C")
    if result.pressure_bar is not None:
        facts.append(f"{result.pressure_bar:.1f} bar")
    console.print(plain(", ".join(facts)), soft_wrap=True)
    named_on_several = sum(any(peak.name for peak in each.peaks) for each in result.channels) > 1
    for channel in result.channels:
        console.print()
        judged = named_on_several and channel.name == result.judged_channel
        _print_channel(console, channel, every_peak=every_peak, judged=judged)
    if result.polymer and result.polymer.mass:
        console.print()
        mass_report.print_mass(console, result.polymer.mass)
    console.print()
    console.print(terminal.hanging(_check_row(check) for check in result.checks))
    console.print()


def _check_row(check: Check) -> tuple[Text, Text]:
    label = Text("not yet") if check.pending else state(check.verdict)
    return label, plain(f"{check.message} {check.advice}".strip())


def _fixed(value: float | None, decimals: int) -> str:
    return "" if value is None else f"{value:.{decimals}f}"


def _against_vendor(peak: Peak) -> str:
    if peak.vendor is None or not peak.vendor.area:
        return ""
    return f"{100 * (abs(peak.area / peak.vendor.area) - 1):+.1f}"


def _state_of(peak: Peak) -> str:
    marks = (
        ("clipped", peak.clipped),
        ("cut", peak.truncated),
        ("by hand", peak.manual),
        ("fused", peak.fused_before or peak.fused_after),
    )
    return next((word for word, applies in marks if applies), "")


def _columns(unit: str) -> list[tuple[str, Callable[[Peak], str]]]:
    return [
        ("Peak", lambda p: p.name or ""),
        (">tR\nmin", lambda p: f"{p.retention_min:.3f}"),
        (f">Height\n{unit}", lambda p: "" if math.isnan(p.height) else digits(p.height)),
        (f">Area\n{unit}·s".replace("\n·s", "\n"), lambda p: digits(p.area, 5)),
        (">Plates", lambda p: _fixed(p.plates, 0)),
        (">Sym.", lambda p: _fixed(p.symmetry, 2)),
        (">Rs", lambda p: _fixed(p.resolution, 2)),
        (">S/N", lambda p: _fixed(p.signal_to_noise, 0)),
        (">k", lambda p: _fixed(p.retention_factor, 2)),
        (">Rel.\nret.", lambda p: _fixed(p.relative_retention, 3)),
        (">Amount", lambda p: "" if p.amount is None else digits(p.amount)),
        (">Vendor's\narea", lambda p: digits(p.vendor.area, 5) if p.vendor and p.vendor.area else ""),
        (">Diff.\n%", _against_vendor),
        ("Purity", lambda p: p.purity.verdict if p.purity and (p.purity.score or p.purity.overlap) else ""),
        ("Note", _state_of),
    ]


def _print_channel(console: Console, channel: Channel, *, every_peak: bool, judged: bool) -> None:
    facts = [count(len(channel.peaks), "peak") + " from the data system's table" * channel.from_vendor]
    if channel.noise is not None:
        facts.append(f"noise {digits(channel.noise, 2)} {channel.unit}")
    if channel.drift_per_h is not None:
        facts.append(f"drift {digits(channel.drift_per_h, 2)} {channel.unit}/h")
    kind = f" ({channel.detector.upper()})" if channel.detector != "unknown" else ""
    kind += ", the method's channel" * judged
    console.print(Text.assemble(plain(channel.name + kind, "bold"), plain(f": {', '.join(facts)}")))
    heights = sorted((abs(peak.size) for peak in channel.peaks), reverse=True)[:_MOST_PEAKS]
    if not heights:
        return
    floor = 0.0 if every_peak else max(_SMALL * heights[0], heights[-1])
    shown = [peak for peak in channel.peaks if peak.name or abs(peak.size) >= floor]
    columns = [(header, cell) for header, cell in _columns(channel.unit) if any(cell(peak) for peak in shown)]
    if channel.from_vendor:
        columns = [each for each in columns if not each[0].startswith((">Vendor", ">Diff"))]
    # A number folded over two lines is misread: a narrow window gets the table in two parts.
    widths = [1 + max(len(text) for text in (*h.lstrip(">").split("\n"), *map(c, shown))) for h, c in columns]
    keys = 2 if columns[0][0] == "Peak" else 1
    fit = max(keys + 1, sum(sum(widths[: i + 1]) + i <= console.width for i in range(len(widths))))
    for part in (columns[:fit], columns[:keys] + columns[fit:])[: 1 + (fit < len(columns))]:
        table = terminal.table(*(header for header, _ in part))
        for peak in shown:
            table.add_row(*(plain(cell(peak)) for _, cell in part))
        console.print(table)
    if hidden := len(channel.peaks) - len(shown):
        console.print(f"{count(hidden, 'smaller peak')} not shown; add --details.")
    if missed := [
        row for row in channel.vendor_only if abs(row.height or 0.0) >= max(floor, _SMALL * heights[0])
    ]:
        times = ", ".join(f"{row.retention_min:.2f}" for row in missed[:10]) + (
            ", ..." if len(missed) > 10 else ""
        )
        console.print(f"Only in the vendor's table: {times} min.")


def _print_response_lines(console: Console, last: Result) -> None:
    if not last.response_lines:
        return
    table = terminal.table("Response line", ">Slope", ">Intercept", ">r²", "Residuals, % (at amount)")
    for line in last.response_lines:
        pairs = zip(line.residuals_percent, line.amounts, strict=True)
        residuals = ", ".join(f"{residual:+.1f} ({amount:g})" for residual, amount in pairs)
        table.add_row(
            plain(line.peak),
            digits(line.slope, 5),
            digits(line.intercept),
            _fixed(line.r_squared, 5),
            residuals,
        )
    console.print(table)
    console.print()
