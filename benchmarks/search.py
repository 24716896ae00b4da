"""Fitting the video beside torch.cdist and faiss, in one call and one frame at a time.

python benchmarks/search.py [--device cuda]
"""

import argparse
import copy
from functools import partial

import faiss
import numpy as np
import torch
from streams import video
from timing import best_times, print_machine, print_table, seconds
from torch import Tensor

from trg_datasets import choose_labels
from trg_torch import TRG

EPSILON = 3.0


def fit(x: Tensor, y: Tensor, rule: str, scale: float | str) -> TRG:
    model = TRG(10, rule, scale, sigma=scale).to(x.device)
    model.partial_fit(x, y)
    assert len(model.values)  # makes diffusion do its final solve
    return model


def cdist_pass(x: Tensor, nodes: Tensor) -> None:
    for part in x.split(2048):
        torch.cdist(part, nodes)


def faiss_loop(x: np.ndarray) -> None:
    """The ε-net alone, with one query a frame: no neighbours, no edges, no rule."""
    index = faiss.IndexFlatL2(x.shape[1])
    for frame in x[:, None]:
        if not index.ntotal or index.search(frame, 1)[0][0, 0] > EPSILON**2:
            index.add(frame)


def whole_video(x: Tensor, y: Tensor) -> None:
    nodes = fit(x, y, "paper", EPSILON).graph.nodes
    times = best_times(
        {
            "paper rule, whole fit": partial(fit, x, y, "paper", EPSILON),
            "chunked torch.cdist against the final nodes": partial(cdist_pass, x, nodes),
        }
    )
    times["frame-by-frame loop on faiss (CPU)"] = seconds(partial(faiss_loop, x.cpu().numpy()))
    fit_time = times["paper rule, whole fit"]
    print_table(
        f"{len(x):,} frames of pixels, ε = 3, {len(nodes):,} nodes",
        ["", "seconds", "fit ÷ this", "this ÷ fit"],
        (
            [name, f"{t:.2f}", f"{fit_time / t:.3f}", f"{t / fit_time:.1f}"]
            for name, t in times.items()
        ),
    )


def rules(streams: dict[str, Tensor], targets: Tensor) -> None:
    rows = []
    for name, x in streams.items():
        for count in (30, len(x)):
            y = choose_labels(targets, count, seed=0)
            jobs = {rule: partial(fit, x, y, rule, "auto") for rule in ("paper", "diffusion")}
            paper, diffusion = best_times(jobs, 5).values()
            rows.append([name, count, *(f"{t:.2f}" for t in (paper, diffusion, diffusion / paper))])
    print_table(
        'Seconds to fit, ε = "auto", the final solve included and the features not',
        ["features", "labels", "paper", "diffusion", "ratio"],
        rows,
    )


def single_frames(x: Tensor, y: Tensor, frames: int = 1500) -> None:
    scout = TRG(10, "paper", EPSILON).graph
    start = int((scout(x) == 8000).nonzero()[0])
    x, y = x[: start + frames], y[: start + frames]
    index = faiss.IndexFlatL2(x.shape[1])
    index.add(scout.nodes[:8000].numpy())
    queries = x[start:, None].cpu().numpy()
    times = {"faiss, one query (CPU)": [seconds(partial(index.search, q, 1)) for q in queries]}
    for rule in ("diffusion", "paper", "reference"):
        model = fit(x[:start], y[:start], rule, EPSILON)
        copy.deepcopy(model).partial_fit(x[start : start + 1])
        steps = zip(x[start:, None], y[start:, None], strict=True)
        times[rule] = [seconds(partial(model.partial_fit, *step)) for step in steps]
    base = np.median(times["faiss, one query (CPU)"])
    print_table(
        f"Microseconds for one frame, over {len(queries):,} frames from 8,000 nodes of 784 values",
        ["", "median", "99th percentile", "slowest", "median ÷ faiss"],
        (
            [
                name,
                *(f"{value * 1e6:,.0f}" for value in np.percentile(latencies, [50, 99, 100])),
                f"{np.median(latencies) / base:.2f}",
            ]
            for name, latencies in times.items()
        ),
    )


def main(device: str) -> None:
    print_machine()
    streams = {name: video(name) for name in ("pixels", "gradients")}
    frames = {name: stream.frames.to(device) for name, stream in streams.items()}
    targets = streams["pixels"].targets
    labels = choose_labels(targets, 320, seed=0)
    whole_video(frames["pixels"], labels)
    rules(frames, targets)
    single_frames(frames["pixels"], labels)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--device", default="cpu")
    main(parser.parse_args().device)
