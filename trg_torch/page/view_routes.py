"""The addresses that show the recording, and keep how it is shown."""

from typing import Annotated

from fastapi import FastAPI, Query, Request
from fastapi.responses import Response
from pydantic import BaseModel, Field

from trg_torch.page.display.pictures import Pictures, side_by_side, tile_size
from trg_torch.page.display.screen import Screen
from trg_torch.page.display.video import Video
from trg_torch.page.preferences import Preferences
from trg_torch.page.replies import check_frames, file_reply, json_reply
from trg_torch.page.session import Session

_LONGEST_SECONDS = 10**7
_VIDEO_TYPES = {".webm": "video/webm", ".mkv": "video/x-matroska", ".ogv": "video/ogg"}

Count = Annotated[int, Query(ge=1, le=128)]
Height = Annotated[int, Query(ge=1, le=1024)]
Seconds = Annotated[float, Query(ge=-_LONGEST_SECONDS, le=_LONGEST_SECONDS)]


class ChannelChoice(BaseModel):
    """A lane is a run of channels: the first, their number, how they are shown, and their gain."""

    fit: bool
    lanes: list[tuple[int, int, int, Annotated[float, Field(gt=0, le=10**6)]]]


class Offset(BaseModel):
    part: int
    seconds: float = Field(ge=-_LONGEST_SECONDS, le=_LONGEST_SECONDS)


def add_views(app: FastAPI, screen: Screen, session: Session) -> None:
    @app.get("/api/recording")
    def recording() -> Response:
        epochs = None if session.epochs is None else session.epochs.tolist()
        more = {"labelFile": str(session.store.path), "epochs": epochs}
        return json_reply(screen.describe() | more)

    @app.get("/api/view")
    def view(
        start: int,
        end: int,
        columns: Annotated[int, Query(ge=1, le=4096)],
        ticks: Annotated[int, Query(ge=1, le=100)] = 8,
        trace: Annotated[list[int] | None, Query(max_length=256)] = None,
        spectrum: Annotated[list[int] | None, Query(max_length=64)] = None,
    ) -> Response:
        check_frames(screen, start, end)
        revision, _, prediction = session.snapshot
        payload = {"start": start, "end": end, "revision": revision}
        payload |= screen.view(start, end, columns, ticks, trace or (), spectrum or ())
        return json_reply(payload | prediction.timeline.view(start, end, columns))

    @app.get("/api/place")
    def place(start: int, end: int) -> Response:
        check_frames(screen, start, end)
        _, answers, prediction = session.snapshot
        count, timeline = len(answers.classes), prediction.timeline
        frame_counts = timeline.frames_predicted(count, start, end)
        return json_reply(
            {
                "from": screen.clock.text(start),
                "to": screen.clock.text(end - 1),
                "predicted": int(frame_counts.argmax()) if frame_counts.any() else None,
                "confidence": timeline.confidence(start, end),
                "labelled": timeline.frames_labelled(count, start, end).nonzero()[0].tolist(),
            }
        )


def add_media(app: FastAPI, screen: Screen) -> None:
    @app.get("/api/times")
    def times(start: int, end: int) -> Response:
        check_frames(screen, start, end)
        return json_reply(screen.times(start, end))

    @app.get("/api/sound")
    def sound(start: int, end: int) -> Response:
        check_frames(screen, start, end)
        if screen.sound is None:
            raise ValueError("This recording has no sound.")
        content, reached = screen.sound.clip(start, end)
        return Response(content, media_type="audio/wav", headers={"X-End": str(reached)})

    @app.get("/api/pictures")
    def pictures(
        start: int, step: Annotated[int, Query(ge=1)], count: Count, height: Height
    ) -> Response:
        check_frames(screen, start, start + step * (count - 1) + 1)
        if not isinstance(screen.signal, Pictures):
            raise ValueError("This recording has no pictures.")
        strip = screen.signal.strip(range(start, start + step * count, step), height)
        return Response(strip, media_type="image/jpeg")

    @app.get("/api/pose")
    def pose(start: int, end: int) -> Response:
        check_frames(screen, start, end)
        if screen.pose is None:
            raise ValueError("This recording has no tracked points.")
        return json_reply(screen.pose.view(start, end))

    @app.get("/api/video")
    def video_file(part: int, request: Request) -> Response:
        path = _video(screen, part).path
        if not path.is_file():
            raise ValueError(f"{path} is gone. Put it back, or start again with its new place.")
        # Never a type that a browser would run, whatever the file is called.
        media_type = _VIDEO_TYPES.get(path.suffix.lower(), "video/mp4")
        return file_reply(path, media_type, request.headers.get("range", ""))

    # These two are for a video that the browser cannot play itself.
    @app.get("/api/video-pictures")
    def video_pictures(
        part: int,
        start: Seconds,
        step: Annotated[float, Query(gt=0, le=60)],
        count: Count,
        height: Height,
    ) -> Response:
        video = _video(screen, part)
        size = tile_size((video.width, video.height), height, count)
        frames = video.pictures([start + step * number for number in range(count)], size)
        return Response(side_by_side(frames, size), media_type="image/jpeg")

    @app.get("/api/video-sound")
    def video_sound(
        part: int, start: Seconds, seconds: Annotated[float, Query(gt=0, le=30)]
    ) -> Response:
        return Response(_video(screen, part).sound(start, start + seconds), media_type="audio/wav")


def add_preferences(app: FastAPI, screen: Screen, preferences: Preferences) -> None:
    @app.get("/api/preferences")
    def kept() -> Response:
        return json_reply(preferences.describe())

    @app.post("/api/channels")
    def channels(choice: ChannelChoice) -> Response:
        preferences.keep_channels(dict(choice))
        return json_reply({})

    @app.post("/api/offset")
    def offset(nudged: Offset) -> Response:
        _video(screen, nudged.part)
        preferences.keep_offset(nudged.part, nudged.seconds)
        return json_reply({})


def _video(screen: Screen, part: int) -> Video:
    if not 0 <= part < len(screen.videos):
        raise ValueError("There is no such video. Give one with --video.")
    return screen.videos[part]
