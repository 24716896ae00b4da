"""The CUDA tests run without a GPU too, and the stand-in for it is as strict as one."""

import subprocess
import sys
from pathlib import Path

import pytest
import stand_in_cuda
import torch


@pytest.mark.skipif(torch.cuda.is_available(), reason="the CUDA tests run in this process")
def test_the_cuda_tests_pass_on_the_stand_in():
    words = [
        sys.executable,
        "-m",
        "pytest",
        "-q",
        "-n0",
        "-p",
        "stand_in_cuda",
        "-m",
        "cuda",
        "tests",
    ]
    done = subprocess.run(
        words,
        cwd=Path(__file__).parents[1],
        capture_output=True,
        encoding="utf-8",
        errors="replace",
    )
    assert done.returncode == 0, done.stdout + done.stderr
    assert " passed" in done.stdout
    assert "needs a CUDA device" not in done.stdout


@pytest.mark.cuda
def test_what_cuda_refuses():
    host, there = torch.ones(3, 3), torch.ones(3, 3, device="cuda")
    assert (there[0] + torch.tensor(1.0)).is_cuda
    assert not there.cpu().is_cuda
    assert not host.copy_(there).is_cuda
    for mistake in (
        lambda: host + there,
        lambda: torch.cat([there, host]),
        lambda: host[there.long()],
        lambda: there.long() @ there.long(),
        lambda: torch.rand(3, device="cuda", generator=torch.Generator()),
    ):
        with pytest.raises(RuntimeError):
            mistake()
    with pytest.raises(TypeError, match="numpy"):
        there.T.numpy()


@pytest.mark.cuda
def test_modules_move_and_learn():
    layer = torch.nn.Linear(2, 1).cuda()
    layer(torch.ones(4, 2).cuda()).sum().backward()
    assert layer.weight.grad.is_cuda
    assert layer.weight.grad.tolist() == [[4, 4]]
    assert not layer.cpu().weight.is_cuda


@pytest.mark.cuda
def test_traffic_is_counted():
    with stand_in_cuda.counting() as traffic:
        x = torch.arange(4.0).to("cuda").to("cuda").double()
        x.sum().item(), x[x > 1], x.cpu(), x.numpy(force=True), x[[0, 1]]
    assert (traffic.to_device, traffic.to_host, traffic.syncs) == (2, 2, 2)


@pytest.mark.cuda
def test_cudas_rounding():
    x = torch.rand(64, 64, generator=torch.Generator().manual_seed(0))
    there = x.cuda()
    assert torch.equal((there / 255).cpu(), x * (1 / torch.tensor(255.0)))
    with torch.autocast("cuda", torch.float16):
        assert ((there @ there).dtype, (x @ x).dtype) == (torch.float16, torch.float32)
    matmul = torch.backends.cuda.matmul
    before, matmul.fp32_precision = matmul.fp32_precision, "tf32"
    try:
        error = ((there @ there).cpu() - x @ x).abs().max()
    finally:
        matmul.fp32_precision = before
    assert 1e-4 < error < 0.1 or torch.cuda.get_device_capability() < (8, 0)
