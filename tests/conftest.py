import os
from pathlib import Path

import pytest
import torch

SHARED = Path(__file__).resolve().parents[2] / "shared"


def pytest_configure(config):
    # The workers inherit this. Their thread pools would only wait for each other's core.
    if config.getoption("numprocesses", None):
        os.environ.setdefault("OMP_NUM_THREADS", "1")


@pytest.fixture(scope="session")
def shared():
    """The folder beside the checkout with full MNIST, real vowels and the authors' traces."""
    if not SHARED.is_dir():
        pytest.skip("needs the ../shared data folder")
    return SHARED


def pytest_runtest_setup(item):
    if item.get_closest_marker("cuda") and not torch.cuda.is_available():
        pytest.skip("needs a CUDA device")
