"""Time forward plus backward of the cell's scans against its step loop and nn.GRU.

python benchmarks/cell.py [--device cuda]
"""

import argparse
import statistics
import time
from collections.abc import Callable
from functools import partial

import torch
from torch import Tensor, nn

from trg_torch.cell import LinearDynamicsCell


def step_loop(cell: LinearDynamicsCell, inputs: Tensor, b: Tensor, mask: Tensor | None) -> Tensor:
    """The open loop, or with a mask the closed one, a step at a time."""
    state = inputs.new_zeros(inputs.shape[-1], cell.order)
    predictions = []
    for step, row in enumerate(inputs.unbind()):
        predictions.append(cell.predict(state))
        error = row if mask is None else mask[step] * (predictions[-1] - row)
        state = cell(error, state, b=b[step])
    return torch.stack(predictions)


def seconds(layer: Callable[[Tensor], Tensor], inputs: Tensor, repeats: int) -> float:
    """The median time of forward plus backward, after one run to warm up."""
    times = []
    for _ in range(repeats + 1):
        leaf = inputs.clone().requires_grad_()
        start = time.perf_counter()
        layer(leaf).square().mean().backward()
        if inputs.is_cuda:
            torch.cuda.synchronize()
        times.append(time.perf_counter() - start)
    return statistics.median(times[1:])


def main(device: str = "cpu", length: int = 16_384, channels: int = 10) -> None:
    torch.manual_seed(0)
    inputs = torch.randn(length, channels, device=device)
    b = 1 + torch.rand(length, device=device)
    mask = torch.rand(length, device=device) < 0.5
    fixed = LinearDynamicsCell().to(device)
    learnable = LinearDynamicsCell(learnable=True).to(device)
    gru = nn.GRU(channels, channels).to(device)

    def scan(cell: LinearDynamicsCell, mask: Tensor | None, x: Tensor) -> Tensor:
        return cell.scan(x, b=b)[0] if mask is None else cell.track(x, mask=mask, b=b)[0]

    gru_time = seconds(lambda x: gru(x)[0], inputs, 3)
    print(f"T = {length:,}, {channels} channels, {device}, {torch.get_num_threads()} threads")
    print(f"{'forward + backward':<26}{'ms':>9}{'× step loop':>13}{'× nn.GRU':>10}")
    print(f"{'nn.GRU':<26}{gru_time * 1e3:>9.1f}")
    for name, supervised in (("scan", None), ("track", mask)):
        loop = partial(step_loop, fixed, b=b, mask=supervised)
        torch.testing.assert_close(scan(fixed, supervised, inputs), loop(inputs))
        loop_time = seconds(loop, inputs, 1)
        print(f"{name + ', step loop':<26}{loop_time * 1e3:>9.1f}")
        # Both are set against the fixed cell's loop, which is the faster one.
        for label, cell in ((name, fixed), (f"{name}, learnable", learnable)):
            taken = seconds(partial(scan, cell, supervised), inputs, 9)
            ratios = f"{loop_time / taken:>13.0f}{gru_time / taken:>10.1f}"
            print(f"{label:<26}{taken * 1e3:>9.1f}{ratios}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--device", default="cpu")
    main(parser.parse_args().device)
