"""Takes of spoken vowels: from one folder of sound files per class, or synthesised."""

import os
import re
from pathlib import Path

import numpy as np
import soundfile
import torch
from scipy import signal
from torch.utils.data import Dataset

SAMPLE_RATE = 16000

_SUFFIXES = {".wav", ".flac", ".ogg", ".opus", ".mp3", ".aif", ".aiff", ".au", ".caf", ".w64"}
# Round figures for the first three formants of a low voice, in Hz.
_FORMANTS = {
    "a": (750, 1250, 2550),
    "e": (430, 1950, 2600),
    "i": (280, 2250, 2950),
    "o": (470, 850, 2500),
    "u": (310, 720, 2350),
}
_SYNTHESISED_TAKES = 20


class Vowels(Dataset[tuple[torch.Tensor, int]]):
    """Items are (waveform, class): float32 (samples,), 16 kHz mono, ordered by class and take.

    Args:
        root: A folder with one subfolder of sound files per class, at any rate and with any
            number of channels. None synthesises five vowels.
        train: The first half of each class's takes in natural order, or else the second half.
        seed: Seed of the synthesised takes.

    Attributes:
        classes: The class names.
        targets: The class of each take.
        synthesised: Whether the takes are synthetic.
    """

    sample_rate = SAMPLE_RATE

    def __init__(
        self, root: str | os.PathLike[str] | None = None, *, train: bool = True, seed: int = 0
    ) -> None:
        self.synthesised, self._seed = root is None, seed
        self._files = {} if root is None else _list_takes(Path(root))
        self.classes = list(self._files or _FORMANTS)
        self._takes: list[tuple[int, int]] = []
        for target, name in enumerate(self.classes):
            count = _SYNTHESISED_TAKES if self.synthesised else len(self._files[name])
            half = (count + 1) // 2
            self._takes += [(target, i) for i in (range(half) if train else range(half, count))]
        self.targets = [target for target, _ in self._takes]

    def __len__(self) -> int:
        return len(self._takes)

    def __getitem__(self, index: int) -> tuple[torch.Tensor, int]:
        target, take = self._takes[index]
        name = self.classes[target]
        if self.synthesised:
            samples = _synthesise(name, np.random.default_rng([self._seed, target, take]))
        else:
            samples = _read(self._files[name][take])
        return torch.from_numpy(samples.astype(np.float32)), target


def _visible(folder: Path) -> list[Path]:
    def padded(path: Path) -> str:
        return re.sub(r"\d+", lambda number: number[0].zfill(20), path.name.casefold())

    return sorted((p for p in sorted(folder.iterdir()) if not p.name.startswith(".")), key=padded)


def _list_takes(root: Path) -> dict[str, list[Path]]:
    expected = "It needs one subfolder of sound files per class, such as a/1.wav and e/1.wav."
    if not root.is_dir():
        raise FileNotFoundError(f"{root} is not a folder. {expected}")
    takes = {}
    for folder in filter(Path.is_dir, _visible(root)):
        files = [path for path in _visible(folder) if path.suffix.lower() in _SUFFIXES]
        if len(files) == 1:
            raise ValueError(f"{folder} has one take; add another, so that there is one to test.")
        if files:
            takes[folder.name] = files
    if not takes and (root / "vowels").is_dir():
        return _list_takes(root / "vowels")
    if len(takes) < 2:
        raise ValueError(f"{root} has {len(takes)} class(es) of sound files. {expected}")
    return takes


def _read(path: Path) -> np.ndarray:
    try:
        samples, rate = soundfile.read(path, always_2d=True)
    except soundfile.LibsndfileError as error:
        raise ValueError(f"{path}: {error.error_string} Remove it or save it as WAV.") from None
    if not len(samples) or not np.isfinite(samples).all():
        raise ValueError(f"{path} is empty or has samples that are not finite. Remove it.")
    return signal.resample_poly(samples.mean(axis=1), SAMPLE_RATE, rate)


def _synthesise(vowel: str, generator: np.random.Generator) -> np.ndarray:
    """Glottal pulses through formant resonators; pitch, formants and volume differ by take."""
    length = int(generator.uniform(0.35, 0.6) * SAMPLE_RATE)
    pitch = generator.uniform(100, 170) * np.linspace(1, generator.uniform(0.85, 1.1), length)
    pulses = np.diff(np.floor(np.cumsum(pitch) / SAMPLE_RATE), prepend=0)
    sound = signal.lfilter([1], [1, -0.9], pulses - pulses.mean())
    formants = np.array(_FORMANTS[vowel]) * generator.normal(1, 0.04, 3)
    for hertz, bandwidth in zip(formants, (80, 100, 140), strict=True):
        pole = np.exp((-np.pi * bandwidth + 2j * np.pi * hertz) / SAMPLE_RATE)
        sound = signal.lfilter([1], [1, -2 * pole.real, abs(pole) ** 2], sound)
    sound *= signal.windows.tukey(length, 0.4) * generator.uniform(0.1, 0.5) / np.abs(sound).max()
    sound = np.pad(sound, SAMPLE_RATE // 10)
    return sound + generator.normal(0, 0.002, len(sound))
