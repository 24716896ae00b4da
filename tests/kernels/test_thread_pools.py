import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import torch
from plain import scenes
from threadpoolctl import threadpool_info, threadpool_limits
from torch import nn

from trg_torch import TRG
from trg_torch.graph.search import sketch
from trg_torch.kernels import parallel
from trg_torch.kernels.threads import serial_blas

X, Y, _ = scenes(0, 200)


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


@pytest.fixture
def two_threads():
    before = torch.get_num_threads()
    with threadpool_limits(2, "blas"):
        torch.set_num_threads(2)
        yield
    torch.set_num_threads(before)


@pytest.mark.usefixtures("two_threads")
@pytest.mark.parametrize(("width", "threads"), [(4, 1), (30_000, 2)])
def test_only_a_large_encoder_gets_torchs_pool(width, threads):
    features, seen = nn.Sequential(nn.Linear(4, width), nn.Linear(width, 3)), []
    features.register_forward_hook(lambda *_: seen.append(torch.get_num_threads()))
    model = TRG(3, features=features)
    model.partial_fit(X, Y)
    with pytest.raises(RuntimeError):
        model.partial_fit(np.zeros((1, 5)))
    assert seen == [threads]
    assert torch.get_num_threads() == 2


@pytest.mark.usefixtures("two_threads")
def test_the_sketch_runs_on_one_blas_thread_and_gives_the_pool_back(monkeypatch):
    seen, axes, before = [], sketch._principal_axes, blas_threads()
    monkeypatch.setattr(sketch, "_principal_axes", lambda x: seen.append(blas_threads()) or axes(x))
    TRG(3).partial_fit(X, Y)
    assert seen
    assert all(min(threads, default=1) == 1 for threads in seen)  # SciPy may load a BLAS later
    assert blas_threads() == before


@pytest.mark.usefixtures("two_threads")
def test_any_thread_gets_a_serial_blas():
    seen = serial_blas(blas_threads)
    with ThreadPoolExecutor(1) as pool:
        assert [seen(), pool.submit(seen).result(), seen()] == [{1}] * 3


@pytest.mark.usefixtures("two_threads")
@pytest.mark.parametrize("openmp", [True, False])
def test_pieces_run_side_by_side_and_their_errors_come_back(openmp, monkeypatch):
    if not openmp:
        monkeypatch.setattr(parallel, "_openmp_parallel", lambda: None)
    both = threading.Barrier(2, timeout=20)

    def invert(value):
        both.wait()
        return 1 / value

    assert parallel.map_in_torch_pool(invert, [1, 2, 4, 8]) == [1, 0.5, 0.25, 0.125]
    with pytest.raises(ZeroDivisionError):
        parallel.map_in_torch_pool(invert, [1, 0])
