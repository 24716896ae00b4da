"""train.py from a file with only the first five events, as spans and as instants.

python benchmarks/events.py FOLDER ... --sets whales piha

Class 0 must be the background. An instant is the middle of its event. Only what follows the fifth
event is scored. From --first-seed 100 on, for validation, the recording runs backwards.
"""

import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from recording_sets import Example, both_f1, print_scores
from recordings import quietly
from segmenters import in_parallel, parse_sets

from trg_torch.commands import train

WAYS = "Spans", "Instants", "Instants, with `--event-length`"


def trial(example: Example, seeds: range) -> np.ndarray:
    """(ways, 2)."""
    if seeds.start >= 100:
        example = replace(example, values=example.values[::-1], truth=example.truth[::-1])
    truth = example.open().truth
    starts, ends = (
        np.flatnonzero(np.diff(truth > 0, prepend=False, append=False))[:10].reshape(-1, 2).T
    )
    spans = pd.DataFrame({"start_frame": starts, "end_frame": ends - 1, "label": "event"})
    instants = pd.DataFrame({"position": (starts + ends) // 2})
    length = ["--event-length", int(np.median(ends - starts))]
    scored, figures = np.where(np.arange(len(truth)) < ends[-1], -1, truth), []
    for labels, flags in ((spans, []), (instants, []), (instants, length)):
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            labels.to_csv(folder / "marks.csv", index=False)
            given = ["--data", example.write(folder / "data"), "--label-file", folder / "marks.csv"]
            quietly(train.main, *given, "--output", folder / "run", *flags)
            classes = pd.read_csv(folder / "run/predictions.csv")["class"]
        predicted = (classes == "event").to_numpy(np.int64)
        figures.append(both_f1(predicted, scored))
    return np.array(figures)


if __name__ == "__main__":
    sets, seeds = parse_sets(__doc__)
    jobs = [(name, example, seeds) for name, examples in sets.items() for example in examples]
    results = {name: np.mean(runs, 0) for name, runs in in_parallel(trial, jobs).items()}
    columns = {
        way: {name: means[[i]] for name, means in results.items()} for i, way in enumerate(WAYS)
    }
    print_scores("Frame F1 / segment F1", columns)
