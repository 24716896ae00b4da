"""The flags of evaluate.py."""

from dataclasses import dataclass
from typing import Literal


@dataclass
class EvaluateOptions:
    """What to evaluate.

    Args:
        checkpoint: A model from train.py, from TRG.save or from a Lightning Trainer.
        data: Recordings to label, or a folder of them. Without it, the test data of the model's
            built-in dataset.
        predictions: A new CSV file for the class and the confidence of each frame of --data, or a
            folder, for one such file a recording.
        segments: The same for the segments.
        segment_format: Write those as CSV, as Audacity labels or as a Raven table.
        output: A folder for summary.csv and, with labels, the scores and the confusion matrix.
        summary_bin: Also sum up each stretch of this length, such as 1h.
        background: The class of the gaps between the labels that are scored. Default: the model's.
        checked_until: How far those labels are complete: frames, a time, or end. Default: up to the
            last one.
        min_segment: The shortest segment to keep. Default: the model's.
        min_gap: The shortest gap to keep between two segments of a class. Default: the model's.
        epoch: Give one class to each stretch of this length. Default: the model's.
        online: Label each frame of --data from the past alone, as in a live stream.
        overwrite: Replace output files that exist.
        encoder: The encoder of your own that the model was trained with.
        data_dir: Where the built-in dataset is now, in place of the folder used in training.
        accelerator: Where features and searches run. auto is cuda if there is such a device.
    """

    checkpoint: str | None = None
    data: list[str] | str | None = None
    predictions: str | None = None
    segments: str | None = None
    segment_format: Literal["csv", "audacity", "raven"] = "csv"
    online: bool = False
    overwrite: bool = False
    encoder: str | None = None
    data_dir: str | None = None
    accelerator: Literal["cpu", "cuda", "gpu", "auto"] = "cpu"
    output: str | None = None
    background: str | int | None = None
    summary_bin: int | str | None = None
    checked_until: int | str | None = None
    min_segment: int | str | None = None
    min_gap: int | str | None = None
    epoch: int | str | None = None
