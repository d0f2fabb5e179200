"""A real Chromium, and a page that remembers its errors and where its requests went."""

import os
import shutil
from contextlib import contextmanager
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect, sync_playwright

WIDE, NARROW = {"width": 1366, "height": 850}, {"width": 390, "height": 800}
_QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]

expect.set_options(timeout=60_000)


@contextmanager
def chromium():
    names = (os.environ.get("ELUWATCH_BROWSER", ""), "chromium", "chromium-browser", "google-chrome")
    found = next(filter(None, map(shutil.which, names)), None)
    if found is None and os.name != "nt":
        pytest.fail("No Chromium is installed. Run `python scripts/dev.py test`, or set ELUWATCH_BROWSER.")
    with sync_playwright() as playwright:
        which = {"executable_path": found} if found else {"channel": "msedge"}
        browser = playwright.chromium.launch(args=_QUIET, **which)
        try:
            yield browser
        finally:
            browser.close()


@contextmanager
def visiting(browser, url, size=WIDE, **options):
    """Leaving the block asserts that nothing was logged as an error, and that no request left the host.

    A test that provokes an error takes it out of `page.errors`.
    """
    with browser.new_context(base_url=url, viewport=size, **options) as context:
        page, elsewhere = context.new_page(), []
        page.set_default_timeout(60_000)
        page.errors = []
        page.on("console", lambda line: line.type == "error" and page.errors.append(line.text))
        page.on("pageerror", lambda error: page.errors.append(str(error)))

        def note(request):
            parts = urlsplit(request.url)
            if parts.scheme not in ("data", "blob") and parts.netloc != urlsplit(url).netloc:
                elsewhere.append(request.url)

        context.on("request", note)
        yield page
        assert (page.errors, elsewhere) == ([], [])


def drawn(page):
    """Waits until every chart in sight has been drawn."""
    page.wait_for_load_state()  # `all` does not wait, and would miss a chart that has yet to arrive.
    for box in page.locator("[data-plot]:visible").all():
        expect(box.locator(".main-svg").first).to_be_attached()


def fits(page):
    """Whether the page needs no scrolling sideways."""
    return page.evaluate("document.documentElement.scrollWidth <= window.innerWidth")
