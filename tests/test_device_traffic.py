"""What crosses between the host and a device, counted on the stand-in."""

import gc
import weakref

import pytest
import stand_in_cuda
import torch
from plain import RULES, RunningMean, scenes

from trg_torch import TRG, LinearDynamicsCell
from trg_torch.graph.growth import Growth

pytestmark = pytest.mark.cuda
X, Y = (torch.tensor(part) for part in scenes(0, 3000)[:2])


@pytest.fixture
def blocks(monkeypatch):
    """Has an entry for each block that a graph takes."""
    taken, advance = [], Growth.advance
    monkeypatch.setattr(Growth, "advance", lambda *given: taken.append(1) or advance(*given))
    return taken


@pytest.mark.parametrize("features", [None, RunningMean()])
@pytest.mark.parametrize("rule", RULES)
def test_a_block_takes_one_upload_and_one_download(rule, features, blocks):
    model, x, y = TRG(3, rule, 0.5, sigma=1.0, features=features).cuda(), X.cuda(), Y.cuda()
    model.partial_fit(x[:1024], y[:1024])
    blocks.clear()
    with stand_in_cuda.counting() as traffic:
        model.partial_fit(x[1024:], y[1024:])
    # Besides the blocks, x and y come down and the scores go up.
    assert len(blocks) >= 2
    counts = traffic.to_device, traffic.to_host, traffic.syncs
    assert counts == (len(blocks) + 1, len(blocks) + 2, 0), traffic.calls


def test_the_cells_constants_are_not_read_back_until_they_change():
    model, other = TRG(3, "paper", 0.5).cuda().half(), TRG(3, "paper", 0.5, lam=0.05)
    with stand_in_cuda.counting() as traffic:
        model.predict_sequence(X[:1])
    assert traffic.to_host == traffic.syncs == 0, traffic.calls
    model.cell.load_state_dict(LinearDynamicsCell(lam=0.05).state_dict())
    assert torch.equal(model.partial_fit(X, Y).cpu(), other.partial_fit(X, Y))


def test_nothing_stays_on_the_device_after_cpu(monkeypatch):
    copies, cdist = [], torch.cdist
    monkeypatch.setattr(
        torch, "cdist", lambda a, b: copies.append(weakref.ref(b.untyped_storage())) or cdist(a, b)
    )
    model = TRG(3, features=RunningMean()).cuda()
    model.partial_fit(X, Y)
    assert copies[-1]() is not None
    model.cpu()
    gc.collect()
    assert not any(copy() for copy in copies)
    assert not any(tensor.is_cuda for tensor in model.state_dict().values())
