"""Generated recordings whose classes show only over time."""

import numpy as np


def activities(seed, length=2400, run=300, classes=3):
    """Rest, a slow swing and a fast one of the same size, in three noisy columns, and the truth."""
    rng = np.random.default_rng(seed)
    truth = (np.arange(length) // run + seed) % classes
    phase = np.cumsum(np.array([0.0, 0.25, 1.1, 2.3])[truth])
    swing = np.sin(phase[:, None] + np.array([0.0, 1.0, 2.5])) * (truth > 0)[:, None]
    return swing + rng.normal(0, 0.3, (length, 3)), truth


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
        cells = [f"{t / 50:.2f}", *(f"{value:.4f}" for value in row)]
        lines.append(",".join(cells + [[*names, ""][given[t]]] * (labels is not None)))
    with open(path, "w") as file:
        file.write("\n".join(lines) + "\n")
    return np.array(names)[truth]
