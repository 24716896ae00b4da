"""The command behind label.py and trg-label."""

from __future__ import annotations

import gc
import itertools
import os
import subprocess
import sys
import tempfile
import time
import webbrowser
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, fields, replace
from importlib.util import find_spec
from pathlib import Path
from typing import IO, Any, Literal

from trg_torch.commands.startup import announcing_compilation, importing, start_python
from trg_torch.commands.terminal.console import plain_messages
from trg_torch.commands.terminal.flags import Parser, add_flags, build, parse
from trg_torch.commands.training.settings import (
    EVENT_KEYS,
    RunOptions,
    Settings,
    with_absolute_paths,
)
from trg_torch.readers.options import ReadOptions, as_list
from trg_torch.tasks.options import LENGTHS, DataOptions, ModelOptions

_DATA_FLAGS = {"data", "features", "encoder", "weights", "window", *EVENT_KEYS, *LENGTHS}
_RUN_FLAGS = {"output", "suggest", "segment_format", "summary_bin"}


@dataclass
class PageOptions:
    """The page.

    Args:
        dataset: Try the page on the bundled smartwatch recording, in place of FILE.
        port: The port on 127.0.0.1. Default: a free one.
        browser: Open the page in your browser. Default: from a terminal on a desktop.
    """

    dataset: Literal["watch"] | None = None
    port: int | None = None
    browser: bool | None = None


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
        from trg_torch.page.answers.choice import choose_label_file
        from trg_torch.page.app import create_app
        from trg_torch.page.display.screen import Screen
        from trg_torch.page.run_writer import RunWriter
        from trg_torch.page.server import listen, serving
        from trg_torch.page.session import Session
        from trg_torch.progress import showing_progress
        from trg_torch.tasks.recording import RecordingTask
        from trg_torch.tasks.segmenting import fit_segmenter

    with ExitStack() as held:
        listener = held.enter_context(listen(options.port or 0))  # fails before the long wait
        answers, data, reading = choose_label_file(
            as_list(settings.data.data), settings.reading, options.dataset
        )
        settings = replace(settings, data=replace(settings.data, data=data), reading=reading)
        with showing_progress(None):
            task = RecordingTask(settings.data, reading)
        print(*task.notes(), f"Preparing {len(task):,} frames…", sep="\n", flush=True)
        with announcing_compilation(), showing_progress(None):
            segmenter = fit_segmenter(task, settings.model)
            session = Session(task.recording, segmenter, answers, as_list(reading.unlabelled))
        screen = Screen(task.recording)
        gc.freeze()  # a full collection would hold up a key press
        count = len(session.snapshot.book.spans)
        print(f"Answers are saved in {answers}, which has {count or 'none'} so far.")

        # Beside a label file, train.py would pass over a column that was only guessed to be labels.
        if task.recording.kind == "table" and not reading.label_file:
            column = task.recording.layout.get("label_column")
            reading = replace(reading, label_column=reading.label_column or column)
        config = Path(held.enter_context(tempfile.TemporaryDirectory())) / "config.yaml"
        as_shown = replace(settings.data, background=task.options.background)
        if segmenter.background is not None and not segmenter.marking.checked.any():
            as_shown.checked_until = 0  # answers do not show how far one has looked
        settings = replace(settings, data=as_shown, reading=reading)
        runs = RunWriter(lambda output: _start_training(settings, answers, config, output))
        held.callback(runs.stop)
        yield held.enter_context(serving(create_app(screen, session, runs), listener))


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


def _start_training(
    settings: Settings, answers: Path, config: Path, output: IO[bytes]
) -> subprocess.Popen[bytes]:
    label_files = as_list(settings.reading.label_file) + [str(answers)] * answers.exists()
    reading = replace(settings.reading, label_file=label_files or None)
    config.write_text(replace(settings, reading=reading).as_yaml(), "utf-8")
    words = [f"--config={config}"]
    if settings.run.output is not None:
        first = os.path.abspath(os.path.expanduser(settings.run.output))
        names = itertools.chain([first], (f"{first}-{number}" for number in itertools.count(2)))
        free = next(name for name in names if not (os.path.isdir(name) and os.listdir(name)))
        words.append(f"--output={free}")
    return start_python(
        "from trg_torch.commands.train import main; main()",
        words,
        stdout=output,
        stderr=output,
        env={**os.environ, "PYTHONIOENCODING": "utf-8"},
    )


def _on_a_desktop() -> bool:
    """Without one, `webbrowser` would start a text browser in the terminal."""
    shown = sys.platform in ("darwin", "win32") or {"DISPLAY", "WAYLAND_DISPLAY"} & set(os.environ)
    return bool(shown and sys.stdout and sys.stdout.isatty())
