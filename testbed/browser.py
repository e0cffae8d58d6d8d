"""Opens reports in headless Chromium, from their files, as a reviewer does."""

import shutil
from contextlib import contextmanager

import pytest
from playwright.sync_api import sync_playwright

DESKTOP_PX, PHONE_PX = 1120, 360

_FLAGS = (
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
)


@contextmanager
def chromium():
    if (program := shutil.which("chromium")) is None:
        pytest.skip("needs chromium on the PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=_FLAGS)


def load(browser, path, width_px=DESKTOP_PX):
    """The page, and all that it requested, logged or threw."""
    page = browser.new_page(viewport={"width": width_px, "height": 800})
    events = []

    def note_request(request):
        if request.url != path.as_uri() and not request.url.startswith("data:"):
            events.append(f"request {request.url}")

    page.on("request", note_request)
    page.on("console", lambda message: events.append(f"console {message.text}"))
    page.on("pageerror", lambda error: events.append(f"error {error}"))
    page.goto(path.as_uri())
    return page, events


def open_report(browser, path):
    """Unfolds a report, and checks what must hold for every one."""
    page, events = load(browser, path, PHONE_PX)
    page.evaluate("document.querySelectorAll('details').forEach(each => each.open = true)")
    assert page.evaluate("document.documentElement.scrollWidth") == PHONE_PX
    page.set_viewport_size({"width": DESKTOP_PX, "height": 800})
    assert page.evaluate("document.documentElement.scrollWidth") == DESKTOP_PX
    assert page.locator("script, img, iframe, a").count() == 0
    assert page.inner_text("body").startswith(page.inner_text("h1"))
    assert events == []
    assert path.stat().st_size < 2_000_000
    return page


def titles(page):
    return page.locator("h2, h3").all_inner_texts()


def figure(page, title):
    return page.locator("figure", has=page.get_by_role("heading", name=title, exact=True)).first
