import pytest
import torch
from lightning.pytorch import Callback, Trainer
from lightning.pytorch.callbacks import ModelCheckpoint
from lightning.pytorch.loggers import CSVLogger
from torch.utils.data import DataLoader, TensorDataset

from trg_torch import TRG
from trg_torch.lightning import StreamDataModule, TRGModule

pytestmark = pytest.mark.filterwarnings(
    "ignore::lightning.pytorch.utilities.warnings.PossibleUserWarning",
    "ignore::FutureWarning",
    "ignore:Be aware that when using `ckpt_path`",
)

TARGETS = torch.arange(230) // 40 % 2
X = torch.randn(230, 3, generator=torch.Generator().manual_seed(0)) + 6 * TARGETS[:, None]
Y = TARGETS.where(torch.arange(230) % 25 == 0, -1)


def new_model():
    return TRG(2, epsilon=1.0, sigma=1.0)


def by_hand(epochs):
    model = new_model()
    model.partial_fit(X.repeat(epochs, 1), Y.repeat(epochs))
    return model


def assert_same(model, expected):
    assert model.graph.num_frames == expected.graph.num_frames
    assert torch.equal(model.graph.temporal_edges, expected.graph.temporal_edges)
    assert torch.equal(model.values, expected.values)


@pytest.fixture
def trainer(tmp_path):
    def make(**options):
        quiet = {"logger": False, "enable_progress_bar": False, "enable_model_summary": False}
        return Trainer(**{"accelerator": "cpu", "default_root_dir": tmp_path, **quiet, **options})

    return make


def stream(chunk_size=50, **held_out):
    return StreamDataModule(X, Y, chunk_size=chunk_size, **held_out)


def test_a_plain_checkpoint_saves_and_loads(trainer):
    saver = ModelCheckpoint()
    fitted = trainer(max_epochs=2, callbacks=[saver], enable_progress_bar=True)
    fitted.fit(TRGModule(new_model()), stream())
    assert fitted.global_step == 10
    assert torch.load(saver.best_model_path, weights_only=True)["global_step"] == 10
    assert_same(TRG.load(saver.best_model_path), by_hand(2))


@pytest.mark.parametrize("validation", [None, (X, TARGETS)], ids=["alone", "validated"])
def test_resuming_from_any_step_neither_replays_nor_skips(trainer, tmp_path, validation):
    saver = ModelCheckpoint(tmp_path / "steps", every_n_train_steps=1, save_top_k=-1)
    trainer(max_epochs=2, callbacks=[saver]).fit(TRGModule(new_model()), stream())
    paths, expected = sorted((tmp_path / "steps").iterdir()), by_hand(3)
    assert len(paths) == 10
    for path, chunk_size in zip(paths, [50, 17, 200, 50, 50] * 2, strict=True):
        module, data = TRGModule(new_model()), stream(chunk_size, validation=validation)
        trainer(max_epochs=3, enable_checkpointing=False).fit(module, data, ckpt_path=path)
        assert_same(module.model, expected)


@pytest.mark.parametrize("steps", [3, 5, 7])
def test_resuming_after_an_early_stop_finishes_the_epoch(trainer, steps):
    saver = ModelCheckpoint()
    trainer(max_steps=steps, callbacks=[saver]).fit(TRGModule(new_model()), stream())
    module = TRGModule(new_model())
    again = trainer(max_epochs=2, enable_checkpointing=False)
    again.fit(module, stream(), ckpt_path=saver.best_model_path)
    assert_same(module.model, by_hand(2))


@pytest.mark.parametrize("hook", ["on_train_batch_start", "on_before_backward"])
def test_resuming_after_a_failure_inside_the_last_step(trainer, tmp_path, hook):
    def fail(self, fitting, *_):
        if fitting.global_step == 4:
            raise OSError

    failing = trainer(max_epochs=2, callbacks=[type("Fail", (Callback,), {hook: fail})()])
    with pytest.raises(OSError):  # noqa: PT011
        failing.fit(TRGModule(new_model()), stream())
    failing.save_checkpoint(tmp_path / "failed.ckpt")
    module = TRGModule(new_model())
    trainer(max_epochs=2).fit(module, stream(), ckpt_path=tmp_path / "failed.ckpt")
    assert_same(module.model, by_hand(2))


def test_a_trained_model_starts_a_new_stream_at_its_first_frame_unless_it_resumes(trainer):
    for resume, rest in ((False, slice(None)), (True, slice(70, None))):
        model, expected = new_model(), new_model()
        for learner in (model, expected):
            learner.partial_fit(X[:70], Y[:70])
        expected.partial_fit(X[rest], Y[rest])
        fitting = trainer(max_epochs=1, enable_checkpointing=False)
        fitting.fit(TRGModule(model, resume=resume), stream())
        assert_same(model, expected)


def test_a_checkpoint_refuses_another_stream(trainer):
    saver = ModelCheckpoint()
    trainer(max_steps=2, callbacks=[saver]).fit(TRGModule(new_model()), stream())
    with pytest.raises(ValueError, match="stream of 230 frames"):
        trainer(max_epochs=1, enable_checkpointing=False).fit(
            TRGModule(new_model()), StreamDataModule(X[:99]), ckpt_path=saver.best_model_path
        )


def test_other_sources_work_in_order_and_a_shuffled_one_is_refused(trainer):
    pairs = TensorDataset(X, Y)
    for source in (
        DataLoader(pairs, batch_size=64),
        StreamDataModule(TensorDataset(X, TARGETS), Y),
        StreamDataModule(X.numpy(), Y.tolist()),
    ):
        module = TRGModule(new_model())
        trainer(max_epochs=1, enable_checkpointing=False).fit(module, source)
        assert_same(module.model, by_hand(1))
    with pytest.raises(ValueError, match="RandomSampler"):
        trainer(max_epochs=1).fit(TRGModule(new_model()), DataLoader(pairs, 64, shuffle=True))


def test_metrics_reach_the_logger(trainer, tmp_path):
    points = torch.arange(230).clamp(max=100)
    targets = TARGETS.where(points < 100, 1 - TARGETS)
    module, data = (
        TRGModule(new_model()),
        stream(validation=(X, targets), test=(X, targets, points)),
    )
    fitted = trainer(max_epochs=1, logger=CSVLogger(tmp_path), log_every_n_steps=1)
    fitted.fit(module, data)
    assert fitted.callback_metrics["frames"] == 230
    assert fitted.callback_metrics["val_accuracy"].item() == pytest.approx(100 / 230)
    (tested,) = fitted.test(module, data, verbose=False)
    right = (module.model.classify(module.model.predict_sequence(X)) == targets).double()
    averaged = (right[:100].sum() + right[100:].mean()) / 101
    assert tested["test_averaged_accuracy"] == pytest.approx(averaged.item())
    assert_same(module.model, by_hand(1))
    assert "online_label_accuracy" in next(tmp_path.rglob("metrics.csv")).read_text()


@pytest.mark.cuda
def test_a_gpu_gives_the_same_model(trainer):
    module = TRGModule(new_model())
    trainer(max_epochs=1, accelerator="cuda", devices=1).fit(module, stream())
    assert_same(module.model.cpu(), by_hand(1))
