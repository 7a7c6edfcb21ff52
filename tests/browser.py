"""Headless Chromium, for the tests of the two pages."""

import shutil
from contextlib import contextmanager

import pytest

# Without these, Chromium calls home in the background.
QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
CHROMIUM = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
needs_browser = pytest.mark.skipif(not CHROMIUM, reason="no browser: put chromium on PATH to test the pages")


@contextmanager
def visit(address):
    """Yield the open page. It must log no error, and ask for nothing that is not under its own address."""
    playwright = pytest.importorskip("playwright.sync_api", reason="install the dev extra to test the pages")
    faults = []

    def screen(route):
        if route.request.url.startswith(address):
            route.continue_()
        else:
            faults.append(f"asked for {route.request.url}")
            route.abort()

    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=CHROMIUM, args=QUIET)
        page = browser.new_page(viewport={"width": 1400, "height": 860})
        page.set_default_timeout(90_000)
        page.on("console", lambda message: message.type == "error" and faults.append(message.text))
        page.on("pageerror", lambda error: faults.append(str(error)))
        page.route("**/*", screen)
        page.goto(address)
        yield page
        browser.close()
    assert not faults, faults
