"""The command behind label.py and trg-label."""

from __future__ import annotations

import gc
import os
import sys
import time
import webbrowser
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass, fields, replace
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from time import perf_counter
from typing import TYPE_CHECKING, Any, Literal

from trg_torch.commands.startup import announcing_compilation, importing
from trg_torch.commands.terminal.console import plain_messages
from trg_torch.commands.terminal.flags import Parser, add_flags, build, parse
from trg_torch.commands.training.settings import (
    EVENT_KEYS,
    RunOptions,
    Settings,
    with_absolute_paths,
)
from trg_torch.readers.options import ReadOptions, as_list
from trg_torch.tasks.options import LENGTHS, DataOptions, ModelOptions, require_clock_for_lengths

if TYPE_CHECKING:
    from trg_torch.page.display.video import Video
    from trg_torch.readers.recording import Recording

_DATA_FLAGS = {"data", "features", "encoder", "weights", "window", *EVENT_KEYS, *LENGTHS}
_RUN_FLAGS = {"output", "suggest", "segment_format", "summary_bin"}


@dataclass
class PageOptions:
    """The page.

    Args:
        dataset: Try the page on the bundled smartwatch recording, in place of FILE.
        video: A video to show beside the recording, or one for each of several. It plays no part
            in learning.
        port: The port on 127.0.0.1. Default: a free one.
        browser: Open the page in your browser. Default: from a terminal on a desktop.
    """

    dataset: Literal["watch"] | None = None
    port: int | None = None
    browser: bool | None = None
    video: list[str] | str | None = None


def main(argv: Sequence[str] | None = None) -> None:
    with plain_messages():
        given = parse(label_parser(), argv)
        with open_page(given) as address:
            print(f"\nOpen {address}\nCtrl+C stops. Nothing is lost by that.", flush=True)
            if given.get("browser", _on_a_desktop()):
                webbrowser.open(address)
            with suppress(KeyboardInterrupt):
                while True:
                    time.sleep(3600)
        print("Stopped. The same command goes on from here.")


def label_parser() -> Parser:
    parser = Parser(
        "Label a recording on a page in your browser. Answers are saved in FILE.labels.csv, or in "
        "the last --label-file if that is new or headed [file,]start_frame,end_frame,label.",
        "%(prog)s (FILE ... | --dataset watch) [options]",
    )
    parser.add_argument("files", nargs="*", metavar="FILE", help="Whatever train.py --data reads.")
    parser.add_config_flag()
    add_flags(parser, "The page", PageOptions)
    for title, options, kept in (
        ("The recording", DataOptions, _DATA_FLAGS),
        ("The run folder that the page's button writes", RunOptions, _RUN_FLAGS),
    ):
        add_flags(parser, title, options, without={field.name for field in fields(options)} - kept)
    add_flags(parser, "Reading FILE (unset flags are detected)", ReadOptions)
    add_flags(parser, "The model (unset flags take the defaults of TRG)", ModelOptions)
    return parser


@contextmanager
def open_page(given: dict[str, Any]) -> Iterator[str]:
    """Serve the page for what `label_parser` has parsed, and give its address."""
    options = build(PageOptions, given)
    settings = _settings(given, options)
    if not (find_spec("fastapi") and find_spec("uvicorn")):
        raise ValueError("the page needs the `label` extra: run `pip install fastapi uvicorn`.")
    with importing():
        from trg_torch.commands.training.page_run import write_page_run
        from trg_torch.commands.training.single_run import require_clock_for
        from trg_torch.page.answers.choice import choose_label_file
        from trg_torch.page.app import create_app
        from trg_torch.page.display.screen import Screen
        from trg_torch.page.display.video import Decoders, Video
        from trg_torch.page.preferences import Preferences
        from trg_torch.page.run_writer import RunWriter
        from trg_torch.page.server import listen, serving
        from trg_torch.page.session import Session
        from trg_torch.progress import showing_progress
        from trg_torch.tasks.recording import RecordingTask
        from trg_torch.tasks.segmenting import fit_segmenter

    with ExitStack() as held:
        # What can fail does so before the long wait.
        listener = held.enter_context(listen(options.port or 0))
        decoders = held.enter_context(closing(Decoders()))
        videos = [Video(path, decoders) for path in _video_files(options)]
        answers, data, reading = choose_label_file(
            as_list(settings.data.data), settings.reading, options.dataset
        )
        settings = replace(settings, data=replace(settings.data, data=data), reading=reading)
        with showing_progress(None):
            task = RecordingTask(settings.data, reading)
        recording = task.recording
        require_clock_for(settings.run.segment_format, task)
        require_clock_for_lengths(settings.run, task.rate)
        recording.notes += (notes := _notes_on_videos(videos, recording))
        print(*task.notes(), *notes, f"Preparing {len(task):,} frames…", sep="\n", flush=True)
        began = perf_counter()
        with announcing_compilation(), showing_progress(None):
            segmenter = fit_segmenter(task, settings.model)
            session = Session(recording, segmenter, answers, as_list(reading.unlabelled))
        seconds = perf_counter() - began
        screen = Screen(recording, videos, decoders)
        gc.freeze()  # a full collection would hold up a key press
        count = len(session.snapshot.answers.spans)
        print(f"Answers are saved in {answers}, which has {count or 'none'} so far.")

        preferences = Preferences(session.store.path, recording, [video.path for video in videos])
        runs = RunWriter(partial(write_page_run, settings, task, session.store, seconds))
        held.callback(runs.finish)
        yield held.enter_context(serving(create_app(screen, session, preferences, runs), listener))


def _settings(given: dict[str, Any], options: PageOptions) -> Settings:
    """Those of the run that train.py would make of the files."""
    files = as_list(given.get("files")) + as_list(given.get("data"))
    if bool(files) == bool(options.dataset):
        raise ValueError("give either a recording, as in `trg-label walk.csv`, or --dataset watch.")
    if options.dataset:
        with importing():
            from trg_datasets import watch_files

        files = [str(watch_files(1)[0])]
    of_the_page = {"files", *(field.name for field in fields(options))}
    shared = {key: value for key, value in given.items() if key not in of_the_page}
    return Settings.of(with_absolute_paths(shared | {"data": files}))


def _video_files(options: PageOptions) -> list[Path]:
    paths = [Path(name).expanduser().absolute() for name in as_list(options.video)]
    for path in paths:
        if not path.is_file():
            raise ValueError(f"--video {path} is not a file. Check its name.")
    return paths


def _notes_on_videos(videos: list[Video], recording: Recording) -> list[str]:
    if videos and len(videos) != len(recording.parts):
        raise ValueError(
            f"give --video once for each recording, in their order: that is "
            f"{len(recording.parts)}, not {len(videos)}."
        )
    if not videos or recording.rate:
        return []
    return [
        "The recording has no clock, so each of its frames is shown with one of the video's. If "
        "it has a rate of its own, give that as --rate."
    ]


def _on_a_desktop() -> bool:
    """Without one, `webbrowser` would start a text browser in the terminal."""
    shown = sys.platform in ("darwin", "win32") or {"DISPLAY", "WAYLAND_DISPLAY"} & set(os.environ)
    return bool(shown and sys.stdout and sys.stdout.isatty())
