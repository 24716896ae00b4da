import numpy as np
import pytest
import soundfile
import torch

from trg_datasets.vowels import Vowels
from trg_torch.features.audio import AuditorySpectrum
from trg_torch.tasks.vowel_tracks import vowel_tracks


@pytest.fixture
def takes(tmp_path):
    """Take n is 0.2 s of a stereo tone at 100 n Hz, then as long of silence."""
    for name, rate in (("a", 44100), ("e", 8000)):
        (tmp_path / name).mkdir()
        for take in (1, 2, 10, 11):
            tone = 0.5 * np.sin(2 * np.pi * 100 * take * np.arange(rate // 5) / rate)
            sound = np.r_[tone, 0 * tone]
            soundfile.write(tmp_path / name / f"{take}.wav", np.c_[sound, sound], rate)
    return tmp_path


def nearest_neighbour_accuracy(tracks):
    nearest = torch.cdist(tracks.test.features, tracks.train.features).argmin(dim=1)
    return (tracks.train.targets[nearest] == tracks.test.targets).float().mean()


def test_takes_are_resampled_and_split_in_natural_order(takes):
    for train, expected in ((True, [100, 200]), (False, [1000, 1100])):
        vowels = Vowels(takes, train=train)
        pitches = [2.5 * torch.fft.rfft(waveform).abs().argmax().item() for waveform, _ in vowels]
        assert (pitches, vowels.targets, vowels.synthesised) == (expected * 2, [0, 0, 1, 1], False)


def test_tracks_drop_silence_and_go_round_the_classes(takes):
    classes, lengths = vowel_tracks(takes).train.targets.unique_consecutive(return_counts=True)
    assert (classes.tolist(), lengths.tolist()) == ([0, 1, 0, 1], [20] * 4)


def test_validation_never_reads_the_test_takes(takes):
    (takes / "a" / "11.wav").write_bytes(b"broken")
    assert len(vowel_tracks(takes, validation=True).test.targets) == 40
    with pytest.raises(ValueError, match=r"11\.wav"):
        vowel_tracks(takes)


def test_a_wrong_folder_is_not_replaced_by_synthesis(tmp_path):
    with pytest.raises(FileNotFoundError, match="one subfolder"):
        Vowels(tmp_path / "absent")
    with pytest.raises(ValueError, match="one subfolder"):
        Vowels(tmp_path)


def test_synthesised_vowels_are_seeded_and_distinct():
    assert torch.equal(Vowels()[3][0], Vowels()[3][0])
    assert not torch.equal(Vowels()[3][0], Vowels(train=False)[3][0])
    tracks = vowel_tracks()
    assert tracks.synthesised
    assert nearest_neighbour_accuracy(tracks) > 0.95


def test_the_default_front_end_suits_real_vowels(shared):
    root = shared / "data" / "vowels"
    classic = AuditorySpectrum(rasta=True, compression=0.33, unit_length=False)
    assert nearest_neighbour_accuracy(vowel_tracks(root, validation=True)) > 0.92
    assert nearest_neighbour_accuracy(vowel_tracks(root, spectrum=classic, validation=True)) < 0.6
