"""The PDF's record of what people and files did: alerts, versions, notes, hashes and signatures."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise
from os.path import commonprefix

from reportlab.lib.units import mm
from reportlab.platypus import Table

from eluwatch.daemon.display.terminal import count
from eluwatch.daemon.display.times import stamp
from eluwatch.daemon.reports.lettering import BOLD, FIXED
from eluwatch.daemon.reports.paper import FAINT, INK, WIDTH, Cell, Paper, State, Styled
from eluwatch.daemon.reports.record import Record, Run, Version, numbers


def alerts(paper: Paper, record: Record) -> None:
    paper.heading("Alerts")
    if not record.alerts:
        paper.say(
            "None was raised by these injections" + (", or stood while they ran." if record.stored else ".")
        )
    for number, alert in enumerate(record.alerts, 1):
        by = f", raised by No. {alert['injection']}" if alert["injection"] else ""
        with paper.together():
            paper.subheading(f"Alert {number}: {alert['kind']}{by}")
            if record.stored:
                ending = f"cleared {stamp(alert['cleared'])}" if alert["cleared"] else "STILL OPEN"
                paper.note(f"Severity: {alert['severity']}. Raised {stamp(alert['raised'])}; {ending}.")
            repeats = alert["title"].rstrip(".…") in alert["message"]
            paper.say(alert["message"] if repeats else f"{alert['title'].rstrip('.')}. {alert['message']}")
            rows: list[list[Cell]] = [
                [
                    each["action"].capitalize() + (f" until {stamp(each['until'])}" if each["until"] else ""),
                    stamp(each["at"]),
                    each["by"] or "",
                    each["comment"] or "",
                ]
                for each in alert.get("actions", ())
            ]
            paper.table(["Action", "=When", "By", "Comment"], rows)
            if record.stored and not alert["acknowledged"]:
                paper.story.append(paper.paragraph("Not acknowledged.", 8, BOLD, spaceAfter=3))


def _why(before: Version, after: Version, edited: Sequence[Run]) -> str:
    """What is known to differ. A person's name and reason are in the result's notes."""
    old, new = before.result, after.result
    reasons = [note for note in new.notes if note not in old.notes]
    if old.live and not new.live:
        reasons.append("The export replaced the live signal.")
    elif [file.sha256 for file in before.files] != [file.sha256 for file in after.files]:
        reasons.append("The export changed, or another file joined it.")
    if old.sample != new.sample:
        reasons.append(f"Renamed from {old.sample}.")
    if old.method_version != new.method_version:
        reasons.append(f"The method's version changed from {old.method_version}.")
    if (
        old.sec
        and new.sec
        and (old.sec.calibration, old.sec.markers) != (new.sec.calibration, new.sec.markers)
    ):
        reasons.append("Evaluated again with the markers or calibration that came since.")
    if not reasons and edited:
        return f"Judged again with the same file and method, after No. {numbers(edited)} was reprocessed."
    return " ".join(reasons) or "Checked again by eluwatch, with the same file and method."


def _edited_between(record: Record, before: Version, after: Version) -> list[Run]:
    """The runs that were changed by hand between the two versions. Ids rise with time."""
    return [
        run
        for run in record.runs
        if any(
            len(new.result.edits) > len(old.result.edits)
            and (before.id or 0) < (new.id or 0) < (after.id or 0)
            for old, new in pairwise((*run.superseded, run))
        )
    ]


def versions(paper: Paper, record: Record) -> None:
    if not record.stored:
        return
    paper.heading("Reprocessing and superseded versions")
    rows: list[list[Cell]] = []
    for run in (run for run in record.runs if run.superseded):
        chain = (*run.superseded, run)
        whys = [_why(*pair, _edited_between(record, *pair)) for pair in pairwise(chain)]
        for each, why in zip(chain, ["First result.", *whys], strict=True):
            lead = [str(run.number), run.result.sample] if each is chain[0] else ["", ""]
            version = f"{each.version}, {'reported' if each is run else 'superseded'}"
            rows.append([*lead, version, str(each.id), stamp(each.recorded), State(each.result.verdict), why])
    if not rows:
        paper.say("No injection was reprocessed: each result is the first.")
    headers = [">No.", "Sample", "=Version", ">ID", "Recorded", "Verdict", "Who and why"]
    paper.table(headers, rows, group_by_first=True)


def notes(paper: Paper, record: Record) -> None:
    alike: dict[str, list[Run]] = defaultdict(list)
    for run in record.runs:
        for note in run.result.notes:
            alike[note].append(run)
    if unknown := [run for run in record.runs if run.method is None]:
        alike["This release cannot read the stored method, so replicate statistics are left out."] = unknown
    if alike:
        paper.heading("Notes")
        paper.table(["No.", "Note"], [[numbers(runs), note] for note, runs in alike.items()])


def files(paper: Paper, record: Record) -> None:
    paper.heading("Files")
    paths = [(run, file, file.source.replace("\\", "/")) for run in record.runs for file in run.files]
    skip = len(commonprefix([path for _, _, path in paths]).rpartition("/")[0])  # noqa: RUF071
    if skip:
        paper.say(f"{count(len(paths), 'file')} in {paths[0][1].source[:skip]}")
    paper.table(
        [">No.", "File", "=SHA-256"],
        [
            [str(run.number), file.source[skip + bool(skip) :], Styled(file.sha256 or "not known", FIXED)]
            for run, file, _ in paths
        ],
    )
    paper.note("For a run that is kept in several files or a folder, the hash is that of their hashes.")


def head(paper: Paper, record: Record) -> None:
    if record.head is None:
        return
    paper.heading("Audit trail")
    with paper.together():
        paper.say("The head of the audit trail when this report was made:")
        paper.story.append(paper.paragraph(record.head, 8.5, FIXED, spaceAfter=3))
        paper.note(
            "Making a report does not check the trail. To check that it and its records are unchanged up to "
            "this head, run: eluwatch audit verify --head HEAD"
        )


def signatures(paper: Paper) -> None:
    labels = [paper.paragraph(each, 7, textColor=FAINT) for each in ("", "Name", "", "Signature", "", "Date")]
    rows = [row for who in ("Analyst", "Reviewer") for row in ([paper.paragraph(who), *[""] * 5], labels)]
    widths = [26 * mm, 52 * mm, 5 * mm, 58 * mm, 5 * mm]
    table = Table(rows, [*widths, WIDTH - sum(widths)], [10 * mm, 4 * mm] * 2)
    table.setStyle([("LINEBELOW", (x, y), (x, y), 0.5, INK) for x in (1, 3, 5) for y in (0, 2)])
    table.setStyle([(side, (0, 0), (-1, -1), 0) for side in ("LEFTPADDING", "BOTTOMPADDING")])
    with paper.together():
        paper.story.append(table)
