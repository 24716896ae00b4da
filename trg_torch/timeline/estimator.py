"""The arguments of a `Segmenter`, kept as scikit-learn wants them."""

from __future__ import annotations

from dataclasses import asdict, fields, replace
from inspect import signature
from typing import Any, Generic, Self, TypeVar

import torch
from torch import nn

from trg_torch.checks.inputs import whole_number
from trg_torch.checks.lengths import Length
from trg_torch.features.windows import MAX_WINDOW
from trg_torch.model import TRG
from trg_torch.timeline.conventions import Conventions

Value = TypeVar("Value")


class Learnt(Generic[Value]):
    """An attribute that `fit` sets. scikit-learn wants those to be stored under a private name."""

    def __init__(self, unfitted: Value) -> None:
        self._unfitted = unfitted

    def __set_name__(self, owner: type, name: str) -> None:
        self._key = f"_{name}"

    def __get__(self, instance: object, owner: type) -> Value:
        return getattr(instance, self._key, self._unfitted)

    def __set__(self, instance: object, value: Value) -> None:
        setattr(instance, self._key, value)


class Estimator:
    """Arguments are kept as they were given, so that `clone` works, and are checked at once.

    scikit-learn's base classes would take a second to import, which labelling new data can spare.
    """

    def __init__(
        self,
        window: int | str | None = "auto",
        *,
        features: nn.Module | None = None,
        scaling: str = "auto",
        device: str | torch.device = "cpu",
        background: int | str | None = None,
        event_length: Length | None = None,
        min_segment: Length | None = None,
        min_gap: Length | None = None,
        epoch: Length | None = None,
        **settings: Any,
    ) -> None:
        self.window, self.features, self.scaling, self.device = window, features, scaling, device
        self.event_length, self.min_segment, self.min_gap = event_length, min_segment, min_gap
        self.epoch, self._settings = epoch, settings
        self.__dict__["background"] = background  # the attribute gives that class's number
        self._unfed, self._reset = self._checked_model(), False

    @property
    def settings(self) -> dict[str, Any]:
        """The arguments for `TRG`."""
        return self._settings

    @property
    def conventions(self) -> Conventions:
        return Conventions(*(self.__dict__[field.name] for field in fields(Conventions)))

    @conventions.setter
    def conventions(self, conventions: Conventions) -> None:
        self.__dict__.update(asdict(conventions))

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        return {name: self.__dict__[name] for name in self._defaults()} | self._settings

    def set_params(self, **params: Any) -> Self:
        """They are checked, and take effect, at the next `fit`."""
        own, of_trg = self._defaults(), [*signature(TRG).parameters][1:]
        if unknown := params.keys() - {*own, *of_trg}:
            known = ", ".join(dict.fromkeys([*own, *of_trg]))
            raise ValueError(f"Invalid parameter {min(unknown)!r}; a Segmenter has {known}")
        self.__dict__.update({name: params[name] for name in params if name in own})
        self._settings = self._settings | {n: params[n] for n in params if n not in own}
        self._reset = True
        return self

    def __repr__(self) -> str:
        defaults, given = self._defaults(), sorted(self.get_params().items())
        changed = (
            f"{k}={v!r}" for k, v in given if k not in defaults or repr(v) != repr(defaults[k])
        )
        return f"{type(self).__name__}({', '.join(changed)})"

    def __sklearn_tags__(self) -> Any:
        from sklearn.utils import ClassifierTags, InputTags, Tags, TargetTags

        tags = Tags("classifier", TargetTags(required=False), classifier_tags=ClassifierTags())
        return replace(tags, input_tags=InputTags(allow_nan=True))

    @classmethod
    def _defaults(cls) -> dict[str, Any]:
        arguments = signature(cls).parameters.values()
        return {one.name: one.default for one in arguments if one.kind != one.VAR_KEYWORD}

    def _checked_window(self) -> int | str | None:
        if isinstance(self.window, str) and self.window != "auto":
            raise ValueError(f'window must be "auto", None or frames, got {self.window!r}')
        if self.window is None or isinstance(self.window, str):
            return self.window
        return whole_number("window", self.window, 1, MAX_WINDOW)

    def _checked_model(self) -> TRG:
        """One that has had no frames, if all the arguments are sound."""
        _ = self._checked_window(), self.conventions
        if self.scaling not in ("auto", "columns", "none"):
            raise ValueError(f'scaling must be "auto", "columns" or "none", got {self.scaling!r}')
        return TRG(1, features=self.features, **self._settings).to(self.device)
