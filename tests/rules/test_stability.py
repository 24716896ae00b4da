"""Scores against differences in the last bit, which other processors and devices bring."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
from plain import scenes

from trg_datasets import MNISTVideo, choose_labels
from trg_torch import TRG
from trg_torch.features.images import Gradients

ON_THIS_PROCESSOR = """
import sys, torch
from plain import scenes
from trg_torch import TRG
x, y, _ = scenes(7, 1500, width=50, classes=6)
model = TRG(6)
scores = model.partial_fit(x, y), model.values
"""


def test_code_for_another_processor_gives_the_same_bits(tmp_path):
    paths = [str(Path(__file__).parents[1]), *filter(None, [os.environ.get("PYTHONPATH")])]
    subprocess.run(
        [
            sys.executable,
            "-c",
            ON_THIS_PROCESSOR + "torch.save(scores, sys.argv[1])",
            tmp_path / "s",
        ],
        env={**os.environ, "NUMBA_CPU_NAME": "generic", "PYTHONPATH": os.pathsep.join(paths)},
        check=True,
    )
    here = {}
    exec(ON_THIS_PROCESSOR, here)
    assert all(map(torch.equal, torch.load(tmp_path / "s"), here["scores"]))


@pytest.mark.parametrize("seed", range(8))
def test_the_last_bit_of_the_frames_hardly_moves_the_online_scores(seed):
    x, y, _ = scenes(seed, 1500, width=[4, 50][seed % 2], classes=6)
    x = x.astype(np.float64)
    usual, nudged = (TRG(6).partial_fit(frames, y) for frames in (x, np.nextafter(x, np.inf)))
    torch.testing.assert_close(nudged, usual, rtol=0, atol=1e-6)


@pytest.mark.cuda
def test_features_from_a_device_give_the_cpus_online_classes():
    video = MNISTVideo(0, num_clips=40)
    frames, y = (video.frames * 255).round().byte(), choose_labels(video.targets, 20, seed=0)
    models = TRG(10, features=Gradients()), TRG(10, features=Gradients()).cuda()
    cpu, gpu = (model.classify(model.partial_fit(frames, y)).cpu() for model in models)
    assert (cpu == gpu).double().mean() > 0.995
