"""Generated recordings whose classes show only over time."""

import numpy as np
from sklearn.metrics import f1_score

SHORT = {"length": 900, "run": 150}


def activities(seed, length=2400, run=300, classes=3):
    """Rest, a slow swing and a fast one of the same size, in three noisy columns, and the truth."""
    rng = np.random.default_rng(seed)
    truth = (np.arange(length) // run + seed) % classes
    phase = np.cumsum(np.array([0.0, 0.25, 1.1, 2.3])[truth])
    swing = np.sin(phase[:, None] + np.array([0.0, 1.0, 2.5])) * (truth > 0)[:, None]
    return swing + rng.normal(0, 0.3, (length, 3)), truth


def pulses(seed, length=6000, events=15, size=30):
    """Short bursts of a fast swing at uneven places, on a drift in two columns, and the truth."""
    rng, truth = np.random.default_rng(seed), np.zeros(length, int)
    for start in (np.arange(events) + rng.uniform(0.1, 0.7, events)) * length / events:
        truth[int(start) : int(start) + size] = 1
    drift = np.sin(np.arange(length)[:, None] / [170, 410] + seed)
    burst = truth * np.sin(1.3 * np.arange(length))
    return drift + 1.5 * burst[:, None] + rng.normal(0, 0.3, (length, 2)), truth


def frame_f1(predicted, truth):
    return f1_score(truth, predicted, average="macro")


def few_labels(truth, per_class=2, seed=0):
    rng, labels = np.random.default_rng(seed), np.full(len(truth), -1)
    for label in np.unique(truth):
        labels[rng.choice(np.flatnonzero(truth == label), per_class, replace=False)] = label
    return labels


def count_runs(classes):
    return 1 + np.count_nonzero(classes[1:] != classes[:-1])


def write_recording(path, seed, labels=None, names=("rest", "slow", "fast"), **options):
    """A CSV file at 50 Hz. Returns the name of each row's class."""
    x, truth = activities(seed, **options)
    lines = ["seconds,x,y,z" + ",label" * (labels is not None)]
    given = few_labels(truth, labels, seed) if labels else np.full(len(truth), -1)
    for t, row in enumerate(x):
        fields = [f"{t / 50:.2f}", *(f"{value:.4f}" for value in row)]
        lines.append(",".join(fields + [[*names, ""][given[t]]] * (labels is not None)))
    with open(path, "w") as file:
        file.write("\n".join(lines) + "\n")
    return np.array(names)[truth]
