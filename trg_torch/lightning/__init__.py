"""The learner and its stream, for a Lightning Trainer."""

from trg_torch.lightning.datamodule import StreamDataModule
from trg_torch.lightning.module import TRGModule

__all__ = ["StreamDataModule", "TRGModule"]
