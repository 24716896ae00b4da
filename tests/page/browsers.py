"""Tabs of Chromium and of Firefox, behind the few commands that the tests need.

Playwright cannot drive a Firefox that it has not built, so that one is spoken to in WebDriver BiDi.
"""

import asyncio
import base64
import json
import re
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path
from subprocess import DEVNULL, PIPE

SIZE = {"width": 1366, "height": 700}
OFFLINE = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-sync"]
_FIREFOX_SETTINGS = {
    "ui.prefersReducedMotion": 1,
    "network.captive-portal-service.enabled": False,
    "network.connectivity-service.enabled": False,
    "network.dns.disabled": True,
    "media.gmp-manager.updateEnabled": False,
}
_NAMED_KEYS = "Enter Shift Control - - Escape Space PageUp PageDown - - ArrowLeft ArrowUp"
_CODES = {key: chr(code) for code, key in enumerate(_NAMED_KEYS.split(), 0xE007)}
_CODES |= {"ArrowRight": "\ue014", "ArrowDown": "\ue015", "Delete": "\ue017", "Enter": "\ue006"}


class Chromium:
    """`problems` are the errors of scripts, and what went against the security policy."""

    def __init__(self, browser, **options):
        self._context = browser.new_context(viewport=SIZE, reduced_motion="reduce", **options)
        self._page, self.problems = self._context.new_page(), []
        self._page.on("pageerror", lambda error: self.problems.append(error))
        self._page.on("console", self._on_console)
        mouse = self._page.mouse
        self.goto, self.close, self.move = self._page.goto, self._context.close, mouse.move
        self.press, self.down, self.up = self._page.keyboard.press, mouse.down, mouse.up

    def _on_console(self, line):
        self.problems += [line.text] * ("Security Policy" in line.text)

    def evaluate(self, function, *arguments):
        return self._page.evaluate(f"(list) => ({function})(...list)", list(arguments))

    def wheel(self, x, y, turn):
        self.move(x, y)
        self._page.mouse.wheel(0, turn)

    def screenshot(self, path):
        self._page.screenshot(path=path)


class Firefox:
    def __init__(self, session):
        self._session = session
        self._context = session.send("browsingContext.create", type="window")["context"]
        self._send("browsingContext.setViewport", viewport=SIZE)

    @property
    def problems(self):
        return [
            entry["text"]
            for entry in self._session.log
            if entry["source"].get("context") == self._context and entry["level"] == "error"
        ]

    def _send(self, method, **parameters):
        return self._session.send(method, context=self._context, **parameters)

    def _act(self, source, *actions):
        listed = [{"type": source, "id": source, "actions": list(actions)}]
        self._send("input.performActions", actions=listed)

    def goto(self, address):
        self._send("browsingContext.navigate", url=address, wait="complete")

    def close(self):
        self._send("browsingContext.close")

    def evaluate(self, function, *arguments):
        call = f"({function})(...{json.dumps(arguments)})"
        reply = self._session.send(
            "script.evaluate",
            expression=f"(async () => JSON.stringify((await {call}) ?? null))()",
            target={"context": self._context},
            awaitPromise=True,
        )
        assert reply["type"] == "success", reply["exceptionDetails"]["text"]
        return json.loads(reply["result"]["value"])

    def press(self, key):
        codes = [_CODES.get(part, part) for part in re.split(r"(?<=\w)\+", key)]
        strokes = [("keyDown", code) for code in codes] + [("keyUp", code) for code in codes[::-1]]
        self._act("key", *({"type": kind, "value": code} for kind, code in strokes))

    def move(self, x, y):
        self._act("pointer", {"type": "pointerMove", "x": x, "y": y})

    def down(self):
        self._act("pointer", {"type": "pointerDown", "button": 0})

    def up(self):
        self._act("pointer", {"type": "pointerUp", "button": 0})

    def wheel(self, x, y, turn):
        place = {"x": round(x), "y": round(y)}
        self._act("wheel", {"type": "scroll", **place, "deltaX": 0, "deltaY": turn})

    def screenshot(self, path):
        picture = self._send("browsingContext.captureScreenshot")["data"]
        Path(path).write_bytes(base64.b64decode(picture))


class _Session:
    def __init__(self, run, socket):
        self._run, self._socket, self._sent, self.log = run, socket, 0, []
        self.send("session.new", capabilities={})
        self.send("session.subscribe", events=["log.entryAdded"])

    def send(self, method, **parameters):
        self._sent += 1
        self._run(
            self._socket.send_json({"id": self._sent, "method": method, "params": parameters})
        )
        while (reply := self._run(self._socket.receive_json(timeout=60))).get("id") != self._sent:
            self.log.append(reply["params"])
        assert reply["type"] == "success", reply
        return reply["result"]


@contextmanager
def chromium(program):
    """Gives a function that opens a tab."""
    from playwright.sync_api import sync_playwright

    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=program, args=OFFLINE)
        yield lambda **options: Chromium(browser, **options)


@contextmanager
def firefox(program):
    import aiohttp

    async def connect(address):
        client = aiohttp.ClientSession()
        return client, await client.ws_connect(f"{address}/session", max_msg_size=0)

    with tempfile.TemporaryDirectory() as profile, asyncio.Runner() as loop:
        settings = (f"user_pref({json.dumps(pair)[1:-1]});\n" for pair in _FIREFOX_SETTINGS.items())
        Path(profile, "user.js").write_text("".join(settings))
        command = [program, "--headless", "--profile", profile, "--remote-debugging-port", "0"]
        with subprocess.Popen(command, stdout=DEVNULL, stderr=PIPE, text=True) as process:
            try:
                lines = (re.search(r"ws://127\.0\.0\.1:\d+", line) for line in process.stderr)
                client, socket = loop.run(connect(next(filter(None, lines))[0]))
                session = _Session(loop.run, socket)
                yield lambda: Firefox(session)
                session.send("browser.close")
                loop.run(socket.close())
                loop.run(client.close())
                process.wait(30)
            finally:
                process.kill()
