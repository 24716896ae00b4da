"""The settings of train.py: their flags, where each applies, and config.yaml."""

from __future__ import annotations

import os
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any, Literal

import yaml

from trg_torch.commands.terminal.flags import Parser, add_flags, build, flag
from trg_torch.commands.training.studies import SINGLE_RUN, STUDIES
from trg_torch.readers.options import AS_IN_TRAINING, ReadOptions, as_list
from trg_torch.tasks.options import DataOptions, ModelOptions, checked_lengths, chosen
from trg_torch.tasks.window_flag import with_window


@dataclass
class RunOptions:
    """The run.

    Args:
        output: An empty or new folder for the results. Default: a new one under runs/.
        resume: Go on with the unfinished run in the output folder.
        experiment: single, sweep, table, sequences, sine or causality. Default: sine for that
            dataset, else single.
        baselines: Also train and score the other rules and 1-NN.
        suggest: How many positions of your recording to suggest for labelling.
        segment_format: Also write its segments as Audacity labels or as a Raven table.
        summary_bin: Also sum up each stretch of this length, such as 1h.
        accelerator: Where features, searches and baselines run. auto is cuda if there is
            such a device.
        devices: Processes, or GPUs, on this machine that share the node search.
        logger: A Lightning logger, which writes to logs/ in the output folder.
        progress: Show a progress bar. Default: on a terminal.
        chunk_size: Frames in a step, which do not change the result. Default: 4096, or fewer
            large ones.
        checkpoint_every: Seconds between checkpoints; 0 saves after every step.
    """

    output: str | None = None
    resume: bool = False
    experiment: str | None = None
    baselines: bool = True
    suggest: int = 20
    segment_format: Literal["csv", "audacity", "raven"] = "csv"
    accelerator: Literal["cpu", "cuda", "gpu", "auto"] = "cpu"
    devices: int = 1
    logger: Literal["csv", "tensorboard"] | None = None
    progress: bool | None = None
    chunk_size: int | None = None
    checkpoint_every: float = 30.0
    summary_bin: int | str | None = None


def _keys(options: Any) -> set[str]:
    return {field.name for field in fields(options)}


PATHS = {"data", "data_dir", "label_file", "weights", "checkpoint"}
# These leave the model as it would be, so a resumed run may change them.
INCIDENTAL = _keys(RunOptions) - {"experiment"}

_COMMON_KEYS = {"dataset", "data", "output", "resume", "experiment"}
_RECORDING_KEYS = {"window", "suggest", "segment_format", "summary_bin"}
_RECORDING_KEYS |= {"min_segment", "min_gap", "epoch"}
EVENT_KEYS = {"checkpoint", "background", "checked_until", "event_length"}
_SINGLE_RUN_KEYS = (
    _keys(ModelOptions) | _keys(RunOptions) - {"baselines", *_RECORDING_KEYS} | {"seed", "epochs"}
)
_BUILT_IN_KEYS = {"data_dir", "labels", "baselines"}
_WALK_KEYS = _BUILT_IN_KEYS | {"features", "steps", "test_steps"}
_KEYS_BY_DATASET: dict[str | None, set[str]] = {
    "mnist_video": _BUILT_IN_KEYS | {"features", "clips", "frames_per_clip"},
    "mnist_walk01": _WALK_KEYS | {"train_walk", "test_walk"},
    "mnist_walk012": _WALK_KEYS,
    "vowels": _BUILT_IN_KEYS | {"rasta"},
    "sine": set(),
    "watch": _RECORDING_KEYS | {"labels"},
    None: _RECORDING_KEYS | EVENT_KEYS | _keys(ReadOptions) | {"features", "encoder", "weights"},
}


def train_parser() -> Parser:
    parser = Parser(
        "Learn a classifier from a stream in one online pass, from a handful of labels.",
        "%(prog)s (--dataset NAME | --data FILE | --config YAML | --output DIR --resume) [options]",
    )
    parser.add_config_flag()
    add_flags(parser, "The stream", DataOptions)
    add_flags(parser, "The run", RunOptions)
    add_flags(parser, "The model (unset flags take the defaults of TRG)", ModelOptions)
    add_flags(parser, "Reading --data (unset flags are detected)", ReadOptions)
    for name, study in STUDIES.items():
        add_flags(parser, study.title, study.options, prefix=f"{name}.")
    return parser


