"""The design page in its own process, and a real browser on it."""

import os
import re
import shutil
import subprocess
import sys
from contextlib import contextmanager

import pytest
from playwright.sync_api import sync_playwright

LAPTOP = {"width": 1366, "height": 768}


@contextmanager
def served(folder):
    """The process of `cavitas serve`, and its address."""
    command = [
        sys.executable,
        "-m",
        "cavitas",
        "serve",
        "--port",
        "0",
        "--no-browser",
        "-o",
        folder,
    ]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            yield server, re.search(r"http://\S+/", server.stdout.readline())[0]
        finally:
            server.terminate()


@contextmanager
def chromium():
    """Skips where it is missing, except in CI, which must run it."""
    if not (path := shutil.which("chromium")) and not os.environ.get("CI"):
        pytest.skip("chromium is not installed")
    with sync_playwright() as playwright:
        yield (browser := playwright.chromium.launch(executable_path=path, args=["--disable-quic"]))
        browser.close()


@contextmanager
def opened(browser, address):
    """A page that must log no error, and ask nothing of another host."""
    page, faults = browser.new_page(viewport=LAPTOP), []
    page.on("console", lambda line: line.type == "error" and faults.append(line.text))
    page.on("pageerror", lambda error: faults.append(str(error)))
    own = (address, "data:", "blob:")
    page.on("request", lambda sent: sent.url.startswith(own) or faults.append(sent.url))
    page.goto(address)
    yield page
    page.close()
    assert not faults, faults


def fill(page, fields):
    """Type or choose, by the ids of the form's fields."""
    for name, text in fields.items():
        field = page.locator(f"[id='{name}']")
        is_choice = field.evaluate("node => node.tagName") == "SELECT"
        field.select_option(text) if is_choice else field.fill(text)


def drop(page, path):
    """Drop a file on the page, as from a file manager."""
    script = """([name, text]) => {
      const dataTransfer = new DataTransfer();
      dataTransfer.items.add(new File([text], name));
      document.body.dispatchEvent(new DragEvent("drop", { dataTransfer, bubbles: true, cancelable: true }));
    }"""
    page.evaluate(script, [path.name, path.read_text()])
