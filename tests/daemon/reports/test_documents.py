"""What the PDF, the CSV file and the workbook say, on results whose figures the test chose."""

from dataclasses import replace
from datetime import date

import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen

from eluwatch.config import Method
from eluwatch.daemon.reports import chromatograms, lettering, spreadsheets, stored
from eluwatch.daemon.reports.files import file_name
from eluwatch.daemon.reports.pdf import as_pdf
from eluwatch.daemon.reports.spreadsheets import as_csv, as_workbook
from eluwatch.daemon.store import Store, sequences
from eluwatch.processing import Check
from eluwatch.processing.edits import Edit
from eluwatch.processing.result import ResponseLine
from support.records import METHOD, NOW, an_alert, an_injection, result_of, station_in
from support.reports import csv_rows, pages, pictures, sheet_rows, words, workbook


@pytest.fixture
def store(tmp_path, monkeypatch):
    monkeypatch.setattr(chromatograms, "MOST_PICTURES", 0)  # Drawing is slow, and few tests need it.
    with Store.open(station_in(tmp_path)) as store:
        yield store


def add(store, sample, minute, verdict="pass", *, peak=None, instrument="HPLC-1", method=METHOD, **fields):
    injection = an_injection(sample, minute)
    result = replace(result_of(injection, verdict, **peak or {}), judged_channel="RI", **fields)
    with store.transaction() as tx:
        return tx.add_result(instrument, injection, result, method, f"{minute:064x}", NOW)


def pdf(store):
    return as_pdf(stored.of_sequence(store, 1))


@pytest.mark.parametrize(
    ("verdict", "headline"),
    [("pass", "✓ PASS"), ("warn", "! WARNING"), ("inconclusive", "? INCONCLUSIVE"), ("fail", "✕ FAIL")],
)
def test_the_gravest_verdict_comes_first(store, verdict, headline):
    add(store, "STD 1", 0, verdict)
    add(store, "STD 2", 20)
    first = pages(pdf(store))[0]
    assert first.startswith(f"Sequence report: HPLC-1 {headline}")
    assert ("Every check that was made passed" in first) == (verdict == "pass")
    for fact in ("2026-03-02 08:00 to 2026-03-02 08:20 (UTC+02:00)", METHOD.version, "Analyst", "Reviewer"):
        assert fact in first


def test_replicates_that_never_came_are_no_pass(store):
    rsd = Check(id="area_rsd_percent:glucose", limit="<= 2.0", verdict="pass", value=0.4, message="Met.")
    waiting = replace(rsd, value=None, verdict="inconclusive", pending=True, message="1 of 2 have run.")
    add(store, "STD 1", 0, checks=(waiting,))
    text = words(pdf(store))
    assert "NO FAILURE, but not all was judged" in text
    assert "NOT JUDGED 1 STD 1 1 of 2 have run." in text
    add(store, "STD 2", 20, checks=(rsd,))
    text = words(pdf(store))
    assert "✓ PASS" in text
    assert "Area RSD (%): glucose 2 0.400 <= 2.0 ✓ pass" in text


def test_replicate_statistics_leave_out_a_clipped_peak_and_say_so(store):
    for minute, area in enumerate((980.0, 1000.0, 1020.0, 500.0)):
        add(store, f"STD {minute}", minute, peak={"area": area, "clipped": area == 500})
    text = words(pdf(store))
    assert "Mean of 3 9.410 1000.0 51.200 SD 0 20 0 RSD, % 0.00 2.00 0.00" in text
    assert "are not in the statistics" in text


def test_a_response_line_is_printed_and_drawn(store):
    figures = {"slope": 88.0, "intercept": -2.5, "r_squared": 0.99987}
    line = ResponseLine(peak="glucose", amounts=(1, 2, 4), residuals_percent=(1.0, -0.5, 0.1), **figures)
    add(store, "STD 1", 0, response_lines=(line,))
    content = pdf(store)
    assert "Area = 88.000 × amount − 2.500; r² = 0.99987" in words(content)
    assert pictures(content) == 1