@dataclass
class Settings:
    """Checked settings. `study` holds the options of an experiment other than the single run."""

    experiment: str
    data: DataOptions
    model: ModelOptions
    reading: ReadOptions
    run: RunOptions
    study: Any = None

    @classmethod
    def of(cls, given: dict[str, Any]) -> Settings:
        data, run = build(DataOptions, given), build(RunOptions, given)
        if (data.dataset is None) == (not data.data):
            raise ValueError(
                "give either --dataset NAME, such as mnist_video, or --data FILE. See --help."
            )
        experiment = run.experiment or ("sine" if data.dataset == "sine" else SINGLE_RUN)
        possible = [SINGLE_RUN] * (data.dataset != "sine")
        possible += [name for name, study in STUDIES.items() if data.dataset in study.datasets]
        source = f"--dataset {data.dataset}" if data.dataset else "--data"
        if experiment not in possible:
            raise ValueError(
                f"with {source}, --experiment must be {' or '.join(possible)}; got {experiment}"
            )
        settings = cls(experiment, data, build(ModelOptions, given), build(ReadOptions, given), run)
        if experiment in STUDIES:
            settings.study = build(STUDIES[experiment].options, given, f"{experiment}.")
        applicable = settings.applicable_keys()
        for key in given:
            if key not in applicable:
                nested, section = f"{experiment}.{key}", key.partition(".")[0]
                mend = f"Use {flag(nested)}." if nested in applicable else "Leave it out."
                mend = f"Add --experiment {section}." if section in possible else mend
                if section == experiment:
                    mend = "Leave it out."
                elif (
                    key in _SINGLE_RUN_KEYS | _KEYS_BY_DATASET[data.dataset]
                    and data.dataset != "sine"
                ):
                    source = f"--experiment {experiment}"
                raise ValueError(f"{flag(key)} does not apply to {source}. {mend}")
            if f"{experiment}.{key}" in given:
                raise ValueError(
                    f"{flag(key)} is given, but {flag(f'{experiment}.{key}')} varies it. For one "
                    f"value, write {flag(f'{experiment}.{key}')} '[{given[key]}]'."
                )
        for key, least in (
            ("suggest", 0),
            ("devices", 1),
            ("chunk_size", 1),
            ("checkpoint_every", 0),
        ):
            if not given.get(key, least) >= least:
                raise ValueError(f"{flag(key)} must be at least {least}, got {given[key]}")
        _check_pictures(data)
        _check_teaching(data, settings.reading)
        checked_lengths(data)
        checked_lengths(run)
        if "window" in applicable:
            settings.data = with_window(data, settings.model)
        return settings

    @property
    def name(self) -> str:
        """What the run's folder is called after."""
        name = self.data.dataset or Path(as_list(self.data.data)[0]).stem
        return name if self.experiment in (SINGLE_RUN, name) else f"{name}-{self.experiment}"

    def values(self) -> dict[str, Any]:
        """Every setting that applies and has a value, in plain types, as `of` takes them."""
        values = chosen(self.data) | {"experiment": self.experiment}
        values |= chosen(self.model) | chosen(self.reading) | chosen(self.run)
        if self.study is not None:
            values |= {
                f"{self.experiment}.{key}": value for key, value in chosen(self.study).items()
            }
        if "roots" in values:
            roots = map(complex, values["roots"])
            values["roots"] = [str(root).strip("()") if root.imag else root.real for root in roots]
        kept = self.applicable_keys() - {"output", "resume"}
        return {key: value for key, value in values.items() if key in kept}

    def with_paths(self, given: dict[str, Any]) -> Settings:
        """The same settings, with the files where `given` has them."""
        data, reading = (
            {key: given[key] for key in PATHS & _keys(options) & given.keys()}
            for options in (DataOptions, ReadOptions)
        )
        return replace(
            self, data=replace(self.data, **data), reading=replace(self.reading, **reading)
        )

    def as_yaml(self) -> str:
        nested: dict[str, Any] = {}
        for key, value in self.values().items():
            section, _, name = key.rpartition(".")
            (nested.setdefault(section, {}) if section else nested)[name] = value
        return yaml.safe_dump(nested, sort_keys=False, allow_unicode=True)

    def applicable_keys(self) -> set[str]:
        """The settings that this experiment reads on this data."""
        of_dataset = _KEYS_BY_DATASET[self.data.dataset]
        if self.study is None:
            return _COMMON_KEYS | _SINGLE_RUN_KEYS | of_dataset
        shared = (_SINGLE_RUN_KEYS | of_dataset) & set(STUDIES[self.experiment].shared)
        keys = _keys(self.study)
        if self.experiment == "sweep":  # it cannot vary what only other datasets have
            keys -= (_KEYS_BY_DATASET["mnist_walk01"] | _KEYS_BY_DATASET["vowels"]) - of_dataset
        return _COMMON_KEYS | shared | {f"{self.experiment}.{key}" for key in keys}


def _check_pictures(data: DataOptions) -> None:
    if data.features == "motion" and data.dataset is not None:
        raise ValueError("--features motion is for a video of your own. Use pixels or gradients.")
    if data.encoder is not None and data.features is not None:
        raise ValueError("--encoder takes the place of --features. Give only one of them.")
    if data.weights is not None and data.encoder is None:
        raise ValueError("--weights needs --encoder. Give that too, or leave it out.")


def _check_teaching(data: DataOptions, reading: ReadOptions) -> None:
    given = chosen(data) | chosen(reading)
    for key in ("features", "weights", *AS_IN_TRAINING):
        if data.checkpoint is not None and given.get(key, "auto") != "auto":
            raise ValueError(f"the model in --checkpoint fixes {flag(key)}. Leave it out.")


def with_absolute_paths(given: dict[str, Any]) -> dict[str, Any]:
    """So that config.yaml serves from any folder."""

    def absolute(path: Any) -> Any:
        if isinstance(path, list):
            return list(map(absolute, path))
        return os.path.abspath(os.path.expanduser(path))

    return {key: absolute(value) if key in PATHS else value for key, value in given.items()}


def changes(before: dict[str, Any], now: dict[str, Any]) -> list[str]:
    """How two results of `Settings.values` differ in what decides the model, paths aside."""
    return [
        f"{flag(key)} was {before.get(key, 'unset')} and is now {now.get(key, 'unset')}"
        for key in sorted((before.keys() | now.keys()) - INCIDENTAL - PATHS)
        if before.get(key) != now.get(key)
    ]
