"""The command behind train.py and trg-train."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from trg_torch.commands.ranks import Ranks
from trg_torch.commands.startup import announcing_compilation, importing
from trg_torch.commands.terminal.console import plain_messages
from trg_torch.commands.terminal.flags import Parser, parse, parse_file
from trg_torch.commands.training.folder import RUNS, RunFolder, claim
from trg_torch.commands.training.settings import (
    INCIDENTAL,
    Settings,
    changes,
    train_parser,
    with_absolute_paths,
)
from trg_torch.commands.training.studies import STUDIES
from trg_torch.progress import showing_progress


def main(argv: Sequence[str] | None = None) -> None:
    with plain_messages(), Ranks() as ranks, ExitStack() as held:
        parser, folder, settings = train_parser(), None, None
        with ranks.together():
            given = with_absolute_paths(parse(parser, argv))
            if ranks.rank == 0:
                settings = _resumed(parser, given) if given.get("resume") else Settings.of(given)
                if ranks.under_torchrun:
                    _check_for_torchrun(settings, given, ranks)
                options = settings.run
                folder = held.enter_context(
                    claim(options.output, settings.name, resume=options.resume)
                )
                # Before the slow imports, so that a run killed at any point can be resumed.
                if not folder.config.exists():
                    folder.write_config(settings.as_yaml())
                ranks.start(options.devices, options.accelerator, __name__, argv)
        settings = _agree(settings, given, ranks)
        finished = ranks.broadcast(folder is not None and folder.metrics.exists())
        with importing():
            held.enter_context(announcing_compilation())
        held.enter_context(showing_progress(ranks.rank == 0 and settings.run.progress))
        failures: list[str] = []
        if settings.study is None:
            failures = _run_single(settings, folder, ranks, finished)
        elif folder is not None and not finished:
            _run_study(settings, folder, ranks)
        if folder is not None:
            print(f"{'The run had already finished. ' * finished}Results are in {folder.path}")
            print(*failures, sep="\n", end="\n" * bool(failures))


def _run_single(
    settings: Settings, folder: RunFolder | None, ranks: Ranks, finished: bool
) -> list[str]:
    """Returns what is to be said last: why a label file was of no use."""
    with importing():
        from trg_torch.commands.training.single_run import SingleRun

    run = SingleRun(settings, folder, ranks)
    if finished:
        return []
    if folder is None:
        run.follow()
    else:
        folder.finish(run.complete(folder))
    return run.task.failures()


def _run_study(settings: Settings, folder: RunFolder, ranks: Ranks) -> None:
    study = STUDIES[settings.experiment]
    device = "cpu"
    if "accelerator" in study.shared:
        device = str(ranks.choose_device(settings.run.accelerator))
    with folder.staging() as stage:
        metrics = study.run(settings, stage, device)
    folder.finish(metrics)


def _check_for_torchrun(settings: Settings, given: dict[str, Any], ranks: Ranks) -> None:
    if settings.study is not None:
        raise ValueError(
            f"--experiment {settings.experiment} runs in one process. Start it without torchrun."
        )
    if given.get("devices", 1) not in (1, ranks.local_size):
        raise ValueError(
            "under torchrun, --nproc-per-node sets the number of processes. Leave out --devices."
        )


def _agree(settings: Settings | None, given: dict[str, Any], ranks: Ranks) -> Settings:
    """Rank 0's settings. Another rank may find the files elsewhere, and must agree in the rest."""
    agreed = ranks.broadcast(settings)
    assert agreed is not None
    with ranks.together():
        if ranks.rank and (conflicts := _conflicts(agreed.values(), given)):
            raise ValueError(
                f"its settings differ from those of rank 0, where {'; '.join(conflicts)}. Give "
                "every machine the same flags."
            )
    return agreed.with_paths(given)


def _resumed(parser: Parser, given: dict[str, Any]) -> Settings:
    """The saved settings. Those given again must agree with them."""
    output = given.get("output") or _only_unfinished_run(parser, given)
    folder = RunFolder(Path(output).expanduser())
    if not folder.holds_run():
        if not given.keys() & {"dataset", "data"}:
            raise ValueError(f"{output} holds no run to resume. Give the whole command again.")
        return Settings.of(given)
    saved = parse_file(parser, folder.config)
    if conflicts := _conflicts(saved, given):
        raise ValueError(
            f"cannot resume {output} with other settings: {'; '.join(conflicts)}. Give only "
            "--output and --resume, or start a new run in another folder."
        )
    return Settings.of({**saved, **given, "output": output})


def _conflicts(saved: dict[str, Any], given: dict[str, Any]) -> list[str]:
    if given.keys() & {"dataset", "data"} and given.get("dataset") != saved.get("dataset"):
        return [f"it was a run on {saved.get('dataset') or saved.get('data')}"]
    return changes(Settings.of(saved).values(), Settings.of(saved | given).values())


def _only_unfinished_run(parser: Parser, given: dict[str, Any]) -> str:
    unfinished = []
    for config in sorted(RUNS.glob("*/config.yaml")):
        folder = RunFolder(config.parent)
        if folder.metrics.exists() or not folder.holds_run():
            continue
        try:
            saved = parse_file(parser, config)
            same_file = given.get("data") in (None, saved.get("data"))
            if same_file and not _conflicts(saved, given):
                unfinished.append(str(config.parent))
        except ValueError:  # a flag that does not apply to that run
            continue
    if len(unfinished) == 1:
        return unfinished[0]
    which = " with these settings" if given.keys() - INCIDENTAL else ""
    raise ValueError(
        f"{RUNS}/ has {len(unfinished) or 'no'} unfinished runs{which}"
        + (f": {', '.join(unfinished)}" if unfinished else "")
        + ". Name the one to resume with --output, or leave out --resume to start anew."
    )
