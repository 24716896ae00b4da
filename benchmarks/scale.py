"""Time and memory on long streams, generated lazily, and what a sharded block sends.

python benchmarks/scale.py
"""

from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import torch
from streams import video
from timing import peak_megabytes, print_machine, print_table, seconds
from torch import Tensor

from trg_datasets import DriftingClusters, MNISTVideo
from trg_torch import TRG, TemporalGraph
from trg_torch.graph.search.blocks import BLOCK, BlockSearch

CHUNK = 4000


def follow(
    model: TRG, chunks: Iterator[tuple[Tensor, Tensor]], marks: list[int]
) -> list[list[str]]:
    """A row at each mark, with the time per frame since the one before. Labels: 1 in 100."""
    rows, spent, since = [], 0.0, 0
    for x, targets in chunks:
        y = torch.where(torch.arange(len(x)) % 100 == 0, targets, -1)
        spent += seconds(partial(model.partial_fit, x.flatten(1), y))
        frames, nodes = model.graph.num_frames, model.graph.num_nodes
        if frames < marks[0]:
            continue
        peak = peak_megabytes()
        state = sum(part.nbytes for part in model.state_dict().values())
        rows.append(
            [
                f"{frames:,}",
                f"{nodes:,}",
                f"{spent / (frames - since) * 1e6:.1f}",
                f"{state / 1e6:.1f}",
                f"{state / nodes:,.0f}",
                f"{peak:.0f}",
            ]
        )
        spent, since = 0.0, frames
        if len(marks := marks[1:]) == 0:
            break
    return rows


def endless() -> list[list[str]]:
    chunks = DriftingClusters(100).chunks(CHUNK, endless=True)
    marks = [20_000, 100_000, 400_000, 700_000, 1_000_000]
    return follow(TRG(5, max_nodes=4000), chunks, marks)[1:]


def long_video() -> list[list[str]]:
    chunks = MNISTVideo(num_clips=5400).chunks(3240)
    return follow(TRG(10, epsilon=3.0), chunks, [3240, 32_400, 97_200, 324_000])[1:]


def sensor_log(width: int) -> list[list[str]]:
    """Eight hours at 50 Hz. Each minute is one of five noisy rhythms, and the first is at rest."""
    random = torch.Generator().manual_seed(0)
    level, swing, pace = torch.rand(3, 5, 6, generator=random)
    mixture = torch.linalg.qr(torch.randn(width, 6, generator=random)).Q.T

    def minutes() -> Iterator[tuple[Tensor, Tensor]]:
        kind, ticks = 0, torch.arange(3000)[:, None]
        while True:
            signal = 3 * level[kind] + kind * swing[kind] * (ticks * pace[kind]).sin()
            noise = (0.02 + 0.1 * kind) * torch.randn(signal.shape, generator=random)
            channel_noise = 0.01 * torch.randn(len(ticks), width, generator=random)
            yield (signal + noise) @ mixture + channel_noise, torch.full((len(ticks),), kind)
            kind = int(torch.randint(5, (), generator=random))

    return follow(TRG(5, max_nodes=4000), minutes(), [15_000, 144_000, 1_440_000])[1:]


def sharded_block() -> list[list[str]]:
    """The shortlists of the video's last block, as each of N ranks would find them."""
    x, graph = video("pixels").frames, TemporalGraph(3.0, neighbours=10)
    graph(x[:-BLOCK])
    view, rows = graph.view(), []
    reach = view.gap[:, -1].clip(graph.epsilon)
    for ranks in (1, 2, 4, 8):
        shard_nodes = view.positions[::ranks].copy()
        search = partial(
            BlockSearch().shortlist,
            x[-BLOCK:].numpy(),
            shard_nodes,
            10,
            graph.device,
            reach=reach[::ranks],
        )
        pairs = len(search().nodes)
        taken = min(seconds(search) for _ in range(3))
        sent = f"{8 * pairs / 1e3:.0f}"
        rows.append(
            [
                str(ranks),
                f"{len(shard_nodes):,}",
                f"{taken * 1e3:.0f}",
                f"{pairs / BLOCK:.1f}",
                sent,
            ]
        )
    return rows


if __name__ == "__main__":
    print_machine()
    growth = ["frames", "nodes", "µs a frame", "state, MB", "bytes a node", "process peak, MB"]
    block = ["ranks", "nodes a rank", "search, ms", "candidates a frame", "kB sent a rank"]
    for title, headings, job in (
        ("Endless clusters in 100 dimensions, max_nodes = 4,000", growth, endless),
        ("A sensor log of 6 values, max_nodes = 4,000", growth, partial(sensor_log, 6)),
        ("A sensor log of 60 values, max_nodes = 4,000", growth, partial(sensor_log, 60)),
        ("Ten times the video, pixels, ε = 3, no cap", growth, long_video),
        (f"One rank's part in a block of {BLOCK:,} frames", block, sharded_block),
    ):
        # A process of its own gives each its own peak.
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            print_table(title, headings, pool.submit(job).result())
