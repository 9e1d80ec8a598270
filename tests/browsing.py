"""The design page in its own process, and a real browser on it."""

import os
import re
import shutil
import subprocess
import sys
from contextlib import closing, contextmanager
from pathlib import Path
from subprocess import DEVNULL, PIPE
from tempfile import TemporaryDirectory
from types import SimpleNamespace

import pytest
from playwright.sync_api import sync_playwright

LAPTOP = {"width": 1366, "height": 768}

FILTER = {
    "requirements.passband_ghz": "9.9",
    "requirements.passband_ghz-to": "10.1",
    "requirements.return_loss_db": "20",
    "waveguide.size": "WR90",
}
"""The fewest fields that make a data sheet."""

_FIREFOX_PREFERENCES = {"network.dns.disabled": True, "network.proxy.type": 0}
"""With no names and no proxy, Firefox's own services reach no other host."""

_POLL_MS, _MOST_POLLS = 50, 400
_WATCH_DRAG = """() => {
  window.dragsOver = 0;
  addEventListener("dragover", () => { window.dragsOver += 1; }, true);
  return [innerWidth / 2, innerHeight / 2];
}"""

_RUNNING, _DESKTOPS = [], {}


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
    with subprocess.Popen(command, stdout=PIPE, text=True) as server:
        try:
            yield server, re.search(r"http://\S+/", server.stdout.readline())[0]
        finally:
            server.terminate()


def _program(*names):
    """Skips where it is missing, except in CI, which must run it."""
    if not (path := next(filter(None, map(shutil.which, names)), None)):
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{names[0]} is not installed")
    return path


@contextmanager
def _playwright():
    """A thread can run only one, so browsers that are open together share it."""
    if _RUNNING:
        yield _RUNNING[0]
        return
    with sync_playwright() as playwright:
        _RUNNING.append(playwright)
        try:
            yield playwright
        finally:
            _RUNNING.clear()


@contextmanager
def chromium():
    """Debian's Chromium, with no window."""
    options = {"executable_path": _program("chromium"), "args": ["--disable-quic"]}
    with _playwright() as playwright, closing(playwright.chromium.launch(**options)) as browser:
        yield browser


@contextmanager
def firefox():
    """Debian's Firefox, over WebDriver BiDi. It has a screen, so that files can be dropped on it."""
    path = _program("firefox-esr", "firefox")
    with _screen() as environment, TemporaryDirectory() as folder, _playwright() as playwright:
        browser = playwright.firefox.launch(
            channel="moz-firefox",
            executable_path=path,
            headless=False,
            env=environment,
            downloads_path=folder,
            firefox_user_prefs=_FIREFOX_PREFERENCES,
        )
        _DESKTOPS[browser] = SimpleNamespace(environment=environment, downloads=Path(folder))
        with closing(browser):
            yield browser


BROWSERS = {"chromium": chromium, "firefox": firefox}
EACH_BROWSER = "chromium", pytest.param("firefox", marks=pytest.mark.slow)


@contextmanager
def _screen():
    """An X server of its own, as the environment of the programs that are to show on it."""
    command = [_program("Xvfb"), "-displayfd", "1", "-screen", "0", "1600x1000x24"]
    with subprocess.Popen(command, stdout=PIPE, stderr=DEVNULL, text=True) as server:
        try:
            display = f":{int(server.stdout.readline())}"
            yield os.environ | {"DISPLAY": display, "GDK_BACKEND": "x11", "NO_AT_BRIDGE": "1"}
        finally:
            server.terminate()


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


def drop(page, *paths):
    """Drag files from outside the browser, and drop them on the middle of the page."""
    x, y = page.evaluate(_WATCH_DRAG)
    desktop = _DESKTOPS.get(page.context.browser)
    with _on_screen(page, paths, desktop) if desktop else _by_devtools(page, paths) as move:
        # Over a report's frame, it takes some moves until the page itself sees the drag.
        for step in range(_MOST_POLLS):
            move(x + step % 2, y)
            page.wait_for_timeout(_POLL_MS)
            if page.evaluate("window.dragsOver") > 1:
                return
        raise AssertionError("the page did not see the drag")


@contextmanager
def _by_devtools(page, paths):
    """Chromium takes a drag as if the desktop had sent it. Yields a function that moves it."""
    session, places = page.context.new_cdp_session(page), []
    data = {"items": [], "files": [str(path) for path in paths], "dragOperationsMask": 1}

    def send(step):
        session.send("Input.dispatchDragEvent", {"type": step, "data": data, **places[-1]})

    def move(x, y):
        places.append({"x": x, "y": y})
        send("dragEnter")
        send("dragOver")

    yield move
    send("drop")
    session.detach()


@contextmanager
def _on_screen(page, paths, desktop):
    """The mouse drags the files from another window. Yields a function that moves it."""

    def mouse(*words):
        subprocess.run([_program("xdotool"), *map(str, words)], env=desktop.environment, check=True)

    left, top = page.evaluate("[mozInnerScreenX, mozInnerScreenY]")
    command = ["/usr/bin/python3", Path(__file__).with_name("file_window.py"), *paths]
    with subprocess.Popen(command, stdout=PIPE, env=desktop.environment) as window:
        try:
            assert window.stdout.readline(), "python3-gi and gir1.2-gtk-3.0 are needed"
            mouse("mousemove", 20, 20, "mousedown", 1)
            yield lambda x, y: mouse("mousemove", round(left + x), round(top + y))
            mouse("mouseup", 1)
            window.wait(20)
        finally:
            window.kill()


def downloaded(page, act):
    """The bytes of the file that the browser saves when `act` is called."""
    if (desktop := _DESKTOPS.get(page.context.browser)) is None:
        with page.expect_download() as download:
            act()
        return Path(download.value.path()).read_bytes()
    # Firefox does not report a file that a script has made.
    before = set(desktop.downloads.iterdir())
    act()
    for _ in range(_MOST_POLLS):
        page.wait_for_timeout(_POLL_MS)
        new = set(desktop.downloads.iterdir()) - before
        if len(new) == 1 and (path := new.pop()).suffix != ".part" and path.stat().st_size:
            return path.read_bytes()
    raise AssertionError("no file was saved")
