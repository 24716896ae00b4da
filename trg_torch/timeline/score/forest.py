"""Extremely randomised trees on the features of all scales."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from trg_torch.kernels import kernel
from trg_torch.kernels.parallel import map_in_threads
from trg_torch.timeline.describe.description import Description
from trg_torch.timeline.score.interface import Examples, unchecked

_EXAMPLES = 1500
_STEPS_AT_A_TIME = 512


@dataclass(eq=False)
class Forest:
    """A scorer. scikit-learn grows the trees, and plain arrays keep them, as a checkpoint can.

    Attributes:
        roots: (trees,) the first node of each.
        splits: (nodes, 4) the scale and column that a node tests, and its children; -1 in a leaf.
        thresholds: (nodes,) up to which the first child is taken.
        shares: (nodes, C).
    """

    roots: np.ndarray
    splits: np.ndarray
    thresholds: np.ndarray
    shares: np.ndarray

    @classmethod
    def fit(cls, description: Description, examples: Examples, size: int) -> Forest:
        from sklearn.tree import ExtraTreeRegressor

        examples = examples.thinned(_EXAMPLES)
        features, targets = np.asfortranarray(description.gather(examples.steps)), examples.targets
        # On one-hot targets, the squared error is Gini's impurity.
        grower = ExtraTreeRegressor(max_features="sqrt", random_state=np.random.RandomState(0))
        with unchecked():
            trees = [
                grower.fit(features, targets, examples.weights, check_input=False).tree_
                for _ in range(size)
            ]
        sizes = [tree.node_count for tree in trees]
        roots = np.cumsum([0, *sizes[:-1]])
        feature, left, right, thresholds, shares = (
            np.concatenate([getattr(tree, name) for tree in trees])
            for name in ("feature", "children_left", "children_right", "threshold", "value")
        )
        firsts = np.cumsum([0, *(scale.features.shape[1] for scale in description.scales)])
        scale, root = np.searchsorted(firsts, feature, side="right") - 1, np.repeat(roots, sizes)
        splits = np.column_stack([scale, feature - firsts[scale], root + left, root + right])
        splits[left < 0] = -1
        return cls(
            roots, splits.astype(np.int32), thresholds, (shares[..., 0] / size).astype(np.float32)
        )

    def __call__(self, description: Description, steps: np.ndarray) -> np.ndarray:
        shares = np.zeros((len(steps), self.shares.shape[1]), np.float32)
        # Few labels make trees that test few of the features, and only those are gathered.
        keys, place = np.unique(self.splits[:, 0] << 16 | self.splits[:, 1], return_inverse=True)
        tests = np.column_stack([place, self.splits[:, 2:]])
        firsts = np.searchsorted(keys >> 16, np.arange(len(description.scales) + 1))

        def descend(rows: slice) -> None:
            tested = np.empty((len(steps[rows]), len(keys)), np.float32)
            for scale, first, last in zip(description.scales, firsts, firsts[1:], strict=False):
                columns = keys[first:last] & 0xFFFF
                _gather(scale.features, scale.rows[steps[rows]], columns, tested, first)
            _descend(tested, self.roots, tests, self.thresholds, self.shares, shares[rows])

        starts = range(0, len(steps), _STEPS_AT_A_TIME)
        map_in_threads(descend, [slice(first, first + _STEPS_AT_A_TIME) for first in starts])
        return shares


@kernel(allocates=False)
def _gather(
    features: np.ndarray, rows: np.ndarray, columns: np.ndarray, out: np.ndarray, first: int
) -> None:
    for i in range(len(rows)):
        for j in range(len(columns)):
            out[i, first + j] = features[rows[i], columns[j]]


@kernel(allocates=False)
def _descend(
    features: np.ndarray,
    roots: np.ndarray,
    tests: np.ndarray,
    thresholds: np.ndarray,
    shares: np.ndarray,
    out: np.ndarray,
) -> None:
    for row in range(len(features)):
        for root in roots:
            node = root
            while tests[node, 1] >= 0:
                node = tests[node, 1 + (features[row, tests[node, 0]] > thresholds[node])]
            for c in range(out.shape[1]):
                out[row, c] += shares[node, c]
