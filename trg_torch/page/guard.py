"""Let through only the requests of this page, in a browser on this machine."""

from __future__ import annotations

import secrets

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import PlainTextResponse, RedirectResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

_MOST_BODY_BYTES = 2**14
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
        "media-src 'self'; connect-src 'self'; base-uri 'none'; form-action 'none'; "
        "frame-ancestors 'none'"
    ),
    "Cache-Control": "no-store",
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


class Guard:
    """The token is the first step of every path, so relative addresses carry it along.

    A cookie would also be sent to every other server on this machine, whatever its port.
    """

    def __init__(self, app: ASGIApp, token: str, port: int) -> None:
        self._app, self._token = app, token
        ports = [f":{port}", *[""] * (port == 80)]
        self._hosts = {name + suffix for name in ("127.0.0.1", "localhost") for suffix in ports}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return

        async def send_guarded(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        token, slash, rest = scope["path"][1:].partition("/")
        app = self._app
        if refusal := self._refusal(scope["method"], Headers(scope=scope), token):
            app = PlainTextResponse(*refusal)
        elif not slash:
            app = RedirectResponse(f"/{self._token}/")
        await app({**scope, "path": f"/{rest}"}, receive, send_guarded)

    def _refusal(self, method: str, headers: Headers, token: str) -> tuple[str, int] | None:
        host, changes = headers.get("host"), method not in ("GET", "HEAD")
        if host not in self._hosts:
            return "This page answers only at the host and port that trg-label printed.", 403
        # Browsers name the origin of every request that could change something.
        if (changes or "origin" in headers) and headers.get("origin") != f"http://{host}":
            return "Requests from other pages are refused.", 403
        if not secrets.compare_digest(token.encode(errors="replace"), self._token.encode()):
            return "Open the whole address that trg-label printed. It is new at each start.", 403
        size = headers.get("content-length", "")
        if changes and not (size.isdecimal() and len(size) < 9 and int(size) <= _MOST_BODY_BYTES):
            return "The request is too long.", 413
        return None
