"""The addresses that put questions, and those that change the answers."""

from typing import Annotated, Any

from fastapi import FastAPI, Query
from fastapi.responses import Response
from pydantic import BaseModel, Field

from trg_torch.page.display.screen import Screen
from trg_torch.page.questions import candidates, next_unchecked, to_review
from trg_torch.page.replies import check_frames, json_reply
from trg_torch.page.run_writer import RunWriter
from trg_torch.page.session import Session, Tab


class Change(BaseModel):
    tab: str = Field(max_length=64)
    shown: tuple[int, int, int] | None = None
    seen: str | None = None

    @property
    def origin(self) -> Tab:
        return Tab(self.tab, self.shown, self.seen)


class Frames(Change):
    start: int
    end: int


class Answer(Frames):
    name: str
    judged: tuple[int, int] | None = None


class Borders(Frames):
    name: str
    was: tuple[int, int]


class Skip(Change):
    position: int


class Renaming(Change):
    old: str | None = None
    new: str | None = None


def add_questions(app: FastAPI, screen: Screen, session: Session) -> None:
    @app.get("/api/candidates")
    def best(label: int, count: Annotated[int, Query(ge=1, le=24)]) -> Response:
        _, answers, prediction = session.snapshot
        found = candidates(prediction.timeline, answers, label, prediction.background, count)
        rows = [each._asdict() | {"from": screen.clock.text(each.start)} for each in found]
        return json_reply({"candidates": rows})

    @app.get("/api/review")
    def review(label: int, rank: int = 0) -> Response:
        _, answers, prediction = session.snapshot
        left = to_review(prediction.timeline, answers, label)
        rank %= len(left) or 1
        segment = left[rank]._asdict() if left else None
        return json_reply({"segment": segment, "rank": rank, "left": len(left)})

    @app.get("/api/unchecked")
    def unchecked(position: int, least: Annotated[int, Query(ge=1)]) -> Response:
        check_frames(screen, position - 1 if position else 0, position or 1)
        timeline = session.snapshot.prediction.timeline
        return json_reply({"start": next_unchecked(timeline, position, min(least, len(screen)))})


def add_answers(app: FastAPI, screen: Screen, session: Session, runs: RunWriter) -> None:
    def state(tab: str, measure: bool = False, **more: Any) -> Response:
        run = runs.status(session.snapshot)
        return json_reply(session.describe(tab, measure=measure) | {"run": run, **more})

    def checked(frames: Frames) -> tuple[Tab, int, int]:
        check_frames(screen, frames.start, frames.end)
        return frames.origin, frames.start, frames.end

    @app.get("/api/state")
    def current(tab: str = "", measure: bool = True) -> Response:
        session.refresh()
        return state(tab, measure)

    @app.post("/api/label")
    def label(answer: Answer) -> Response:
        check_frames(screen, *answer.judged or (0, 1))
        number = session.label(*checked(answer), answer.name, answer.judged)
        return state(answer.tab, labelled=number)

    @app.post("/api/borders")
    def set_borders(borders: Borders) -> Response:
        check_frames(screen, *borders.was)
        session.set_borders(*checked(borders), borders.name, was=borders.was)
        return state(borders.tab)

    @app.post("/api/nothing-else")
    def nothing_else(frames: Frames) -> Response:
        session.nothing_else(*checked(frames))
        return state(frames.tab)

    @app.post("/api/remove")
    def remove(frames: Frames) -> Response:
        session.remove(*checked(frames))
        return state(frames.tab)

    @app.post("/api/pass")
    def pass_over(frames: Frames) -> Response:
        session.pass_over(*checked(frames))
        return state(frames.tab)

    @app.post("/api/skip")
    def skip(skipped: Skip) -> Response:
        check_frames(screen, skipped.position, skipped.position + 1)
        session.skip(skipped.origin, skipped.position)
        return state(skipped.tab)

    @app.post("/api/class")
    def rename(renaming: Renaming) -> Response:
        session.rename(renaming.tab, renaming.old, renaming.new)
        return state(renaming.tab)

    @app.post("/api/undo")
    def undo(change: Change) -> Response:
        step = session.undo(change.tab)
        start, end = step.judged or (step.start, step.end)
        undone = {"text": step.text, "start": start, "end": end, "shown": step.shown}
        return state(change.tab, undone=undone)

    @app.post("/api/run")
    def run(change: Change) -> Response:
        session.refresh()
        runs.begin(session.snapshot)
        return state(change.tab)
