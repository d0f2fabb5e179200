"""The self-test as a PDF to sign."""

from itertools import zip_longest

from eluwatch.daemon.display.times import stamp
from eluwatch.daemon.reports.lettering import BOLD
from eluwatch.daemon.reports.paper import Cell, Paper, State
from eluwatch.daemon.reports.pdf import printed
from eluwatch.daemon.reports.trail import signatures
from eluwatch.daemon.selftest.case import Finding, shown
from eluwatch.daemon.selftest.session import SCOPE, Session


def as_pdf(session: Session, json_name: str, json_sha256: str) -> bytes:
    paper, computer = Paper(), session.computer
    numbered = list(enumerate(session.findings, start=1))
    paper.story.append(paper.paragraph("eluwatch self-test", 17, BOLD, spaceAfter=8))
    paper.banner(
        State("pass" if session.passed else "fail"),
        session.summary,
        [
            f"Case {number}, {each.case.title}: {each.verdict}. {each.remark}"
            for number, each in numbered
            if each.verdict != "pass"
        ],
    )
    paper.facts(
        [
            ("eluwatch", f"{session.versions.get('eluwatch', 'unknown')}, in {computer['installed_in']}"),
            ("Python", f"{computer['python']}, {computer['python_path']}"),
            ("Computer", f"{computer['name']} ({computer['system']})"),
            ("Run", f"{stamp(session.started)}, by the account {session.user}"),
            ("As data", json_name),
            ("Its SHA-256", json_sha256),
        ]
    )
    paper.heading("What this report shows")
    paper.say(SCOPE)
    paper.heading("Cases")
    paper.table(
        [">No.", "Case", "Verdict"], [[str(n), each.case.title, State(each.verdict)] for n, each in numbered]
    )
    paper.heading("Signatures")
    signatures(paper)
    for number, finding in numbered:
        _case(paper, number, finding)
    libraries = [f"{name} {version}" for name, version in session.versions.items() if name != "eluwatch"]
    rows = -(-len(libraries) // 4)
    columns = (libraries[rows * index : rows * (index + 1)] for index in range(4))
    with paper.together():
        paper.heading("Libraries")
        paper.table(["Name and version"] * 4, list(zip_longest(*columns, fillvalue="")))
    name = f"eluwatch self-test on {computer['name'][:30]}, {stamp(session.started)}"
    return printed(paper, name, name + " · FAILED" * (not session.passed))


def _case(paper: Paper, number: int, finding: Finding) -> None:
    case = finding.case
    rows: list[list[Cell]] = [
        [
            each.figure,
            shown(each.value),
            shown(finding.obtained[each.figure]) if each.figure in finding.obtained else "–",
            each.tolerance,
            State(finding.verdict_on(each)),
        ]
        for each in case.expected
    ]
    with paper.together():
        paper.heading(f"{number}. {case.title}")
        about = (case.input, case.source, case.tolerances, finding.remark)
        paper.facts(zip(("Input", "Source", "Tolerances", "Remark"), about, strict=True))
        paper.space(4)
        paper.table(["Figure", "Expected", "Obtained", "=Tolerance", "Verdict"], rows)