def test_a_failure_that_was_reprocessed_away_stays_in_sight_with_who_and_why(store):
    edit = Edit(action="remove", channel="RI", limits_min=(1, 2), who="Иванова", reason="air", when=NOW)
    add(store, "STD 1", 0, "fail")
    with store.transaction() as tx:
        tx.save_alert(an_alert(), 1)
    store.handling.acknowledge("a1", "Παππάς", "guard <i>changed", NOW)
    add(store, "STD 1", 0, edits=(edit,), notes=(edit.note,))
    text = words(pdf(store))
    assert "Integrated manually: No. 1. Failed in an earlier version: No. 1." in text
    trail = text.partition("Reprocessing and superseded versions")[2].partition("Notes")[0]
    for fact in ("1, superseded", "✕ FAIL", "2, reported", "Иванова", "Reason: air"):
        assert fact in trail
    assert "Παππάς guard <i>changed" in text
    [alert] = sheet_rows(as_workbook(stored.of_sequence(store, 1)), "Alerts")
    assert (alert["Raised by No."], alert["Acknowledged by"]) == (1, "Παππάς")


def test_a_peak_table_is_marked_in_every_format(store):
    [channel] = result_of(an_injection(), height=float("nan")).channels
    add(store, "STD 1", 0, channels=(replace(channel, from_vendor=True),))
    record = stored.of_sequence(store, 1)
    assert "Peak table only (No. 1)" in pages(as_pdf(record))[0]
    [row] = csv_rows(as_csv(record))
    assert (row["Marks"], row["Height (unit)"]) == ("peak table only", "")
    assert sheet_rows(as_workbook(record), "Peaks")[0]["Marks"] == "peak table only"


def test_pages_are_counted_and_the_failure_gets_the_only_picture(store, monkeypatch):
    monkeypatch.setattr(chromatograms, "MOST_PICTURES", 1)
    for minute in range(12):
        add(store, f"STD {minute}", minute, "fail" if minute == 9 else "pass")
    content = pdf(store)
    texts = pages(content)
    assert len(texts) > 1
    assert all(f"Page {n} of {len(texts)}" in text for n, text in enumerate(texts, 1))
    assert pictures(content) == 1
    assert "No. 1–9, 11–12 have their peaks only" in " ".join(texts)


def test_a_report_that_is_cut_says_so_in_every_format(store, monkeypatch):
    monkeypatch.setattr(sequences, "LONGEST", 2)
    monkeypatch.setattr(stored, "MOST_IN_SPAN", 2)
    for minute in range(3):
        add(store, f"STD {minute}", minute)
    record = stored.of_sequence(store, 3)
    assert "NO FAILURE, but this report is incomplete" in pages(as_pdf(record))[0]
    for each in (record, stored.of_span(store, "HPLC-1", date(2026, 3, 1), date(2026, 3, 3))):
        assert [row["No."][:10] for row in csv_rows(as_csv(each))] == ["1", "2", "INCOMPLETE"]
        assert workbook(as_workbook(each)).active.title == "INCOMPLETE"
        assert "incomplete" in file_name(each, "csv")
    monkeypatch.setattr(spreadsheets, "MOST_ROWS", 1)
    assert "ends after 1 rows" in csv_rows(as_csv(replace(record, omissions=[])))[-1]["No."]


def test_numbers_are_numbers_in_either_convention(store):
    add(store, "Lot 1.5; a", 0, peak={"area": -880.125})
    add(store, "Blank", 1, "fail", channels=())
    record = stored.of_sequence(store, 1)
    assert [row["Area (unit·s)"] for row in csv_rows(as_csv(record))] == ["-880.125", ""]
    row = csv_rows(as_csv(record, semicolons=True), ";")[0]
    assert (row["Sample"], row["Area (unit·s)"]) == ("Lot 1.5; a", "-880,125")
    content = as_workbook(record)
    assert workbook(content).sheetnames == ["Injections", "Peaks", "Checks", "Alerts", "About"]
    row = sheet_rows(content, "Peaks")[0]
    assert (row["Area (unit·s)"], row["Acquired"].isoformat()) == (-880.125, "2026-03-02T08:00:00")
    assert sheet_rows(content, "Checks")[0]["Value"] == 1.08


