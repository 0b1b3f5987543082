"""Headless Chromium, driven through the DevTools protocol on a pair of pipes."""

import json
import os
import select
import shutil
import subprocess
from contextlib import contextmanager
from itertools import count

import pytest

CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
FLAGS = (
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--hide-scrollbars",
    "--remote-debugging-pipe",
)
PATIENCE_SECONDS = 300


class Page:
    """One tab. It keeps every event since the last `open`."""

    def __init__(self, process):
        self._process, self._ids, self._unread, self._session = process, count(1), b"", {}
        self.events = []
        target = self.call("Target.createTarget", url="about:blank")
        self._session = self.call("Target.attachToTarget", flatten=True, **target)
        for domain in ("Page", "Runtime", "Log", "Network"):
            self.call(f"{domain}.enable")

    def call(self, method, **params):
        number = next(self._ids)
        message = {"id": number, "method": method, "params": params} | self._session
        self._process.stdin.write(json.dumps(message).encode() + b"\0")
        while (reply := self._receive()).get("id") != number:
            self.events.append(reply)
        assert "error" not in reply, reply
        return reply["result"]

    def open(self, path, width):
        """Load a file, and wait until its charts are drawn or something has gone wrong."""
        self.call("Emulation.setDeviceMetricsOverride", width=width, height=900, deviceScaleFactor=1, mobile=False)
        self.events.clear()
        self.call("Page.navigate", url=path.as_uri())
        while not self._named("Page.loadEventFired"):
            self.events.append(self._receive())
        waiting = "[...document.querySelectorAll('.plot')].some(plot => !plot.querySelector('.xtitle'))"
        for _ in range(PATIENCE_SECONDS * 5):
            if not self.value(f"new Promise(done => setTimeout(() => done({waiting}), 200))") or self.complaints:
                return
        raise TimeoutError("the charts were never drawn")

    def value(self, script):
        reply = self.call("Runtime.evaluate", expression=script, returnByValue=True, awaitPromise=True)
        assert "exceptionDetails" not in reply, reply
        return reply["result"].get("value")

    @property
    def complaints(self):
        """Exceptions, console output, dialogs and the browser's own log, which has blocked requests too."""
        names = ("Runtime.exceptionThrown", "Runtime.consoleAPICalled", "Log.entryAdded")
        return self._named(*names, "Page.javascriptDialogOpening")

    @property
    def requests(self):
        return [event["request"]["url"] for event in self._named("Network.requestWillBeSent")]

    def _named(self, *methods):
        return [event["params"] for event in self.events if event.get("method") in methods]

    def _receive(self):
        while b"\0" not in self._unread:
            assert select.select([self._process.stdout], [], [], PATIENCE_SECONDS)[0], "Chromium does not answer"
            chunk = self._process.stdout.read(1 << 20)
            assert chunk, "Chromium has ended"
            self._unread += chunk
        message, self._unread = self._unread.split(b"\0", 1)
        return json.loads(message)


@contextmanager
def chromium(profile):
    """Skips the test without a working browser, unless FLEETBID_REQUIRE_BROWSER is set."""
    if not CHROMIUM:
        _do_without("is not on PATH")
    # Chromium refuses to start as root with its sandbox on.
    as_root = ["--no-sandbox"] if os.geteuid() == 0 else []
    # It reads commands on descriptor 3 and answers on 4.
    command = ["sh", "-c", 'exec "$@" 3<&0 4>&1 </dev/null >/dev/null 2>&1', "sh", CHROMIUM, *FLAGS, *as_root]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "bufsize": 0}
    with subprocess.Popen([*command, f"--user-data-dir={profile}"], **pipes) as process:
        try:
            yield _first_page(process)
        finally:
            process.terminate()


def _first_page(process):
    try:
        return Page(process)
    except (AssertionError, BrokenPipeError):
        _do_without(f"does not start from {CHROMIUM}")


def _do_without(why):
    advice = f"Chromium {why}. Put one on PATH: `apt install chromium`, or `brew install --cask chromium`."
    (pytest.fail if os.environ.get("FLEETBID_REQUIRE_BROWSER") else pytest.skip)(advice)
