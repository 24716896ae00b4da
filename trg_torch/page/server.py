"""Serve the page on this machine's loopback address, and nowhere else."""

from __future__ import annotations

import secrets
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import uvicorn
from starlette.types import ASGIApp

from trg_torch.page.guard import Guard

_LOOPBACK = "127.0.0.1"


def listen(port: int = 0) -> socket.socket:
    """A socket on `port`, or on a free one for 0."""
    if not 0 <= port < 2**16:
        raise ValueError(f"--port takes 0 to 65535, got {port}.")
    try:
        listener = socket.create_server((_LOOPBACK, port))
    except OSError as error:
        cause = (error.strerror or str(error)).partition(" (")[0]
        raise OSError(f"port {port} cannot be used ({cause}). Give another --port.") from None
    # Connections inherit this. Without it each reply waits 40 ms for an acknowledgement.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


@contextmanager
def serving(app: ASGIApp, listener: socket.socket) -> Iterator[str]:
    """The page's address, with a new token. Requests under way are finished on leaving."""
    token, port = secrets.token_urlsafe(24), listener.getsockname()[1]
    config = uvicorn.Config(
        Guard(app, token, port),
        interface="asgi3",
        log_level="error",
        access_log=False,
        lifespan="off",
        ws="none",
        proxy_headers=False,
        server_header=False,
        timeout_graceful_shutdown=5,
    )
    server = uvicorn.Server(config)
    thread = threading.Thread(target=server.run, args=([listener],), daemon=True)
    thread.start()
    try:
        yield f"http://{_LOOPBACK}:{port}/{token}/"
    finally:
        server.should_exit = True
        thread.join()
