"""The flags of evaluate.py."""

from dataclasses import dataclass
from typing import Literal


@dataclass
class EvaluateOptions:
    """What to evaluate.

    Args:
        checkpoint: A model from train.py, from TRG.save or from a Lightning Trainer.
        data: A recording to label. Without it, the test data of the model's built-in dataset.
        predictions: A new CSV file for the class and the confidence of each frame of --data.
        online: Label --data by the online pass, in order, and not by nearest node.
        overwrite: Replace the predictions file if it exists.
        data_dir: Where the built-in dataset is now, in place of the folder used in training.
        accelerator: Where features and searches run. auto is cuda if there is such a device.
    """

    checkpoint: str | None = None
    data: str | None = None
    predictions: str | None = None
    online: bool = False
    overwrite: bool = False
    data_dir: str | None = None
    accelerator: Literal["cpu", "cuda", "gpu", "auto"] = "cpu"
