"""Debian's chromium, driven by Playwright, with axe-core to check each page."""

import shutil
import threading
from contextlib import contextmanager

import pytest
import uvicorn
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import sync_playwright

from jpeak.review.app import make_app

LAPTOP = {"viewport": {"width": 1366, "height": 768}}
PHONE = {"viewport": {"width": 390, "height": 844}, "has_touch": True, "is_mobile": True}
TABLET = {"viewport": {"width": 820, "height": 1180}, "has_touch": True, "is_mobile": True}
TABLET_ON_ITS_SIDE = TABLET | {"viewport": {"width": 1024, "height": 768}}
# Chromium then makes no connection of its own.
_QUIET = "disable-gpu disable-quic no-first-run disable-background-networking disable-component-update disable-sync"


@contextmanager
def launched():
    path = shutil.which("chromium")
    if path is None:
        pytest.skip("chromium is not installed")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=[f"--{flag}" for flag in _QUIET.split()])
        yield browser
        browser.close()


@contextmanager
def tabs(browser):
    """A function that opens a tab with cookies of its own. A script error or a blocked resource fails the test."""
    contexts, faults = [], []

    def new_tab(device=LAPTOP):
        contexts.append(browser.new_context(**device))
        page = contexts[-1].new_page()
        page.on("pageerror", faults.append)
        page.on("dialog", faults.append)
        page.on("console", lambda line: "Content Security Policy" in line.text and faults.append(line.text))
        return page

    yield new_tab
    for context in contexts:
        context.close()
    assert faults == []


@contextmanager
def served(host, listener):
    server = uvicorn.Server(uvicorn.Config(make_app(host), ws="none", lifespan="off", log_config=None))
    thread = threading.Thread(target=server.run, args=([listener],))
    thread.start()
    try:
        yield f"http://127.0.0.1:{host.port}"
    finally:
        server.should_exit = server.force_exit = True
        thread.join()


def assert_accessible(page):
    """No fault of any level by axe-core, and nothing wider than the window."""
    found = Axe().run(page).response["violations"]
    assert [(fault["id"], fault["impact"], [node["target"] for node in fault["nodes"]]) for fault in found] == []
    assert page.evaluate("document.documentElement.scrollWidth") <= page.viewport_size["width"]


def press(page, key="c"):
    """Press a key that leaves the page, and wait for the one that follows."""
    page.wait_for_selector("#decision[data-ready]")
    with page.expect_navigation():
        page.keyboard.press(key)


def sign(page):
    """By the one key, and by it again if the report is shown first."""
    press(page)
    if page.url.endswith("/preview"):
        press(page)
