"""A sequence's report as a PDF to sign."""

import io
import threading

from reportlab import rl_config
from reportlab.lib.pagesizes import A4
from reportlab.lib.units import mm
from reportlab.pdfgen.canvas import Canvas
from reportlab.platypus import BaseDocTemplate, Flowable, Frame, PageTemplate

from eluwatch.daemon.display.terminal import printable, when
from eluwatch.daemon.display.times import stamp
from eluwatch.daemon.reports import chromatograms, overview, results, suitability, trail
from eluwatch.daemon.reports.lettering import PLAIN
from eluwatch.daemon.reports.paper import FAINT, LINE, MARGIN, WIDTH, Paper, State
from eluwatch.daemon.reports.record import Record

_ONE_AT_A_TIME = threading.Lock()
"""reportlab's fonts are shared by the whole process, and reports must not crowd out the checks."""
_FOOT = 11 * mm
_SECTIONS = (
    overview.findings,
    overview.injections,
    suitability.limits,
    suitability.replicates,
    results.calibrations,
    results.purity,
    results.masses,
    trail.alerts,
    trail.versions,
    trail.notes,
    chromatograms.chromatograms,
    trail.files,
    trail.head,
)


class _Numbered(Canvas):
    def save(self) -> None:
        # Every page refers to this form, which can be filled in only now that they are counted.
        self.beginForm("pages")
        self.setFont(PLAIN, 7)
        self.setFillColor(FAINT)
        self.drawString(0, 5, str(self.getPageNumber() - 1))
        self.endForm()
        super().save()


class _Document(BaseDocTemplate):
    def afterFlowable(self, flowable: Flowable) -> None:
        if title := getattr(flowable, "bookmark", None):
            self.canv.bookmarkPage(title)
            self.canv.addOutlineEntry(title, title)


def as_pdf(record: Record) -> bytes:
    with _ONE_AT_A_TIME:
        rl_config.useA85 = 0  # It makes pictures a quarter larger, and slowly.
        paper = Paper()
        overview.title(paper, record)
        place = len(paper.story)
        trail.signatures(paper)
        for section in _SECTIONS:
            section(paper, record)
        if paper.lettering.spelled:
            rest, paper.story = paper.story[place:], paper.story[:place]
            paper.space(5)
            why = (
                "This computer has no font in which this report can print them, so each stands as its "
                "Unicode number, in the form [U+…]. The Excel export has the names as they are."
            )
            paper.banner(State("warn"), "Some letters are printed as codes", [why], 9)
            paper.story += rest
        return _print(paper, record)


def _print(paper: Paper, record: Record) -> bytes:
    name = f"{record.instrument[:30] or 'Sequence'}, {when(record.runs[0].result.acquired)}"
    footer = f"{name} · report made {stamp(record.made)}" + " · INCOMPLETE" * bool(record.omissions)
    return printed(paper, name, footer)


def printed(paper: Paper, name: str, footer: str) -> bytes:
    """On numbered A4 pages."""

    def frame_page(canvas: Canvas, document: BaseDocTemplate) -> None:
        canvas.saveState()
        canvas.setStrokeColor(LINE)
        canvas.line(MARGIN, _FOOT + 10, MARGIN + WIDTH, _FOOT + 10)
        line = paper.paragraph(footer, 7, textColor=FAINT)
        line.drawOn(canvas, MARGIN, _FOOT + 7 - line.wrap(WIDTH - 30 * mm, _FOOT)[1])
        canvas.setFont(PLAIN, 7)
        canvas.setFillColor(FAINT)
        canvas.drawRightString(MARGIN + WIDTH - 12, _FOOT, f"Page {document.page} of ")
        canvas.translate(MARGIN + WIDTH - 12, _FOOT - 5)
        canvas.doForm("pages")
        canvas.restoreState()

    content = io.BytesIO()
    body = Frame(MARGIN, _FOOT + 16, WIDTH, A4[1] - _FOOT - 16 - 14 * mm, 0, 0, 0, 0)
    document = _Document(
        content,
        pagesize=A4,
        pageTemplates=[PageTemplate(frames=[body], onPageEnd=frame_page)],
        title=printable(name),
        author="eluwatch",
        creator="eluwatch",
        initialFontName=PLAIN,
    )
    document.build(paper.story, canvasmaker=_Numbered)
    return content.getvalue()
