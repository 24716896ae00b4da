"""The diffusion rule beside GraphLearning, scikit-learn and River, on the same frames and labels.

Times cover fitting and labelling the 10,000 test digits. No method sees a test digit while it
fits. Each library gets the best of a few settings, chosen on validation digits.

python benchmarks/libraries.py [--features pixels] [--labels 30 320]
"""

import argparse
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial

import graphlearning
import numpy as np
import torch
from river import neighbors
from sklearn.semi_supervised import LabelSpreading
from streams import FEATURES, video
from timing import print_machine, print_table

from trg_datasets import MNISTVideo, choose_labels
from trg_torch import TRG

Predictor = Callable[[np.ndarray], np.ndarray]


def diffusion(x: np.ndarray, y: np.ndarray) -> Predictor:
    model = TRG(10)
    model.partial_fit(x, y)
    return lambda queries: model.predict(queries).numpy()


def nearest(queries: np.ndarray, x: np.ndarray, k: int) -> tuple[np.ndarray, np.ndarray]:
    parts = [
        torch.cdist(part, torch.from_numpy(x)).topk(k, largest=False)
        for part in torch.from_numpy(queries).split(1024)
    ]
    gaps, indices = (torch.cat(column).numpy() for column in zip(*parts, strict=True))
    return indices, gaps.astype(np.float64)


def poisson(x: np.ndarray, y: np.ndarray, k: int) -> Predictor:
    """GraphLearning labels only its own points, so a query takes its nearest frame's class."""
    weights = graphlearning.weightmatrix.knn(None, k, knn_data=nearest(x, x, k + 1))
    given = np.flatnonzero(y >= 0)
    classes = graphlearning.ssl.poisson(weights).fit_predict(given, y[given])
    return lambda queries: classes[nearest(queries, x, 1)[0][:, 0]]


def spreading(x: np.ndarray, y: np.ndarray, k: int) -> Predictor:
    model = LabelSpreading(kernel="knn", n_neighbors=k, alpha=0.99, max_iter=100, n_jobs=-1)
    return model.fit(x, y).predict


def river_knn(x: np.ndarray, y: np.ndarray, k: int) -> Predictor:
    """River has no use for unlabelled frames. Its window holds all the labelled ones."""
    engine = neighbors.LazySearch(window_size=int((y >= 0).sum()))
    model = neighbors.KNNClassifier(k, engine=engine)
    for frame, label in zip(x[y >= 0].tolist(), y[y >= 0].tolist(), strict=True):
        model.learn_one(dict(enumerate(frame)), label)
    return lambda queries: np.array(
        [model.predict_one(dict(enumerate(query))) for query in queries.tolist()]
    )


# A clip's 60 frames are near copies. With k = 100 or less the graph of frames falls apart, and
# GraphLearning's solver does not converge.
METHODS: dict[str, dict[str, Callable[[np.ndarray, np.ndarray], Predictor]]] = {
    "diffusion": {"defaults": diffusion},
    "GraphLearning, Poisson": {f"k = {k}": partial(poisson, k=k) for k in (200, 400)},
    "scikit-learn, LabelSpreading": {f"k = {k}": partial(spreading, k=k) for k in (200, 400)},
    "River, KNNClassifier": {f"k = {k}": partial(river_knn, k=k) for k in (1, 5)},
}


def compare(features: str, count: int) -> Iterator[list[str]]:
    stream = video(features)
    x, y = stream.frames.numpy(), choose_labels(stream.targets, count, seed=0).numpy()
    images, classes = MNISTVideo().validation()
    validation = FEATURES[features](images).numpy()
    diffusion(x[:2000], stream.targets[:2000].numpy())(validation)  # loads the kernels
    trg_time = None
    for name, settings in METHODS.items():
        trials = []
        for setting, fit in settings.items():
            start = time.perf_counter()
            predict = fit(x, y)
            taken = time.perf_counter() - start
            trials.append(
                ((predict(validation) == classes.numpy()).mean(), taken, setting, predict)
            )
        _, fit_time, setting, predict = max(trials, key=lambda trial: trial[0])
        # Predicting the validation digits did the lazy final solve, which must be on the clock.
        start = time.perf_counter()
        if name == "diffusion":
            predict, fit_time = diffusion(x, y), 0.0
        accuracy = stream.accuracy(predict(stream.queries.numpy()))
        taken = fit_time + time.perf_counter() - start
        trg_time = trg_time or taken
        yield [name, setting, f"{accuracy:.3f}", f"{taken:.2f}", f"{taken / trg_time:.1f}"]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--features", choices=list(FEATURES), default="gradients")
    parser.add_argument("--labels", type=int, nargs="+", default=[30, 320])
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    print_machine()
    for count in arguments.labels:
        print_table(
            f"{arguments.features}, {count} labels",
            ["", "setting", "accuracy", "seconds", "÷ diffusion"],
            compare(arguments.features, count),
        )
