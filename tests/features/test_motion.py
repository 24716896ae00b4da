import numpy as np
import pytest
import torch

from trg_torch.features.images import Gradients
from trg_torch.features.motion import Motion

MOVEMENTS = ["still", "left", "right", "up", "down", "grow", "shrink", "fast right"]


def clip(movement, generator, noise):
    """Nine pictures of a disc before a patterned wall. The middle ones of all look alike."""
    y, x = np.mgrid[:48, :64]
    wall = 0.3 + 0.1 * np.sin(x / 3) * np.cos(y / 5)
    steps = {"left": (-1, 0, 0), "right": (1, 0, 0), "up": (0, -1, 0), "down": (0, 1, 0)}
    steps |= {"grow": (0, 0, 0.6), "shrink": (0, 0, -0.6), "fast right": (4, 0, 0)}
    middle = generator.uniform((26, 18, 7), (38, 30, 8))
    pictures = []
    for time in range(-4, 5):
        across, down, radius = middle + time * np.array(steps.get(movement, (0, 0, 0)))
        disc = np.clip(radius - np.hypot(x - across, y - down), 0, 1)
        flicker = generator.normal(0, noise)
        pictures.append(wall + disc * (0.9 - wall) + flicker + generator.normal(0, noise, x.shape))
    return torch.tensor(np.array(pictures), dtype=torch.float32)


def accuracy(features, noise):
    """Of the nearest of one example a movement, on the middle pictures of new clips."""
    generator = np.random.default_rng(0)
    rounds = [[features(clip(m, generator, noise))[4] for m in MOVEMENTS] for _ in range(7)]
    known, *others = map(torch.stack, rounds)
    predicted = torch.stack([torch.cdist(vectors, known).argmin(1) for vectors in others])
    return (predicted == torch.arange(len(MOVEMENTS))).float().mean()


@pytest.mark.parametrize("noise", [0, 0.02, 0.05])
def test_movements_are_told_apart_where_single_pictures_cannot(noise):
    assert accuracy(Motion(), noise) >= 0.9
    assert accuracy(Gradients(normalize=False), noise) < 0.35


@pytest.mark.parametrize("noise", [0, 0.02, 0.1])
def test_noise_and_flicker_are_stillness(noise):
    assert Motion()(clip("still", np.random.default_rng(0), noise)).norm(dim=1).max() < 0.1


def test_the_directions_are_those_of_the_movement():
    for plane, movement in enumerate(["right", "down", "left", "up"]):
        vector = Motion()(clip(movement, np.random.default_rng(0), 0))[4]
        assert vector[288:320].reshape(4, 8).square().sum(0)[:4].argmax() == plane


@pytest.mark.parametrize("normalize", [True, False])
@pytest.mark.parametrize("device", ["cpu", pytest.param("cuda", marks=pytest.mark.cuda)])
def test_any_cutting_gives_the_same_bits(normalize, device):
    generator = np.random.default_rng(0)
    grey = torch.cat([clip(movement, generator, 0.02) for movement in MOVEMENTS])
    pictures = (255 * grey.clamp(0, 1)).byte()[:, None].expand(-1, 3, -1, -1).to(device)
    motion = Motion(**Motion(normalize=normalize).settings()).to(device)
    state, pieces = None, []
    for piece in pictures.split([0, 1, 1, 7, 0, 30, 33]):
        before = state and state["picture"].clone()
        vectors, after = motion.advance(piece, state)
        assert state is None or torch.equal(state["picture"], before)
        state = after
        pieces.append(vectors)
    assert torch.equal(torch.cat(pieces), motion(pictures))
    with pytest.raises(ValueError, match="another shape"):
        motion.advance(pictures[:, :, :20], state)
