"""The files that evaluate.py writes, none of which takes the place of another unasked."""

from __future__ import annotations

import os
from pathlib import Path

from trg_torch.commands.evaluation.options import EvaluateOptions
from trg_torch.readers.labels.recordings import short_names
from trg_torch.readers.options import ReadOptions, as_list
from trg_torch.report.outputs import SEGMENT_FILES

REPORTS = (
    *("summary.csv", "summary_by_time.csv", "review.csv", "epochs.csv"),
    *("scores.csv", "confusion.csv", "confusion_matrix.png"),
)


class Destinations:
    """A folder gets a file for each recording. A file gets them all, with a column for the name.

    Attributes:
        predictions, segments: The paths to write: none, one, or one for each recording.
        predictions_apart, segments_apart: Whether it is one for each.
        output: The folder for the summary and the scores.
    """

    def __init__(
        self, options: EvaluateOptions, reading: ReadOptions, recordings: list[Path]
    ) -> None:
        self.style, self._overwrite = options.segment_format, options.overwrite
        self.output = None if options.output is None else Path(options.output).expanduser()
        self._inputs = [
            str(options.checkpoint),
            *map(str, recordings),
            *as_list(reading.label_file),
        ]
        names = [name.replace("/", ".") for name in short_names(recordings)]
        stems = [Path(name).stem for name in names]
        self._names = stems if len(set(stems)) == len(stems) else names
        self.predictions, self.predictions_apart = self._paths(
            options.predictions, "predictions.csv"
        )
        self.segments, self.segments_apart = self._paths(
            options.segments, SEGMENT_FILES[self.style]
        )
        if (
            self.style != "csv"
            and len(recordings) > 1
            and self.segments
            and not self.segments_apart
        ):
            raise ValueError(
                f"{self.style.title()} opens one recording at a time. Give a folder as --segments."
            )

    def require_free(self) -> None:
        if set(self.predictions) & set(self.segments):
            raise ValueError("--predictions and --segments name the same file. Give two names.")
        inputs = {os.path.realpath(os.path.expanduser(path)) for path in self._inputs}
        if self.output is not None and self.output.is_file():
            raise ValueError(f"{self.output} is a file. Give a folder as --output.")
        flags = {"--predictions": self.predictions, "--segments": self.segments}
        flags["--output"] = [self.output / name for name in REPORTS] if self.output else []
        if taken := {*flags["--output"]} & {*self.predictions, *self.segments}:
            raise ValueError(f"--output writes {taken.pop()} itself. Give another name.")
        for flag, paths in flags.items():
            for path in filter(os.path.lexists, paths):
                if os.path.realpath(path) in inputs:
                    raise ValueError(f"{path} is one of the inputs. Give another name as {flag}.")
                if not self._overwrite:
                    raise FileExistsError(f"{path} exists. Give another name, or add --overwrite.")

    def _paths(self, given: str | None, ending: str) -> tuple[list[Path], bool]:
        if given is None:
            return [], False
        path = Path(given).expanduser()
        if (
            path.is_dir()
            or given.endswith(("/", os.sep))
            or (len(self._names) > 1 and not path.suffix)
        ):
            return [path / f"{name}.{ending}" for name in self._names], True
        return [path], False
