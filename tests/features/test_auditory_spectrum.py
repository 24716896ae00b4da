import numpy as np
import pytest
import torch
from scipy import signal

from trg_torch.features.audio import AuditorySpectrum

SOUND = np.random.default_rng(0).normal(size=6000) * np.linspace(0.01, 0.3, 6000)


def plain_spectrum(sound, rasta):
    window = signal.get_window("hann", 400)
    starts = range(0, len(sound) - 399, 160)
    power = np.array([abs(np.fft.rfft(sound[i : i + 400] * window, 512)) ** 2 for i in starts])
    columns = []
    for centre in np.linspace(0, 6 * np.arcsinh(8000 / 600), 40):
        offsets = 6 * np.arcsinh(np.arange(257) * 16000 / 512 / 600) - centre
        band = power @ [10 ** min(0, d + 0.5, -2.5 * (d - 0.5)) for d in offsets]
        if rasta:
            taps, logs = [0.2, 0.1, 0, -0.1, -0.2], np.log(band)
            _, primed = signal.lfilter(taps, [1], logs[:4], zi=np.zeros(4))
            filtered, _ = signal.lfilter(taps, [1, -0.94], logs[4:], zi=primed)
            band = np.exp(np.r_[np.zeros(4), filtered])
        f2 = (600 * np.sinh(centre / 6)) ** 2
        columns.append((band * (f2 / (f2 + 1.6e5)) ** 2 * (f2 + 1.44e6) / (f2 + 9.61e6)) ** 0.33)
    columns[0], columns[-1] = columns[1], columns[-2]
    return np.array(columns).T


@pytest.mark.parametrize("rasta", [False, True])
@pytest.mark.parametrize("device", ["cpu", pytest.param("cuda", marks=pytest.mark.cuda)])
def test_matches_a_plain_loop(rasta, device):
    spectrum = AuditorySpectrum(rasta=rasta, compression=0.33, unit_length=False).to(device)
    result = spectrum(torch.tensor(SOUND, device=device)).cpu()
    np.testing.assert_allclose(result, plain_spectrum(SOUND, rasta), rtol=1e-7)


@pytest.mark.parametrize("size", [97, 401, 2500])
def test_pieces_of_a_batch_equal_each_whole(size):
    spectrum, batch = AuditorySpectrum(rasta=True), torch.tensor(SOUND).reshape(2, -1)
    pieces = torch.cat(list(spectrum.stream(batch.split(size, dim=-1))), dim=-2)
    torch.testing.assert_close(pieces, torch.stack([spectrum(sound) for sound in batch]))


def test_volume_does_not_matter_and_silence_is_finite():
    spectrum, sound = AuditorySpectrum(), torch.tensor(SOUND, dtype=torch.float32)
    torch.testing.assert_close(spectrum(sound), spectrum(10 * sound))
    assert AuditorySpectrum(rasta=True)(torch.zeros(2000)).isfinite().all()
    assert spectrum(sound[:399]).shape == (0, 40)
    with pytest.raises(ValueError, match="floating-point"):
        spectrum(torch.zeros(500, dtype=torch.int16))


def test_settings_rebuild_the_module():
    spectrum = AuditorySpectrum(sample_rate=22050, bands=20, rasta=True, compression=0.5)
    sound = torch.tensor(SOUND)
    assert torch.equal(AuditorySpectrum(**spectrum.settings())(sound), spectrum(sound))


@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16])
def test_autocast_changes_nothing(dtype):
    spectrum, sound = AuditorySpectrum(rasta=True, level=True), torch.tensor(SOUND).float()
    with torch.autocast("cpu", dtype):
        under = spectrum(sound)
    assert torch.equal(under, spectrum(sound))


@pytest.mark.parametrize("rate", [8000, 48000])
def test_the_level_is_the_log_power_whatever_the_rate_and_the_offset(rate):
    spectrum = AuditorySpectrum(sample_rate=rate, level=True)
    tone = torch.sin(2 * torch.pi * 1000 * torch.arange(rate // 10, dtype=torch.float64) / rate)
    for amplitude in (1, 0.01, 0):
        level = spectrum(amplitude * tone + 0.2)[:, -1]
        np.testing.assert_allclose(level, 0.05 * np.log10(1 + amplitude**2 / 2e-9), atol=1e-5)
    plain = AuditorySpectrum(sample_rate=rate)(tone)
    assert torch.equal(spectrum(tone)[:, :-1], plain)
