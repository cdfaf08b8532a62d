"""Drives the Chromium that is installed, without a window."""

import shutil
from contextlib import contextmanager
from typing import NamedTuple

import pytest

NO_WEBGL = ["--disable-gpu", "--disable-3d-apis"]
WEBGL = ["--use-angle=swiftshader", "--enable-unsafe-swiftshader"]  # drawn by the processor
PATIENCE_MS = 120_000  # on a busy machine
OVERFLOWS = "document.documentElement.scrollWidth > innerWidth"


class Page(NamedTuple):
    """What the browser made of a page."""

    title: str
    text: str
    images: int
    scripts: int


@contextmanager
def chromium(webgl=False, width=1280, height=860, scale=1):
    """A browser's context. A script's error, or a request that leaves this machine, fails."""
    names = ("chromium", "chromium-browser", "google-chrome")
    if not (program := next(filter(None, map(shutil.which, names)), None)):
        pytest.skip("Chromium is not installed")
    api, faults = pytest.importorskip("playwright.sync_api"), []
    api.expect.set_options(timeout=PATIENCE_MS)

    def check(request):
        if not request.url.startswith(("file:", "data:", "blob:", "http://127.0.0.1:")):
            faults.append(request.url)

    with api.sync_playwright() as playwright:
        flags = ["--disable-quic", *(WEBGL if webgl else NO_WEBGL)]
        browser = playwright.chromium.launch(executable_path=program, args=flags)
        size = {"width": width, "height": height}
        context = browser.new_context(viewport=size, device_scale_factor=scale)
        context.set_default_timeout(PATIENCE_MS)
        context.on("weberror", lambda error: faults.append(error.error))
        context.on("request", check)
        yield context
        browser.close()
    assert not faults


def load(context, path):
    """Show a file's content with no file beside it, and check that it is whole and fits."""
    page = context.new_page()
    page.set_content(path.read_text("utf-8"))
    assert page.evaluate("[...document.images].every(image => image.naturalWidth)")
    assert not page.evaluate(OVERFLOWS)
    assert "not a medical device" in page.inner_text("body")
    return page


def open_page(path):
    """What a self-contained page holds."""
    with chromium() as context:
        page = load(context, path)
        counts = (page.locator(tag).count() for tag in ("img", "script"))
        return Page(page.title(), page.inner_text("body"), *counts)
