"""Choose the segmenter's main constants on nine sets, and score the tenth with them.

python benchmarks/constants.py FOLDER [SET ...]
"""

from contextlib import ExitStack
from itertools import product
from unittest.mock import patch

import numpy as np
from recording_sets import draw_labels
from segmenters import VALIDATION_SEEDS, Case, cases_by_set
from timing import print_machine, print_table

from trg_torch.timeline.decoding import segments
from trg_torch.timeline.graphs import evidence

# Each at half its value, as shipped and doubled.
CONSTANTS = (evidence, "MARGIN_WEIGHT"), (segments, "CHANGE_COST"), (segments, "FIRST_LOOK")
SETTINGS = list(product(*([getattr(*own) * f for f in (0.5, 1, 2)] for own in CONSTANTS)))
SHIPPED = len(SETTINGS) // 2


def scores(case: Case, seed: int) -> list[tuple[float, float]]:
    positions, found = draw_labels(case.truth, seed), []
    for setting in SETTINGS:
        with ExitStack() as patches:
            for constant, value in zip(CONSTANTS, setting, strict=True):
                patches.enter_context(patch.object(*constant, value))
            case.label(positions)
            found.append(case.scores())
    return found


def shown(pair: np.ndarray) -> str:
    return f"{pair[0]:.3f} / {pair[1]:.2f}"


if __name__ == "__main__":
    print_machine()
    by_set = {
        name: np.mean([scores(case, seed) for case in cases for seed in VALIDATION_SEEDS], 0)
        for name, cases in cases_by_set(__doc__)
    }
    table = np.array(list(by_set.values()))  # (sets, settings, 2)
    merit = table @ [1, 0.25]  # accuracy varies about a quarter as much as F1
    chosen = (merit.sum(0) - merit).argmax(1)
    left_out = table[np.arange(len(table)), chosen]
    rows = [
        [name, ", ".join(f"{v:g}" for v in SETTINGS[best]), shown(own), shown(row[SHIPPED])]
        for name, best, own, row in zip(by_set, chosen, left_out, table, strict=True)
    ]
    print_table(
        "Accuracy / F1 on validation labels",
        ["Left out", ", ".join(name for _, name in CONSTANTS), "So chosen", "As shipped"],
        [*rows, ["mean", "", shown(left_out.mean(0)), shown(table[:, SHIPPED].mean(0))]],
    )
    means = table.mean(0)
    print(f"\nOver all settings, the mean runs from {shown(means.min(0))} to {shown(means.max(0))}")
