"""Time and peak memory of the cell against an FFT convolution and nn.GRU, and its float32 error.

python benchmarks/cell.py [--device cuda] [--threads N] [--size B T C]
"""

import argparse
import ctypes
import math
import re
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import torch
from scipy.fft import next_fast_len
from timing import print_machine, print_table
from torch import Tensor, nn

from trg_torch.cell import LinearDynamics, LinearDynamicsCell

SIZES: list[tuple[int, ...]] = [
    (8, 64, 8),
    (32, 1024, 128),
    (32, 1100, 128),
    (16, 4099, 32),
    (8, 257, 1024),
    (2048, 100, 1),
    (1, 16_384, 10),
    (1, 100_000, 1),
]
DYNAMICS = {
    "default": ((-0.1, -6, -6.5, -7.4), 12.0, 0.01),
    "root −0.001": ((-0.001, -9.999), 1.0, -0.2),
    "root −1e-8": ((-1e-8, -0.6, -0.65, -0.75), 1.0, 10.0),
    "short step, τ = 0.01": ((-1, -2, -3, -4), 0.01, 1.0),
    "10 roots": (tuple(-1.5 * k for k in range(1, 11)), 0.7, -1e-3),
    "ringing, −0.001 ± 1i": ((-0.001 + 1j, -0.001 - 1j), 1.0, -1000.0),
}
FFT, GRU = "FFT convolution", "`nn.GRU`"
MOST_GRU_STEPS = 20_000  # on a CPU, 100,000 take over a minute

Layer = Callable[[Tensor], Tensor]


def fft_convolution(cell: LinearDynamicsCell, steps: int, device: str) -> list[Layer]:
    """`scan` in float32 with a ready spectrum and a fast length, in both memory layouts."""
    impulse = torch.zeros(steps, 1, device=device)
    impulse[0] = 1
    size = next_fast_len(2 * steps - 1, real=True)
    spectrum = torch.fft.rfft(cell.scan(impulse)[0][:, 0], size)

    def in_place(x: Tensor) -> Tensor:
        return torch.fft.irfft(torch.fft.rfft(x, size, 1) * spectrum[:, None], size, 1)[:, :steps]

    def time_last(x: Tensor) -> Tensor:
        return torch.fft.irfft(torch.fft.rfft(x.mT, size) * spectrum, size)[..., :steps].mT

    return [in_place, time_last]


def layers(size: tuple[int, ...], device: str) -> Iterator[tuple[str, list[Layer]]]:
    """Each contestant's name and its ways to run, of which the fastest counts."""
    batch, steps, channels = size
    b = 1 + torch.rand(batch, steps, device=device)
    mask = torch.rand(batch, steps, device=device) < 0.5
    convolutions = fft_convolution(LinearDynamicsCell().to(device), steps, device)
    x = torch.randn(size, device=device)
    expected = LinearDynamicsCell().to(device).scan(x)[0]
    for convolution in convolutions:
        torch.testing.assert_close(convolution(x), expected, rtol=1e-4, atol=1e-4)
    gru = nn.GRU(channels, channels, batch_first=True).to(device)
    yield FFT, convolutions
    yield GRU, [lambda x: gru(x)[0]] if steps <= MOST_GRU_STEPS else []

    def run(cell: LinearDynamicsCell, call: str, x: Tensor) -> Tensor:
        if call == "masked":
            return cell.track(x, mask=mask, b=b)[0]
        return (cell.scan if call == "scan" else cell.track)(x)[0]

    per_channel: dict = {"learnable": True, "channels": channels}
    for name, call, options in [
        ("`scan`", "scan", {}),
        ("`scan`, learnable", "scan", {"learnable": True}),
        ("`scan`, learnable per channel", "scan", {**per_channel, "stable_loop": False}),
        ("`track`", "track", {}),
        ("`track`, masked", "masked", {}),
        ("`track`, masked, learnable", "masked", {"learnable": True}),
        ("`track`, masked, learnable per channel", "masked", per_channel),
        ("float32 `scan`", "scan", {"compute_dtype": torch.float32}),
        ("float32 `track`, masked", "masked", {"compute_dtype": torch.float32}),
    ]:
        yield name, [partial(run, LinearDynamicsCell(**options).to(device), call)]


def seconds(layer: Layer, x: Tensor, gradient: Tensor) -> float:
    """Of one forward and backward pass. On one CPU thread, time spent waiting is left out."""
    on_cpu = x.device.type == "cpu"
    clock = time.process_time if on_cpu and torch.get_num_threads() == 1 else time.perf_counter
    start = clock()
    layer(x.detach().requires_grad_()).backward(gradient)
    if not on_cpu:
        torch.accelerator.synchronize()
    return clock() - start


def watch_memory(device: torch.device) -> Callable[[], float]:
    """Returns a reader of the most bytes added since now. It needs CUDA, or Linux with glibc."""
    if device.type == "cuda":
        torch.cuda.reset_peak_memory_stats()
        allocated = torch.cuda.memory_allocated()
        return lambda: torch.cuda.max_memory_allocated() - allocated

    def peak() -> int:
        return 1024 * int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0])

    try:
        Path("/proc/self/status").stat()
        ctypes.CDLL(None).malloc_trim(0)  # or freed memory would be used again, unseen
        Path("/proc/self/clear_refs").write_text("5")
    except (OSError, AttributeError):
        return lambda: math.nan
    resident = peak()
    return lambda: peak() - resident


