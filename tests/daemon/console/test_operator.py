"""An operator's way through the console, in Chromium, against the real service."""

import io

import pytest
from playwright.sync_api import expect
from pypdf import PdfReader

from support.browser import NARROW, drawn, fits, visiting
from support.service import TAILING, Exporter, Running, write_station

pytestmark = pytest.mark.xdist_group("operator")
HOSTILE = "STD <img src=x onerror=alert(1)> Декстран"


def test_from_an_alert_to_its_evidence_its_acknowledgement_and_the_report(browser, tmp_path):
    exporter = Exporter(tmp_path)
    with Running(write_station(tmp_path)) as service, visiting(browser, service.url) as page:
        page.goto("/")
        page.evaluate("window.neverReloaded = true")
        tile = page.get_by_role("region", name="HPLC-1")
        expect(tile).to_contain_text("No injection yet")
        exporter.export("STD 1")
        expect(tile).to_contain_text("Well")
        exporter.export(HOSTILE, "2.txt", **TAILING)
        expect(tile).to_contain_text("Fault")
        assert page.evaluate("window.neverReloaded")
        assert page.title().startswith("(1) ")

        tile.get_by_role("link", name="glucose symmetry").click()
        expect(page.locator("#evidence")).to_contain_text(HOSTILE)
        drawn(page)
        expect(page.locator("#chromatogram")).to_contain_text("glucose")

        page.get_by_role("form", name="Acknowledge").get_by_label("Your name").fill("Ó. Night shift")
        page.get_by_label("Comment").fill("<b>Fitting</b> tightened")
        exporter.export("STD 3", **TAILING)
        expect(page.locator("#what")).to_contain_text("2 injections")
        expect(page.get_by_label("Comment")).to_be_focused()
        page.keyboard.press("Enter")
        expect(page.locator("#actions")).to_contain_text("by Ó. Night shift. <b>Fitting</b> tightened")

        with page.expect_download() as download:
            page.get_by_role("link", name="Report of the sequence").click()
        pages = PdfReader(io.BytesIO(download.value.path().read_bytes())).pages
        report = " ".join(" ".join(each.extract_text() for each in pages).split())
        assert "Декстран" in report
        assert "<b>Fitting</b> tightened" in report

        exporter.export("STD 4")
        expect(page.locator("#standing")).to_contain_text("cleared")

        page.set_viewport_size(NARROW)
        for path in ("/", "/alerts?show=all", page.url):
            page.goto(path)
            drawn(page)
            assert fits(page), path

        assert page.errors == []
        assert service.stop() == 0
        expect(page.get_by_role("alert")).to_contain_text("eluwatch does not answer")
        page.close()
        assert all("ERR_CONNECTION" in error for error in page.errors)
        page.errors.clear()


def test_alerts_are_shelved_by_keyboard_and_a_chart_is_zoomed_by_it(browser, tmp_path):
    station = write_station(tmp_path)
    Exporter(tmp_path).export("STD 1", **TAILING)
    with Running(station) as service, visiting(browser, service.url) as page:

        def tab_to(target):
            for _ in range(40):
                page.keyboard.press("Tab")
                if target.evaluate("element => element === document.activeElement"):
                    return
            raise AssertionError("the keyboard does not reach it")

        page.goto("/alerts")
        tab_to(page.get_by_role("link", name="glucose symmetry"))
        page.keyboard.press("Enter")
        tab_to(page.get_by_text("Shelve it"))
        page.keyboard.press("Enter")
        page.keyboard.press("Tab")
        page.keyboard.type("QC")
        tab_to(page.get_by_label("Why"))
        page.keyboard.type("New column ordered\n")
        expect(page.locator("#standing")).to_contain_text("shelved until")

        drawn(page)
        chart = page.locator("#chromatogram")
        span = "box => box.layout.xaxis.range[1] - box.layout.xaxis.range[0]"
        whole = chart.evaluate(span)
        tab_to(chart)
        page.keyboard.press("+")
        assert chart.evaluate(span) == pytest.approx(0.6 * whole)

        page.get_by_role("button", name="End the shelving").click()
        expect(page.locator("#actions")).to_contain_text("unshelved by QC")
