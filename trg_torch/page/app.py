"""The page's addresses: its own files, views of the recording, and changes to the answers."""

import json
from pathlib import Path
from typing import Annotated, Any

from fastapi import FastAPI, Query, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import Response
from pydantic import BaseModel, Field

from trg_torch.page.display.pictures import Pictures
from trg_torch.page.display.screen import Screen
from trg_torch.page.run_writer import RunWriter
from trg_torch.page.session import Asker, ConflictError, Session

_STATIC = Path(__file__).with_name("static")
_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}
_MOST_COLUMNS = 4096


class Change(BaseModel):
    tab: str = Field(max_length=64)
    shown: tuple[int, int, int] | None = None
    seen: str | None = None

    @property
    def asker(self) -> Asker:
        return Asker(self.tab, self.shown, self.seen)


class Frames(Change):
    start: int
    end: int


class Answer(Frames):
    name: str


class Skip(Change):
    position: int


class Renaming(Change):
    old: str | None = None
    new: str | None = None


def create_app(screen: Screen, session: Session, runs: RunWriter) -> FastAPI:
    """It checks nobody; serve it behind a `Guard`."""
    app = FastAPI(openapi_url=None, docs_url=None, redoc_url=None, redirect_slashes=False)
    _add_errors(app)
    _add_views(app, screen, session)
    _add_changes(app, screen, session, runs)
    files = {path.name: path for path in _STATIC.iterdir() if path.suffix in _TYPES}

    @app.get("/")
    @app.get("/{name}")
    def static_file(name: str = "index.html") -> Response:
        if name not in files:
            return _json({"error": "There is no such address."}, 404)
        return Response(files[name].read_bytes(), media_type=_TYPES[files[name].suffix])

    return app


def _add_errors(app: FastAPI) -> None:
    @app.exception_handler(RequestValidationError)
    def malformed(_: Request, error: RequestValidationError) -> Response:
        first = error.errors()[0]
        return _json({"error": f"{first['loc'][-1]}: {first['msg']}."}, 400)

    @app.exception_handler(ValueError)
    @app.exception_handler(OSError)
    def refused(_: Request, error: Exception) -> Response:
        status = 409 if isinstance(error, ConflictError) else 400
        return _json({"error": str(error)}, 500 if isinstance(error, OSError) else status)


def _add_views(app: FastAPI, screen: Screen, session: Session) -> None:
    @app.get("/api/recording")
    def recording() -> Response:
        return _json(screen.describe() | {"labelFile": str(session.store.path)})

    @app.get("/api/view")
    def view(
        start: int,
        end: int,
        columns: Annotated[int, Query(ge=1, le=_MOST_COLUMNS)],
        ticks: Annotated[int, Query(ge=1, le=100)] = 8,
    ) -> Response:
        _check(screen, start, end)
        revision, _, lesson = session.snapshot
        payload = {"start": start, "end": end, "revision": revision}
        payload |= screen.view(start, end, columns, ticks)
        return _json(payload | lesson.timeline.view(start, end, columns))

    @app.get("/api/place")
    def place(start: int, end: int) -> Response:
        _check(screen, start, end)
        _, book, lesson = session.snapshot
        count, timeline = len(book.classes), lesson.timeline
        frame_counts = timeline.frames_predicted(count, start, end)
        return _json(
            {
                "from": screen.clock.text(start),
                "to": screen.clock.text(end - 1),
                "predicted": int(frame_counts.argmax()) if frame_counts.any() else None,
                "confidence": timeline.confidence(start, end),
                "labelled": timeline.frames_labelled(count, start, end).nonzero()[0].tolist(),
            }
        )

    @app.get("/api/sound")
    def sound(start: int, end: int) -> Response:
        _check(screen, start, end)
        if screen.sound is None:
            raise ValueError("This recording has no sound.")
        content, reached = screen.sound.clip(start, end)
        return Response(content, media_type="audio/wav", headers={"X-End": str(reached)})

    @app.get("/api/pictures")
    def pictures(
        start: int,
        step: Annotated[int, Query(ge=1)],
        count: Annotated[int, Query(ge=1, le=128)],
        height: Annotated[int, Query(ge=1, le=1024)],
    ) -> Response:
        _check(screen, start, start + step * (count - 1) + 1)
        if not isinstance(screen.signal, Pictures):
            raise ValueError("This recording has no pictures.")
        strip = screen.signal.strip(range(start, start + step * count, step), height)
        return Response(strip, media_type="image/jpeg")


def _add_changes(app: FastAPI, screen: Screen, session: Session, runs: RunWriter) -> None:
    def state(tab: str, measure: bool = False, **more: Any) -> Response:
        run = runs.status(session.snapshot.book.spans)
        return _json(session.describe(tab, measure=measure) | {"run": run, **more})

    @app.get("/api/state")
    def current(tab: str = "") -> Response:
        session.refresh()
        return state(tab, measure=True)

    @app.post("/api/label")
    def label(answer: Answer) -> Response:
        _check(screen, answer.start, answer.end)
        number = session.label(answer.asker, answer.start, answer.end, answer.name)
        return state(answer.tab, labelled=number)

    @app.post("/api/remove")
    def remove(frames: Frames) -> Response:
        _check(screen, frames.start, frames.end)
        session.remove(frames.asker, frames.start, frames.end)
        return state(frames.tab)

    @app.post("/api/skip")
    def skip(skipped: Skip) -> Response:
        _check(screen, skipped.position, skipped.position + 1)
        session.skip(skipped.asker, skipped.position)
        return state(skipped.tab)

    @app.post("/api/class")
    def rename(renaming: Renaming) -> Response:
        session.rename(renaming.tab, renaming.old, renaming.new)
        return state(renaming.tab)

    @app.post("/api/undo")
    def undo(change: Change) -> Response:
        step = session.undo(change.tab)
        undone = {"text": step.text, "start": step.start, "end": step.end, "shown": step.shown}
        return state(change.tab, undone=undone)

    @app.post("/api/run")
    def run(change: Change) -> Response:
        session.refresh()
        _, book, lesson = session.snapshot
        starts, ends, _ = lesson.timeline.labels.T
        if not len(starts):
            raise ValueError("Label a stretch first: a run needs labels to learn from.")
        runs.begin(book.spans, int((ends - starts).sum()))
        return state(change.tab)


def _check(screen: Screen, start: int, end: int) -> None:
    if not 0 <= start < end <= len(screen):
        raise ValueError(f"Frames run from 0 to {len(screen) - 1}; got {start} to {end - 1}.")


def _json(content: dict[str, Any], status: int = 200) -> Response:
    # In ASCII, since a file's name need not be valid text.
    text = json.dumps(content, separators=(",", ":"), allow_nan=False)
    return Response(text, status, media_type="application/json")
