"""Streams for trg-torch. The folder is installed, and imported, as `trg_datasets`."""

import sys
from importlib.machinery import PathFinder
from importlib.util import module_from_spec
from pathlib import Path


def _hand_over() -> None:
    """Put the `datasets` that this folder hides, usually Hugging Face's, in its place."""
    checkout = Path(__file__).resolve().parents[1]
    elsewhere = [entry for entry in sys.path if Path(entry).resolve() != checkout]
    for finder in sys.meta_path:
        if not hasattr(finder, "find_spec"):
            continue
        spec = finder.find_spec("datasets", elsewhere if finder is PathFinder else None)
        if spec and spec.loader and spec.origin not in (None, __file__):
            # An import returns what sys.modules holds once the module has run.
            sys.modules["datasets"] = module = module_from_spec(spec)
            spec.loader.exec_module(module)
            return
    raise ModuleNotFoundError(
        "No module named 'datasets'. Import trg-torch's datasets/ folder as trg_datasets.",
        name="datasets",
    )


if __name__ == "datasets":
    _hand_over()
else:
    from .clusters import DriftingClusters
    from .labels import choose_labels
    from .mnist import load_mnist
    from .sine import SineWave
    from .video import MNISTVideo
    from .vowels import Vowels
    from .walks import MNISTWalk
    from .watch import watch_files

__all__ = [
    "DriftingClusters",
    "MNISTVideo",
    "MNISTWalk",
    "SineWave",
    "Vowels",
    "choose_labels",
    "load_mnist",
    "watch_files",
]
