"""What to learn from, and with which model. Light enough to import for ``--help``."""

from dataclasses import asdict, dataclass
from typing import Any, Literal

from trg_torch.checks.lengths import Length, as_length, in_frames

FeatureName = Literal["pixels", "gradients", "motion"]


@dataclass
class DataOptions:
    """The stream.

    Args:
        dataset: A built-in stream.
        data: Your own recordings, or a folder of them: tables, arrays, sounds, videos or folders of
            images.
        data_dir: Full MNIST, downloaded there if it is absent, or one folder of sound files per
            vowel. Without it, the bundled MNIST sample or synthesised vowels.
        features: What pictures are compared by. Default: gradients for digits, and for your own
            pictures unless they differ mainly in colour or brightness.
        encoder: A network that pictures go through instead: a torchvision model such as resnet18,
            a TorchScript or torch.export file, or file.py:callable.
        weights: A file with the encoder's state_dict, in place of torchvision's download.
        window: The time scale of your recording: auto, none for single frames, a number of frames,
            or a time such as 1.5s. Default: auto, but none with a number as --epsilon or
            with the paper's rules.
        checkpoint: A saved model, or its run's folder, to teach further. Labels are then
            corrections, and the result still serves the earlier recordings.
        background: The class of the gaps between your labels. Default: background, if the labels
            have a single class.
        checked_until: How far each labelled recording was looked through for events: frames, a time
            such as 20min, or end. Default: up to its last label.
        event_length: Of events that are marked as instants, such as 10s. Default: from the data.
        min_segment: Shorter segments become background, or go to their longer neighbour.
        min_gap: Shorter gaps between two segments of one class are closed.
        epoch: Give one class to each stretch of this length, such as 30s.
        labels: Labelled frames, or labelled points of a walk, in all classes together. Default:
            30 for the video, one a class for the walks, three for the watch and five for
            the vowels.
        seed: Seed of the stream and of the choice of labels.
        epochs: Passes over the stream. Default: 3 for the vowels, else 1.
        clips: Digits in the video. Default: 540.
        frames_per_clip: Frames of each digit in the video. Default: 60.
        train_walk: The paper's training sequence over 0 and 1. Default: short.
        test_walk: The paper's test sequence over 0 and 1. Default: short.
        steps: Length of the training walk, in place of the paper's.
        test_steps: Length of the test walk, in place of the paper's.
    """

    dataset: (
        Literal["mnist_video", "mnist_walk01", "mnist_walk012", "vowels", "sine", "watch"] | None
    ) = None
    data: list[str] | str | None = None
    data_dir: str | None = None
    features: FeatureName | None = None
    labels: int | Literal["all"] | None = None
    seed: int = 0
    epochs: int | None = None
    clips: int | None = None
    frames_per_clip: int | None = None
    train_walk: Literal["short", "medium", "long"] | None = None
    test_walk: Literal["short", "long"] | None = None
    steps: int | None = None
    test_steps: int | None = None
    encoder: str | None = None
    weights: str | None = None
    window: int | str | None = None
    checkpoint: str | None = None
    background: str | int | None = None
    checked_until: int | str | None = None
    event_length: int | str | None = None
    min_segment: int | str | None = None
    min_gap: int | str | None = None
    epoch: int | str | None = None


@dataclass
class ModelOptions:
    """The model. What is left unset takes the default of `TRG`.

    Args:
        rule: diffusion solves for all node values at once, paper is the update as printed, and
            reference the one in the authors' program.
        epsilon: Radius of a node. The walks estimate it on their first tenth, and the paper's rules
            on the video's pixels use the paper's 3.
        sigma: Width of the paper's spatial weights, with the same two exceptions.
        roots: The cell's characteristic roots, such as `[-0.1,-6,-1+2j,-1-2j]`.
        tau: The cell's step.
        lam: The cell's λ. The smaller |λ|, the harder each error strikes.
        eta: Weight of temporal edges, from 0 to 1.
        gamma: Weight of spatial edges, in place of 1 − eta.
        rho: Spatial neighbours of the paper's rules.
        max_nodes: Merge close nodes rather than grow past this many.
        adaptive_radius: Give each node its own radius, which narrows where frames are dense.
    """

    rule: Literal["diffusion", "paper", "reference"] | None = None
    epsilon: float | Literal["auto"] | None = None
    sigma: float | Literal["auto"] | None = None
    roots: list[float | complex] | None = None
    tau: float | None = None
    lam: float | None = None
    eta: float | None = None
    gamma: float | None = None
    rho: int | None = None
    max_nodes: int | None = None
    adaptive_radius: bool | None = None


LENGTHS = "event_length", "min_segment", "min_gap", "epoch"


def checked_lengths(options: Any) -> dict[str, Length]:
    """Those of a dataclass's options that are lengths and are set, by their flags."""
    lengths = {}
    for name in (*LENGTHS, "checked_until", "summary_bin"):
        if (length := getattr(options, name, None)) is not None:
            flag, is_extent = "--" + name.replace("_", "-"), name == "checked_until"
            lengths[flag] = as_length(flag, length, words=("end",) * is_extent, least=1 - is_extent)
    return lengths


def require_clock_for_lengths(options: Any, rate: float | None) -> None:
    for flag, length in checked_lengths(options).items():
        if length != "end":
            in_frames(flag, length, rate)


def chosen(options: Any) -> dict[str, Any]:
    """The fields of a dataclass of options that are set."""
    return {name: value for name, value in asdict(options).items() if value is not None}
