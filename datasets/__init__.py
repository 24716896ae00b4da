"""Streams for trg-torch."""

from .labels import choose_labels
from .mnist import load_mnist
from .video import MNISTVideo

__all__ = ["MNISTVideo", "choose_labels", "load_mnist"]
