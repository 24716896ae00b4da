"""Opening a saved model for a command, and reading new data as its training data was read."""

from __future__ import annotations

import math
import os
import warnings
from dataclasses import replace
from typing import Any

import torch
from torch import nn

from trg_torch.features.images import Pixels
from trg_torch.model import TRG
from trg_torch.readers import ReadOptions
from trg_torch.readers.recording import Layout
from trg_torch.storage import checkpoint
from trg_torch.timeline.segmenter import SAVED_AS, Segmenter


def open_model(
    name: str, encoder: str | None, device: torch.device | str = "cpu"
) -> tuple[Segmenter, dict[str, Any]]:
    """The model, and what train.py noted of its run."""
    path = checkpoint.locate(os.path.expanduser(name))
    content = checkpoint.read(path)
    run = content.get("run", {})
    features = _users_encoder(encoder, content[checkpoint.HEADER].get("features"), run)
    learner = Segmenter.rebuild(content, path, features=features, device=device)
    model = learner.model
    if not model.graph.num_frames:
        raise ValueError(f"the model in {path} has seen no frames. Train it first.")
    windowed = run.get("settings", {}).get("window", "none") != "none" and SAVED_AS not in content
    if windowed or model.graph.num_frames < run.get("total_frames", 0):
        warnings.warn(
            f"{path} is from an unfinished run, at frame {model.graph.num_frames:,} of "
            f"{run['total_frames']:,}; finish it with --resume",
            stacklevel=1,
        )
    return learner, run


def _users_encoder(encoder: str | None, saved: Any, run: dict[str, Any]) -> nn.Module | None:
    """Opening a checkpoint runs no code that it names, so the user names that again."""
    needed = saved is not None and saved["settings"] is None
    if encoder is None:
        if needed and (name := run.get("settings", {}).get("encoder")):
            raise ValueError(
                f"the model was trained with an encoder of your own ({name}), whose code is not "
                "saved. Give it again as --encoder."
            )
        return None
    if not needed:
        raise ValueError("the checkpoint holds all that its model needs. Leave out --encoder.")
    from trg_torch.features.encoder import open_encoder

    return open_encoder(encoder)


def as_in_training(
    learner: Segmenter, run: dict[str, Any], reading: ReadOptions
) -> tuple[Layout, ReadOptions]:
    """How to read new data as the training data was read."""
    model = learner.model
    sized = reading.frame_size is not None or reading.colour is not None
    if sized and (run or model.features is None):
        raise ValueError(
            "the model fixes the form of its frames. Leave out --frame-size and --colour."
        )
    trained = run.get("settings", {})
    reading = replace(
        reading,
        unlabelled=trained.get("unlabelled") if reading.unlabelled is None else reading.unlabelled,
        keep_classes=reading.keep_classes or trained.get("keep_classes"),
        fill_missing=reading.fill_missing or bool(trained.get("fill_missing")),
    )
    events = {} if learner.background is None else {"background": learner.background}
    if run.get("layout"):
        return {"class_names": run["class_names"], **run["layout"], **events}, reading
    names = [str(index) for index in range(learner.num_classes)]
    layout = _infer_layout(model, reading) | learner.layout | events
    return layout | {"class_names": learner.class_names or names}, reading


def _infer_layout(model: TRG, reading: ReadOptions) -> Layout:
    """For a model that was saved from Python, and knows its width but no file."""
    width = model.graph.nodes.shape[1]
    if model.features is None:
        return {"kind": "array", "width": width}
    size, colour, side = reading.frame_size, reading.colour, math.isqrt(width)
    if isinstance(model.features, Pixels) and size is None and not colour and side**2 == width:
        size, colour = [side, side], False
    return {"kind": "array", "frame_size": size, "colour": colour}
