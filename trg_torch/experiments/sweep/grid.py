"""What a sweep covers: its streams, and on each the models that can share a graph."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, get_args

from trg_torch.checks.inputs import whole_number
from trg_torch.experiments.sweep.options import Axis, SweepOptions
from trg_torch.model import TRG
from trg_torch.readers import ReadOptions
from trg_torch.shared_graph import graph_kind
from trg_torch.tasks.catalogue import open_task
from trg_torch.tasks.digits import DigitTask, FirstTenthTask
from trg_torch.tasks.options import DataOptions, ModelOptions, chosen
from trg_torch.tasks.task import HeldOut, Task

Point = dict[str, Any]  # a value for each axis; None where the axis does not apply

_MODEL_AXES = "rule", "rho", "eta", "tau", "lam", "sigma", "epsilon", "adaptive_radius"
_UNUSED_BY_DIFFUSION = "rho", "sigma"


class SweepGrid:
    """Checked before any data is loaded, so that a bad value does not end a long run.

    Attributes:
        axes: The values of each swept setting. The rule is always among them.
    """

    def __init__(
        self,
        options: SweepOptions,
        data: DataOptions,
        model: ModelOptions,
        rasta: bool | None,
        device: str = "cpu",
    ) -> None:
        self._device = device
        whole_number("--sweep.draws", options.draws, 1, 10**4)
        given = chosen(options)
        for name in (*get_args(Axis), "test_walk"):
            if name in given and not 0 < len(given[name]) == len(set(given[name])):
                raise ValueError(
                    f"--sweep.{name.replace('_', '-')} needs one value or more, each once; "
                    f"got {given[name]}"
                )
        if options.scored_on == "first_tenth" and data.dataset != "mnist_video":
            raise ValueError("--sweep.scored-on first_tenth is for the video. Use validation.")
        given.setdefault("rule", [model.rule or "diffusion"])
        self.axes: dict[str, list[Any]] = {n: given[n] for n in get_args(Axis) if n in given}
        self.options, self._data, self._rasta, self._fixed = options, data, rasta, chosen(model)
        for count in set(self.axes.get("labels", ())) - {"all"}:
            whole_number("--sweep.labels", count, 0, 10**9)
        for name in self.axes.keys() & set(_MODEL_AXES):
            for value in self.axes[name]:
                TRG(1, **{**self._fixed, name: value})

    def streams(self) -> Iterator[tuple[Point, Task]]:
        """Each draw of each stream, on each kind of features."""
        for draw in range(self.options.draws):
            for point in self._product("train_walk", "rasta"):
                data = replace(self._data, seed=self._data.seed + draw)
                data.train_walk = point.get("train_walk", data.train_walk)
                task = self._open(data, point.get("rasta", self._rasta))
                for features in self._product("features"):
                    if features and isinstance(task, DigitTask):
                        task = task.with_features(features["features"])
                    yield point | features, task

    def tests(self, task: Task) -> list[HeldOut]:
        """The task's own, with one Averaged Accuracy for each test walk that is swept."""
        if not self.options.test_walk:
            return task.held_out
        along = []
        for length in self.options.test_walk:
            *others, walk = self._open(replace(task.options, test_walk=length), None).held_out
            heading = f"averaged, {length} test walk"
            along.append(replace(walk, key=f"{length}_{walk.key}", heading=heading))
        return others + along

    def groups(self, task: Task) -> Iterator[list[tuple[Point, TRG]]]:
        """Fresh models for the task's vectors, in groups that can share a graph."""
        groups: dict[tuple[Any, ...], dict[tuple[Any, ...], tuple[Point, TRG]]] = {}
        for point in self._product("labels", *_MODEL_AXES):
            if point["rule"] == "diffusion":
                point |= {name: None for name in _UNUSED_BY_DIFFUSION if name in point}
            swept = {name: point[name] for name in _MODEL_AXES if point.get(name) is not None}
            model = task.build_model(features=None, **self._fixed | swept)
            groups.setdefault(graph_kind(model), {})[tuple(point.values())] = point, model
        for kind in list(groups):
            yield list(groups.pop(kind).values())  # so that a finished graph is freed

    def _product(self, *names: str) -> Iterator[Point]:
        swept = [name for name in names if name in self.axes]
        for values in itertools.product(*(self.axes[name] for name in swept)):
            yield dict(zip(swept, values, strict=True))

    def _open(self, data: DataOptions, rasta: bool | None) -> Task:
        if self.options.scored_on == "first_tenth":
            return FirstTenthTask(data).to(self._device)
        validation = self.options.scored_on == "validation"
        return open_task(data, ReadOptions(rasta=rasta), validation=validation, device=self._device)
