"""Headless Chromium, driven through its DevTools pipe, so that the tests need no driver and open no port."""

import base64
import json
import os
import select
import subprocess
import time
from contextlib import contextmanager
from itertools import count

FLAGS = (
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--hide-scrollbars",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    "--remote-debugging-pipe",
)
TWO_FRAMES = "new Promise(done => requestAnimationFrame(() => requestAnimationFrame(() => done())))"
SECONDS_TO_ANSWER = 180


@contextmanager
def chromium(program, profile):
    flags = [*FLAGS, f"--user-data-dir={profile}", *(["--no-sandbox"] if os.geteuid() == 0 else [])]
    # Chromium reads commands on descriptor 3 and answers on 4.
    command = ["sh", "-c", 'exec "$@" 3<&0 4>&1 >/dev/null 2>&1', "sh", program, *flags]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0) as process:
        try:
            yield Tab(process)
        finally:
            process.terminate()


class Tab:
    def __init__(self, process):
        self._process, self._unread, self._ids, self._session = process, b"", count(1), {}
        self._events = []
        target = self.call("Target.createTarget", url="about:blank")["targetId"]
        self._session = self.call("Target.attachToTarget", targetId=target, flatten=True)
        for domain in ("Page", "Runtime", "Log", "Network"):
            self.call(f"{domain}.enable")

    def call(self, method, **params):
        number = next(self._ids)
        message = {"id": number, "method": method, "params": params, **self._session}
        self._process.stdin.write(json.dumps(message).encode() + b"\0")
        while (reply := self._receive()).get("id") != number:
            pass
        assert "error" not in reply, reply
        return reply["result"]

    def _receive(self):
        while b"\0" not in self._unread:
            assert select.select([self._process.stdout], [], [], SECONDS_TO_ANSWER)[0], "Chromium is silent"
            chunk = self._process.stdout.read(1 << 20)
            assert chunk, "Chromium has ended"
            self._unread += chunk
        text, _, self._unread = self._unread.partition(b"\0")
        message = json.loads(text)
        if "method" in message:
            self._events.append(message)
        return message

    def _seen(self, *methods):
        return [event["params"] for event in self._events if event["method"] in methods]

    def open(self, path, width=1280, fragment=""):
        """Returns once a report has drawn itself."""
        # From the same page, a new fragment would load nothing.
        self.visit("about:blank")
        self.resize(width)
        self.visit(path.as_uri() + fragment)
        self.until("'ready' in document.body.dataset")

    def visit(self, url):
        with self.loading():
            self.call("Page.navigate", url=url)

    @contextmanager
    def loading(self):
        """Waits for the page that the block leads to."""
        self._events.clear()
        yield
        while not self._seen("Page.loadEventFired"):
            self._receive()

    def until(self, expression, seconds=60):
        deadline = time.monotonic() + seconds
        while not self.run(f"Boolean({expression})"):
            assert time.monotonic() < deadline, expression
            assert not self._seen("Runtime.exceptionThrown"), self.complaints()
            time.sleep(0.05)

    def click(self, selector, text=""):
        """The first such element that starts with the text."""
        found = f"[...document.querySelectorAll({json.dumps(selector)})]"
        self.run(f"{found}.find(e => e.innerText.startsWith({json.dumps(text)})).click(); {TWO_FRAMES}")

    def resize(self, width, height=900):
        self.call(
            "Emulation.setDeviceMetricsOverride",
            width=width,
            height=height,
            deviceScaleFactor=1,
            mobile=False,
        )
        self.run(TWO_FRAMES)

    def run(self, expression):
        reply = self.call("Runtime.evaluate", expression=expression, returnByValue=True, awaitPromise=True)
        assert "exceptionDetails" not in reply, reply
        return reply["result"].get("value")

    def texts(self, selector):
        """The visible text of each element, with single spaces."""
        found = self.run(f"[...document.querySelectorAll({json.dumps(selector)})].map(e => e.innerText)")
        return [" ".join(text.split()) for text in found]

    def text(self, selector):
        (only,) = self.texts(selector)
        return only

    def search(self, words):
        self.run("document.getElementById('search').focus(); document.getElementById('search').select()")
        self.call("Input.insertText", text=words)

    def show_series(self, name):
        self.run(f"location.hash = 'series=' + encodeURIComponent({json.dumps(name)}); {TWO_FRAMES}")
        self.until(f"document.querySelector('dialog[open] #detail-name')?.textContent === {json.dumps(name)}")

    def download(self, selector, folder):
        self.call("Page.setDownloadBehavior", behavior="allow", downloadPath=str(folder))
        self.click(selector)
        while not any(event["state"] == "completed" for event in self._seen("Page.downloadProgress")):
            self._receive()
        return folder / self._seen("Page.downloadWillBegin")[-1]["suggestedFilename"]

    def press(self, key):
        self.call("Input.dispatchKeyEvent", type="keyDown", key=key)

    def complaints(self):
        """Exceptions, dialogs and the browser's own messages, such as breaches of the page's policy."""
        return self._seen("Runtime.exceptionThrown", "Log.entryAdded", "Page.javascriptDialogOpening")

    def requests(self):
        return [event["request"]["url"] for event in self._seen("Network.requestWillBeSent")]

    def screenshot(self, path, height=None):
        width, whole = self.run("[innerWidth, document.documentElement.scrollHeight]")
        clip = {"x": 0, "y": 0, "width": width, "height": height or whole, "scale": 1}
        shot = self.call("Page.captureScreenshot", clip=clip, captureBeyondViewport=True)
        path.write_bytes(base64.b64decode(shot["data"]))


def assert_sound(tab):
    """Nothing broke, no mark lies outside its chart, and nothing is wider than the window."""
    assert tab.complaints() == []
    markup = "[...document.querySelectorAll('main, dialog')].map(part => part.innerHTML).join()"
    assert not tab.run(rf"/NaN|Infinity|undefined|\b(null|nan)\b/.test({markup})")
    assert not tab.run(
        """[...document.querySelectorAll('.plot > svg > *')].some(mark => {
            const box = mark.getBBox(), view = mark.parentNode.viewBox.baseVal;
            return box.x < -1 || box.y < -1
                || box.x + box.width > view.width + 1 || box.y + box.height > view.height + 1;
        })"""
    )
    assert tab.run("document.documentElement.scrollWidth <= innerWidth")