def measure(layer: Layer, x: Tensor, gradient: Tensor) -> tuple[float, float]:
    """The fastest time, and the peak memory over the input's. Runs of over 3 s are not repeated."""
    times: list[float] = []
    while len(times) < 2 and sum(times) < 3:  # the first run may compile
        added = watch_memory(x.device)
        times.append(seconds(layer, x, gradient))
        memory = added() / x.nbytes
    while len(times) < 30 and sum(times[1:] or times) < 0.8:
        times.append(seconds(layer, x, gradient))
    return min(times), memory


def figure(value: float) -> str:
    return (
        "–" if math.isnan(value) else f"{value:,.{0 if value >= 10 else 1 if value >= 1 else 2}f}"
    )


def print_grid(sizes: list[tuple[int, ...]], device: str) -> None:
    for _, ways in layers((2, 40, 16), device):  # compiles the kernels
        seconds(ways[0], *torch.randn(2, 2, 40, 16, device=device))
    results: dict[str, list[tuple[float, float]]] = {}
    for size in sizes:
        x, gradient = torch.randn(2, *size, device=device)
        for name, ways in layers(size, device):
            best = min((measure(way, x, gradient) for way in ways), default=(math.nan, math.nan))
            results.setdefault(name, []).append(best)

    def speed(name: str) -> Iterator[str]:
        rivals = results[FFT if "scan" in name else GRU]
        for (taken, _), (rival, _) in zip(results[name], rivals, strict=True):
            text = figure(taken * 1e3)
            if name not in (FFT, GRU) and not math.isnan(rival):
                ratio = "<0.01" if taken < rival / 100 else figure(taken / rival)
                text = f"**{text} ({ratio})**" if taken > rival else f"{text} ({ratio})"
            yield text

    headings = ["B, T, C", *(", ".join(map(str, size)) for size in sizes)]
    title = "Forward plus backward in ms (over the FFT's for `scan`, over nn.GRU's for `track`)"
    print_table(title, headings, ([name, *speed(name)] for name in results))
    rows = ([name, *(figure(memory) for _, memory in row)] for name, row in results.items())
    print_table("Peak memory added, over the input's size", headings, rows)


def rebuilding(channels: int, device: str) -> Iterator[str]:
    """The ms in which learnable matrices are built and differentiated, by each way."""
    ways = [LinearDynamics(1, channels).to(device).cells.forward]
    for stable_loop in (False, True):
        for roots, lam in (((-1, -2), -50.0), ((-1, -2, -3, -4), 50.0)):
            options: dict = {"learnable": True, "stable_loop": stable_loop, "channels": channels}
            ways.append(LinearDynamicsCell(roots, 1.0, lam, **options).to(device).discrete)
    one = torch.ones((), dtype=torch.float64, device=device)
    for way in ways:
        total = partial(lambda way, x: x * sum(part.sum() for part in way()), way)
        yield figure(1e3 * measure(total, one, one)[0])


def in_fresh_memory(size: tuple[int, ...]) -> Iterator[str]:
    """The ms of `scan` on the CPU where malloc keeps what is freed, and where it gives it back."""
    cell, (x, gradient) = LinearDynamicsCell(), torch.randn(2, *size)
    for give_back in (False, True):
        times = []
        for _ in range(20):
            if give_back:
                watch_memory(x.device)
            times.append(seconds(lambda x: cell.scan(x)[0], x, gradient))
        yield figure(1e3 * min(times))


def float32_errors(settings: tuple, device: str, steps: int = 100_000) -> Iterator[str]:
    """The largest error over the largest prediction, on noise with and without an offset."""
    x = torch.randn(2, steps, 16) + torch.tensor([0.0, 1.0])[:, None, None]
    b, mask = 1 + torch.rand(steps), torch.rand(steps) < 0.5
    exact = LinearDynamicsCell(*settings)
    rounded = LinearDynamicsCell(*settings, compute_dtype=torch.float32).to(device)
    for call, options in [
        ("scan", {}),
        ("track", {}),
        ("track", {"mask": mask, "b": b}),
        ("track", {"mask": torch.arange(steps) < 100}),
    ]:
        worst = 0.0
        for part in (x, x[..., :2]):  # few channels take another method
            expected = getattr(exact, call)(part.double(), **options)[0]
            got = getattr(rounded, call)(part.to(device), **options)[0].cpu()
            errors = (got - expected).abs().amax((1, 2)) / expected.abs().amax((1, 2))
            worst = max(errors.max().item(), worst)
        yield f"{worst:.0e}".replace("e-0", "e-")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--device", default="cpu")
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument("--size", type=int, nargs=3, action="append", metavar=("B", "T", "C"))
    flags = parser.parse_args()
    torch.manual_seed(0)
    torch.set_num_threads(flags.threads)
    print_machine()
    print_grid(flags.size or SIZES, flags.device)
    print_table(
        "`scan` forward plus backward on the CPU, in ms",
        ["B, T, C", "Memory used before", "Fresh memory"],
        ([size, *in_fresh_memory(size)] for size in flags.size or SIZES[1:2]),
    )
    print_table(
        "Rebuilding learnable matrices, forward plus backward in ms",
        ["Channels", "Layer", "2 roots", "4 roots", "2, `stable_loop`", "4, `stable_loop`"],
        ([channels, *rebuilding(channels, flags.device)] for channels in (8, 128, 1024)),
    )
    print_table(
        "Error of float32 arithmetic over 100,000 steps, relative to the largest prediction",
        ["Dynamics", "`scan`", "`track`", "`track`, masked", "`track`, 100 labels, then none"],
        ([name, *float32_errors(settings, flags.device)] for name, settings in DYNAMICS.items()),
    )


if __name__ == "__main__":
    main()