def test_names_stay_text(store):
    shown = {
        name: name for name in ("=1+1", "@SUM(A1)", "-2", "#N/A", "<b>&amp;", "Образец β", "a;=1", "007")
    }
    shown["x\0\x1b\r\ny\udc80"] = "x??  y?"
    for minute, name in enumerate(shown):
        add(store, name, minute, instrument='=<i>"/\r\n', sequence="..\\..\\=Партия\n1")
    record = stored.of_sequence(store, 1)
    text = words(as_pdf(record))
    assert all(" ".join(name.split()) in text for name in shown.values())
    content = as_workbook(record)
    assert [row["Sample"] for row in sheet_rows(content, "Injections")] == list(shown.values())
    assert not [c for sheet in workbook(content) for row in sheet for c in row if c.data_type in "fe"]
    samples = [row["Sample"] for row in csv_rows(as_csv(record))]
    assert samples == [
        "'=1+1",
        "'@SUM(A1)",
        "'-2",
        "#N/A",
        "<b>&amp;",
        "Образец β",
        "a;'=1",
        "007",
        "x??  y?",
    ]
    assert file_name(record, "pdf") == "eluwatch-i-2026-03-02-0800-Партия-1.pdf"


def test_a_name_of_pages_does_not_break_the_layout(store):
    add(store, "W" * 5000, 0, "fail", notes=("W " * 5000,), instrument="W" * 300)
    assert "more characters" in words(pdf(store))


def test_chinese_takes_a_system_font_or_is_spelled_out(store, tmp_path, monkeypatch):
    monkeypatch.setattr(lettering, "font_folders", lambda: [tmp_path])
    monkeypatch.setattr(chromatograms, "MOST_PICTURES", 1)
    [channel] = result_of(an_injection()).channels
    add(store, "糖 1", 0, channels=(replace(channel, peaks=(replace(channel.peaks[0], name="糖"),)),))
    first = pages(pdf(store))[0]
    assert "[U+7CD6] 1" in first
    assert "Some letters are printed as codes" in first

    pen, font = TTGlyphPen(None), FontBuilder(1000)
    pen.moveTo((0, 0))
    pen.lineTo((500, 700))
    pen.lineTo((900, 0))
    pen.closePath()
    font.setupGlyphOrder([".notdef", "sugar"])
    font.setupCharacterMap({ord("糖"): "sugar"})
    font.setupGlyf(dict.fromkeys((".notdef", "sugar"), pen.glyph()))
    font.setupHorizontalMetrics(dict.fromkeys((".notdef", "sugar"), (1000, 0)))
    font.setupHorizontalHeader(ascent=800, descent=-200)
    font.setupNameTable({"familyName": "Made", "styleName": "Regular", "psName": "Made-Regular"})
    font.setupOS2(fsType=0)
    font.setupPost()
    font.save(tmp_path / "MSYH.TTF")
    first = pages(pdf(store))[0]
    assert "糖 1" in first
    assert "codes" not in first


def test_plates_and_resolution_are_printed_as_they_were_judged(store):
    peaks = [{"name": "first", "retention_min": 5.0}, {"name": "glucose", "retention_min": 9.4}]
    peaks[1]["resolution_from"] = "first"
    method = Method(peaks=peaks, suitability={"widths": "tangent"})
    figures = {"plates": 11111.0, "plates_tangent": 22222.0, "resolution": 3.77, "resolution_tangent": 3.66}
    judged = Check(id="resolution:glucose", value=9.65, limit=">= 2.0", verdict="pass", message="Met.")
    for minute in (0, 20):
        add(store, "STD", minute, peak=figures, method=method, checks=(judged,))
    text = words(pdf(store))
    assert text.count("22222 9.65") == 5  # Each run's peaks, each replicate, and the mean.
    assert not any(each in text for each in ("11111", "3.77", "3.66", "taken as one solution"))


def test_standards_of_other_names_and_no_levels_are_said_to_be_taken_as_one_solution(store):
    add(store, "STD 10", 0)
    add(store, "STD 50", 20)
    assert "taken as one solution" in words(pdf(store))


def test_a_version_that_follows_another_runs_reprocessing_says_so(store):
    edit = Edit(action="remove", channel="RI", limits_min=(1, 2), who="QC", reason="air", when=NOW)
    for edits in ((), (edit,)):
        add(store, "STD 1", 0, edits=edits, notes=tuple(each.note for each in edits))
        add(store, "STD 2", 20)
    add(store, "STD 2", 20)
    text = words(pdf(store))
    assert (text.count("after No. 1 was reprocessed"), text.count("Checked again by eluwatch")) == (1, 1)
