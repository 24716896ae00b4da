"""The page's addresses: its own files, views of the recording, and changes to the answers."""

from pathlib import Path

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import Response

from trg_torch.page.answer_routes import add_answers, add_questions
from trg_torch.page.display.screen import Screen
from trg_torch.page.preferences import Preferences
from trg_torch.page.replies import json_reply
from trg_torch.page.run_writer import RunWriter
from trg_torch.page.session import ConflictError, Session
from trg_torch.page.view_routes import add_media, add_preferences, add_views

_STATIC = Path(__file__).with_name("static")
_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}


def create_app(
    screen: Screen, session: Session, preferences: Preferences, runs: RunWriter
) -> FastAPI:
    """It checks nobody; serve it behind a `Guard`."""
    app = FastAPI(openapi_url=None, docs_url=None, redoc_url=None, redirect_slashes=False)
    _add_errors(app)
    add_views(app, screen, session)
    add_media(app, screen)
    add_preferences(app, screen, preferences)
    add_questions(app, screen, session)
    add_answers(app, screen, session, runs)
    files = {path.name: path for path in _STATIC.iterdir() if path.suffix in _TYPES}

    @app.get("/")
    @app.get("/{name}")
    def static_file(name: str = "index.html") -> Response:
        if name not in files:
            return json_reply({"error": "There is no such address."}, 404)
        return Response(files[name].read_bytes(), media_type=_TYPES[files[name].suffix])

    return app


def _add_errors(app: FastAPI) -> None:
    @app.exception_handler(RequestValidationError)
    def malformed(_: Request, error: RequestValidationError) -> Response:
        first = error.errors()[0]
        return json_reply({"error": f"{first['loc'][-1]}: {first['msg']}."}, 400)

    @app.exception_handler(ValueError)
    @app.exception_handler(OSError)
    def refused(_: Request, error: Exception) -> Response:
        status = 409 if isinstance(error, ConflictError) else 400
        return json_reply({"error": str(error)}, 500 if isinstance(error, OSError) else status)
