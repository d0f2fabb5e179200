"""The first pages of the PDF: the outcome, what was run, and everything that did not pass."""

from collections import defaultdict
from collections.abc import Iterator
from importlib.metadata import version

from eluwatch.daemon.display.terminal import count, when
from eluwatch.daemon.display.times import offset, stamp
from eluwatch.daemon.reports.lettering import BOLD
from eluwatch.daemon.reports.paper import Cell, Paper, State, fixed
from eluwatch.daemon.reports.record import Record, Run, numbers
from eluwatch.processing import Check
from eluwatch.processing.checks.standing import has_limits
from eluwatch.processing.judgement import GRAVEST_FIRST

MOST_FINDINGS = 200
_HEADLINES = {
    "pass": "PASS",
    "warn": "WARNING: review before use",
    "inconclusive": "INCONCLUSIVE: not everything could be judged",
    "fail": "FAIL",
}


def state_of(check: Check) -> State:
    return State("not judged" if check.pending else check.verdict)


def still_open(record: Record) -> list[tuple[Run, Check]]:
    """Checks that waited for later injections, and that none of those settled."""
    settled: set[tuple[str, str]] = set()
    found = []
    for run in reversed(record.runs):
        for check in reversed(run.result.checks):
            # What a sample waits for is its own affair. A later sample cannot settle it for another.
            whose = run.result.sample if run.result.role == "sample" else run.result.role
            if check.pending and (whose, check.id) not in settled:
                found.append((run, check))
            if not (check.pending and run.result.role == "sample"):
                settled.add((whose, check.id))
    return found[::-1]


def _caveats(record: Record) -> Iterator[str]:
    runs = record.runs
    if waiting := [run for run, check in still_open(record) if check.kind not in ("drift", "forecast")]:
        yield f"Some checks were never judged (No. {numbers(waiting)}); see Findings."
    if not any(run.result.role in ("standard", "performance") for run in runs):
        yield "No injection here is a suitability standard."
    elif not any(run.method is None or run.method.sec or has_limits(run.method) for run in runs):
        yield "The method sets no suitability limits, so none was judged."
    if tables := [run for run in runs if run.result.from_vendor]:
        yield f"Peak table only (No. {numbers(tables)}): the data system's figures, with no signal to check."
    if manual := [run for run in runs if run.manual]:
        yield f"Integrated manually: No. {numbers(manual)}."
    if changed := [r for r in runs if r.result.verdict != "fail" and _failed_before(r)]:
        yield f"Failed in an earlier version: No. {numbers(changed)}."
    if len({run.result.method_version for run in runs}) > 1:
        yield "The method changed within the sequence."
    unseen = sum(not alert.get("acknowledged") for alert in record.alerts)
    if record.alerts:
        handled = f", {unseen} not acknowledged." if unseen else ", acknowledged."
        yield count(len(record.alerts), "alert") + (handled if record.stored else ".")


def _failed_before(run: Run) -> bool:
    return any(each.result.verdict == "fail" for each in run.superseded)


def title(paper: Paper, record: Record) -> None:
    runs, verdict = record.runs, record.verdict
    name = f"Sequence report: {record.instrument}" if record.instrument else "Sequence report"
    paper.story.append(paper.paragraph(name, 18, BOLD, spaceAfter=8))
    headline, state = _HEADLINES[verdict], State(verdict)
    waits = any(check.kind not in ("drift", "forecast") for _, check in still_open(record))
    if verdict == "pass" and (record.omissions or waits):
        headline = "NO FAILURE, but " + (
            "this report is incomplete" if record.omissions else "not all was judged"
        )
        state = State("inconclusive")
    paper.banner(state, headline, [f"{count(len(runs), 'injection')}: {record.tally}.", *_caveats(record)])
    if record.omissions:
        paper.banner(State("warn"), "INCOMPLETE", record.omissions, 10)

    times = [run.result.acquired for run in runs if run.result.acquired]
    zones = ", ".join(dict.fromkeys(map(offset, times)))
    methods = defaultdict(list)
    for run in runs:
        methods[f"{run.result.method}, version {run.result.method_version}"].append(run)
    software = ", ".join(dict.fromkeys(run.software_version for run in runs))
    source = "its records" if record.stored else "export files, checked as one sequence"
    paper.facts(
        [
            ("Instrument", record.instrument or "not named"),
            ("Batch", ", ".join(dict.fromkeys(run.result.sequence for run in runs if run.result.sequence))),
            (
                "Injected",
                f"{when(min(times))} to {when(max(times))} ({zones})" if times else "no times given",
            ),
            *(
                ("Method", name + f" (No. {numbers(its)})" * (len(methods) > 1))
                for name, its in methods.items()
            ),
            ("Checked by", f"eluwatch {software}"),
            ("Report made", f"{stamp(record.made)} by eluwatch {version('eluwatch')}, from {source}"),
        ]
    )


def findings(paper: Paper, record: Record) -> None:
    paper.heading("Findings")
    unmet = [(r, c) for r in record.runs for c in r.result.checks if c.verdict != "pass" and not c.pending]
    alike: dict[tuple[int, State, str], list[Run]] = defaultdict(list)
    for run, check in (*unmet, *still_open(record)):
        rank = len(GRAVEST_FIRST) if check.pending else GRAVEST_FIRST.index(check.verdict)
        alike[rank, state_of(check), check.message].append(run)
    if not alike:
        paper.say("Every check that was made passed.")
    rows: list[list[Cell]] = []
    for (_, state, message), runs in sorted(alike.items(), key=lambda item: item[0][0]):
        samples = list(dict.fromkeys(run.result.sample for run in runs))
        rows.append([state, numbers(runs), ", ".join(samples[:3]) + ", …" * (len(samples) > 3), message])
    paper.table(["Verdict", "No.", "Sample", "What was found"], rows[:MOST_FINDINGS])
    if len(rows) > MOST_FINDINGS:
        paper.say(f"These are the gravest {MOST_FINDINGS} of {len(rows)}. The Excel export has every check.")


def injections(paper: Paper, record: Record) -> None:
    paper.heading("Injections")
    waiting = {run.number for run, check in still_open(record) if check.kind not in ("drift", "forecast")}
    paper.table(
        [">No.", "=Injected", "Sample", "=Role", ">Column\n°C", "Verdict", "Remarks", ">Result\nID"],
        [
            [
                str(run.number),
                when(run.result.acquired),
                run.result.sample,
                run.result.role,
                fixed(run.result.column_temperature_c, 2),
                State(run.result.verdict),
                "; ".join(run.marks + ["not all judged"] * (run.number in waiting)),
                str(run.id or ""),
            ]
            for run in record.runs
        ],
    )
