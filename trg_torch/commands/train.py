"""The command behind train.py and trg-train."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from jsonargparse import ArgumentParser

from trg_torch.commands.terminal.console import plain_messages
from trg_torch.commands.terminal.flags import parse, parse_file
from trg_torch.commands.training.folder import FOLDER_VARIABLE, RUNS, RunFolder, claim
from trg_torch.commands.training.settings import (
    INCIDENTAL,
    Settings,
    changes,
    train_parser,
    with_absolute_paths,
)
from trg_torch.commands.training.studies import STUDIES


def main(argv: Sequence[str] | None = None) -> None:
    with plain_messages():
        parser = train_parser()
        if FOLDER_VARIABLE in os.environ:
            from trg_torch.commands.training.single_run import follow

            folder = RunFolder(Path(os.environ[FOLDER_VARIABLE]))
            follow(Settings.of(parse_file(parser, folder.config)), folder)
            return
        given = with_absolute_paths(parse(parser, argv))
        settings = _resumed(parser, given) if given.get("resume") else Settings.of(given)
        with claim(settings.run.output, settings.name, resume=settings.run.resume) as folder:
            # Before the slow imports, so that a run killed at any point can be resumed.
            if not folder.config.exists():
                folder.write_config(settings.as_yaml())
            _run(settings, folder)


def _run(settings: Settings, folder: RunFolder) -> None:
    finished = folder.metrics.exists()
    if settings.study is None:
        from trg_torch.commands.training.single_run import SingleRun

        run = SingleRun(settings, folder)
        if not finished:
            folder.finish(run.complete())
    elif not finished:
        with folder.staging() as stage:
            metrics = STUDIES[settings.experiment].run(settings, stage)
        folder.finish(metrics)
    print(f"{'The run had already finished. ' * finished}Results are in {folder.path}")


def _resumed(parser: ArgumentParser, given: dict[str, Any]) -> Settings:
    """The saved settings. Those given again must agree with them."""
    output = given.get("output") or _only_unfinished_run(parser, given)
    folder = RunFolder(Path(output).expanduser())
    if not folder.holds_run():
        if not given.keys() & {"dataset", "data"}:
            raise ValueError(f"{output} holds no run to resume. Give the whole command again.")
        return Settings.of(given)
    saved = parse_file(parser, folder.config)
    if found := _conflicts(saved, given):
        raise ValueError(
            f"cannot resume {output} with other settings: {'; '.join(found)}. Give only "
            "--output and --resume, or start a new run in another folder."
        )
    return Settings.of({**saved, **given, "output": output})


def _conflicts(saved: dict[str, Any], given: dict[str, Any]) -> list[str]:
    if given.keys() & {"dataset", "data"} and given.get("dataset") != saved.get("dataset"):
        return [f"it was a run on {saved.get('dataset') or saved.get('data')}"]
    return changes(Settings.of(saved).values(), Settings.of(saved | given).values())


def _only_unfinished_run(parser: ArgumentParser, given: dict[str, Any]) -> str:
    found = []
    for config in sorted(RUNS.glob("*/config.yaml")):
        folder = RunFolder(config.parent)
        if folder.metrics.exists() or not folder.holds_run():
            continue
        try:
            saved = parse_file(parser, config)
            same_file = given.get("data") in (None, saved.get("data"))
            if same_file and not _conflicts(saved, given):
                found.append(str(config.parent))
        except ValueError:  # a flag that does not apply to that run
            continue
    if len(found) == 1:
        return found[0]
    which = " with these settings" if given.keys() - INCIDENTAL else ""
    raise ValueError(
        f"{RUNS}/ has {len(found) or 'no'} unfinished runs{which}"
        + (f": {', '.join(found)}" if found else "")
        + ". Name the one to resume with --output, or leave out --resume to start anew."
    )
