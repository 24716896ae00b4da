"""The training and test tracks of the vowel experiment."""

import os
from collections.abc import Iterable
from dataclasses import dataclass

import torch
from torch import Tensor

from trg_datasets.vowels import Vowels
from trg_torch.features.audio import AuditorySpectrum

_VOICED_SHARE_OF_PEAK = 0.1


@dataclass
class Track:
    """The voiced frames of several takes, one after another: (T, bands) and (T,)."""

    features: Tensor
    targets: Tensor


@dataclass
class VowelTracks:
    train: Track
    test: Track
    class_names: list[str]
    synthesised: bool


def vowel_tracks(
    root: str | os.PathLike[str] | None = None,
    *,
    spectrum: AuditorySpectrum | None = None,
    validation: bool = False,
    seed: int = 0,
) -> VowelTracks:
    """Join the takes into two tracks that each go round the classes: a e i o u a e i...

    Args:
        root: One folder of sound files per class, or None for synthesised vowels.
        spectrum: The front end, by default `AuditorySpectrum()`.
        validation: Split the training takes in two and leave the test takes unread, for
            choosing settings.
        seed: Seed of the synthesised vowels.
    """
    spectrum = spectrum or AuditorySpectrum()
    if spectrum.sample_rate != Vowels.sample_rate:
        raise ValueError(
            f"The takes are at {Vowels.sample_rate} Hz; build the spectrum with that sample_rate, "
            f"not {spectrum.sample_rate}."
        )
    vowels = Vowels(root, train=True, seed=seed)
    train = _by_class(vowels)
    if validation:
        if min(map(len, train)) < 2:
            raise ValueError("A validation split needs at least three takes of every class.")
        test = [takes[(len(takes) + 1) // 2 :] for takes in train]
        train = [takes[: (len(takes) + 1) // 2] for takes in train]
    else:
        test = _by_class(Vowels(root, train=False, seed=seed))
    return VowelTracks(
        _join(train, spectrum, vowels.classes),
        _join(test, spectrum, vowels.classes),
        vowels.classes,
        vowels.synthesised,
    )


def _by_class(vowels: Vowels) -> list[list[Tensor]]:
    takes: list[list[Tensor]] = [[] for _ in vowels.classes]
    for index in range(len(vowels)):
        waveform, target = vowels[index]
        takes[target].append(waveform)
    return takes


def _in_turn(takes: list[list[Tensor]]) -> Iterable[tuple[Tensor, int]]:
    for turn in range(max(map(len, takes))):
        yield from (
            (of_vowel[turn], target)
            for target, of_vowel in enumerate(takes)
            if turn < len(of_vowel)
        )


def _join(takes: list[list[Tensor]], spectrum: AuditorySpectrum, names: list[str]) -> Track:
    features, targets = [], []
    for waveform, target in _in_turn(takes):
        if len(waveform) < spectrum.window_length or not waveform.any():
            raise ValueError(f"A take of {names[target]!r} is silent or under 25 ms. Remove it.")
        energy = waveform.unfold(0, spectrum.window_length, spectrum.hop_length).square().sum(1)
        # Silence is dropped after the spectrum, so that RASTA sees the sound as it was.
        voiced = spectrum(waveform)[energy > _VOICED_SHARE_OF_PEAK * energy.max()]
        features.append(voiced)
        targets.append(torch.full((len(voiced),), target, device=voiced.device))
    return Track(torch.cat(features), torch.cat(targets))
