"""What torch expects of any module, for the cell and the layer."""

import copy
import pickle
from functools import partial

import pytest
import torch
import torch.distributed as dist
from torch import nn
from torch.testing import assert_close

from trg_torch import LinearDynamics, LinearDynamicsCell

CELL = partial(LinearDynamicsCell, (-0.01 + 1j, -0.01 - 1j), 1.0, -1000.0)
BUILDERS = {
    "fixed": CELL,
    "learnable": partial(CELL, learnable=True),
    "per channel": partial(CELL, learnable=True, channels=4),
    "layer": partial(LinearDynamics, 4, 3, bidirectional=True),
}


class Model(nn.Module):
    def __init__(self, build):
        super().__init__()
        self.front, self.part = nn.Linear(3, 4), build()

    def forward(self, x):
        return getattr(self.part, "scan", self.part)(self.front(x))[0]


def reset(model):
    torch.manual_seed(0)
    for module in model.modules():
        getattr(module, "reset_parameters", lambda: None)()
    return model


@pytest.fixture(params=BUILDERS.values(), ids=BUILDERS)
def build(request):
    return request.param


@pytest.fixture
def empty_is_nan(monkeypatch):
    def filled(like, **options):
        return torch.full_like(like, torch.nan if like.is_floating_point() else 0, **options)

    monkeypatch.setattr(torch, "empty_like", filled)


@pytest.mark.usefixtures("empty_is_nan")
@pytest.mark.parametrize("built_there", [True, False])
def test_from_the_meta_device(build, built_there):
    with torch.device("meta" if built_there else "cpu"):
        model = Model(build)
    model = (model if built_there else model.to("meta")).to_empty(device="cpu")
    expected = reset(Model(build))
    if isinstance(model.part, LinearDynamicsCell):  # which needs no reset
        assert_close(model.part.state_dict(), expected.part.state_dict(), rtol=0, atol=0)
    assert_close(reset(model).state_dict(), expected.state_dict(), rtol=0, atol=0)


def test_reset_undoes_training_and_loading():
    fixed, learnable = CELL(), CELL(learnable=True)
    fixed.load_state_dict(LinearDynamicsCell(channels=3).state_dict())
    other = LinearDynamicsCell((-1, -2), learnable=True, stable_loop=False)
    learnable.load_state_dict(other.state_dict())
    for cell in (fixed, learnable):
        cell.reset_parameters()
        assert_close(cell.discrete(), CELL().discrete(), rtol=1e-12, atol=1e-15)
    learnable.learned.log_lam.data -= 9
    assert abs(learnable.lam) > 1  # the bound holds again


def test_shared_memory_and_doubles(build):
    assert all(value.is_shared() for value in build().share_memory().state_dict().values())
    assert {value.dtype for value in build().double().parameters()} <= {torch.float64}


@pytest.fixture(scope="module")
def mesh(tmp_path_factory):
    store = dist.FileStore(str(tmp_path_factory.mktemp("ranks") / "store"), 1)
    dist.init_process_group("gloo", store=store, rank=0, world_size=1)
    yield dist.init_device_mesh("cpu", (1,))
    dist.destroy_process_group()


def train(model, optimizer, steps=2):
    x = torch.randn(2, 9, 3, generator=torch.Generator().manual_seed(0))
    for _ in range(steps):
        optimizer.zero_grad()
        model(x).sin().sum().backward()
        nn.utils.clip_grad_norm_(model.parameters(), 0.1)
        optimizer.step()
    return model(x)


@pytest.mark.filterwarnings("ignore:DTensor random operators", "ignore:FSDP2-wrapped")
def test_fully_shard_trains_as_one_process_does(build, mesh):
    from torch.distributed.fsdp import fully_shard

    with torch.device("meta"):
        sharded = Model(build)
    reset(fully_shard(sharded, mesh=mesh).to_empty(device="cpu"))
    plain = Model(build)
    plain.load_state_dict(
        {
            name: getattr(value, "full_tensor", value.clone)()
            for name, value in sharded.state_dict().items()
        }
    )
    assert_close(*(train(m, torch.optim.SGD(m.parameters(), 1.0)) for m in (sharded, plain)))


def test_one_exported_program_of_torchs_operators_serves_every_length():
    layer, free = LinearDynamics(3, 2), {1: torch.export.Dim("steps", max=200)}
    program = torch.export.export(layer, (torch.randn(2, 50, 3),), dynamic_shapes=[free])
    assert not any("trg_torch" in str(node.target) for node in program.graph.nodes)
    exported = program.module()
    for steps in (1, 32, 65, 200):
        x = torch.randn(2, steps, 3)
        assert_close(exported(x), layer(x))


def as_released(cell):
    """With the float64 scalars of version 0.3, and without what was added since."""
    learned = cell.learned
    for name, value in list(learned.named_parameters()):
        setattr(learned, name, nn.Parameter(value.double().squeeze(-1) + 1e-9))
    return cell


def test_a_released_checkpoint_resumes_with_its_optimizer():
    old, new = Model(lambda: as_released(CELL(learnable=True))), Model(BUILDERS["learnable"])
    old.part.learned.remainder.zero_()
    optimizers = [torch.optim.Adam(model.parameters(), 0.1) for model in (old, new)]
    train(old, optimizers[0])
    saved = old.state_dict()
    del saved["part.learned.remainder"]
    new.load_state_dict(saved)
    optimizers[1].load_state_dict(copy.deepcopy(optimizers[0].state_dict()))
    assert_close(new.part.discrete(), old.part.discrete(), rtol=0, atol=0)
    assert_close(train(new, optimizers[1]), train(old, optimizers[0]))


def test_a_cell_that_a_release_pickled_works():
    old = as_released(CELL(learnable=True))
    del old._initial, old.learned._initial, old.learned.remainder
    cell = pickle.loads(pickle.dumps(old))
    cell.reset_parameters()
    assert_close(cell.discrete(), CELL().discrete(), rtol=1e-5, atol=1e-7)
