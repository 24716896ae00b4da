from pathlib import Path

import pytest
import torch

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session")
def shared():
    """The folder beside the checkout with full MNIST, real vowels and the authors' traces."""
    if not SHARED.is_dir():
        pytest.skip("needs the ../shared data folder")
    return SHARED


def pytest_runtest_setup(item):
    if item.get_closest_marker("cuda") and not torch.cuda.is_available():
        pytest.skip("needs a CUDA device")
