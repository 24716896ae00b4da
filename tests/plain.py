"""The method as a plain float64 loop, and small streams, for the fast code to be held to."""

from collections import Counter

import numpy as np
import torch
from scipy.linalg import expm

RULES = ["diffusion", "paper", "reference"]


def scenes(seed, frames=600, width=4, classes=3, labelled=0.05, run=20, spread=0.5):
    """Runs of frames that wander near their class's centre: x, labels with -1, true classes."""
    rng = np.random.default_rng(seed)
    centres = 4 * rng.standard_normal((classes, width))
    truth = np.repeat(rng.integers(classes, size=frames // run + 1), run)[:frames]
    offsets = rng.standard_normal((frames, width))
    for t in range(1, frames):
        if t % run:
            offsets[t] = 0.8 * offsets[t - 1] + 0.6 * offsets[t]
    x = (centres[truth] + spread * offsets).astype(np.float32)
    return x, np.where(rng.random(frames) < labelled, truth, -1), truth


def same_state(one, other):
    a, b = (m if isinstance(m, dict) else m.state_dict() for m in (one, other))
    return a.keys() == b.keys() and all(torch.equal(a[key], b[key]) for key in a)


def plain_net(x, epsilon, adaptive=False):
    """The frames that became nodes, and the node of every frame."""
    x = np.asarray(x, np.float64)
    born, visits, path = [], [], []
    for t, frame in enumerate(x):
        gaps = np.linalg.norm(x[born] - frame, axis=1)
        radii = epsilon * (np.clip(np.sqrt(8 / np.array(visits)), 0.25, 1) if adaptive else 1)
        within = gaps <= radii
        if path and within[path[-1]]:
            node = path[-1]
        elif within.any():
            node = int(np.argmin(np.where(within, gaps, np.inf)))
        else:
            node = len(born)
            born.append(t)
            visits.append(0)
        visits[node] += 1
        path.append(node)
    return born, path


def nearest_others(nodes, node, count):
    gaps = np.linalg.norm(nodes - nodes[node], axis=1)
    return [(j, gaps[j]) for j in np.argsort(gaps, kind="stable") if j != node][:count]


def plain_paper(x, y, classes, *, roots, tau, lam, eta, gamma, rho, epsilon, sigma):
    """The paper's rule: midpoint predictions and final node values."""
    x = np.asarray(x, np.float64)
    order = len(roots)
    companion = np.eye(order, k=1)
    companion[-1] = -np.poly(roots).real[:0:-1]
    inlet = np.eye(order)[-1] * (-1) ** (order // 2 + 1)
    step, half = expm(companion * tau), expm(companion * tau / 2)
    born, path = plain_net(x, epsilon)

    f = np.zeros((order, classes))
    values, targets, counts, outputs = [], [], [], []
    for t, node in enumerate(path):
        m = (half @ f)[0]
        outputs.append(m)
        if node == len(values):
            values.append(f[0])
            targets.append([])
            counts.append(Counter())
        error = m - np.eye(classes)[y[t]] if y[t] >= 0 else np.zeros(classes)
        if t:
            counts[node][path[t - 1]] += 1
        for j, count in counts[node].items():
            error = error + eta * count / max(counts[node].values()) * (m - values[j])
        for j, gap in nearest_others(x[born[: len(values)]], node, rho):
            error = error + gamma / rho * np.exp(-(gap**2) / (2 * sigma**2)) * (m - values[j])
        b = np.sqrt(1 + np.sum((x[t] - x[t - 1]) ** 2) / tau**2) if t else 1
        f = step @ f + np.outer(half @ inlet, error) / (lam * b)
        if y[t] >= 0:
            targets[node].append(np.eye(classes)[y[t]])
        values[node] = np.mean(targets[node], axis=0) if targets[node] else f[0]
    return np.array(outputs), np.array(values)


class RunningMean(torch.nn.Module):
    """Features with a state: a smoothing over the last three frames."""

    def forward(self, x):
        return self.advance(x, None)[0]

    def advance(self, x, state):
        x = x.nan_to_num() if getattr(self, "accepts_missing", False) else x
        before = x.new_zeros(2, x.shape[1]) if state is None else state["recent"]
        joined = torch.cat([before, x])
        recent = x[-2:] if len(x) > 1 else joined[-2:]
        return (joined[:-2] + joined[1:-1] + joined[2:]) * 0.375, {"recent": recent}
