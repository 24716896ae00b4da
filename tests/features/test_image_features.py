import numpy as np
import pytest
import torch
from scipy import ndimage
from torch import nn

from trg_datasets import load_mnist
from trg_torch.features.images import Gradients, Pixels

every_module = pytest.mark.parametrize(
    "module", [Pixels(), Gradients(), Gradients(normalize=False)], ids=repr
)


@pytest.fixture(scope="module")
def digits():
    return load_mnist("train")[0][:300]


def noise(*shape):
    return torch.rand(shape, generator=torch.Generator().manual_seed(0))


def test_gradients_match_a_plain_loop():
    image = noise(12, 18).double().numpy()
    right, down = (ndimage.sobel(image, axis, mode="nearest") for axis in (1, 0))
    plane_at = [0, 4, 1, 6, 2, 7, 3, 5]  # at 0°, 45°, ... from the right towards the bottom
    pooled = np.zeros((8, 6, 6))
    for (y, x), gradient in np.ndenumerate(right + 1j * down):
        sector, angle = divmod(np.angle(gradient), np.pi / 4)
        rows, columns = (y + 0.5) / 2 - np.arange(0.5, 6), (x + 0.5) / 3 - np.arange(0.5, 6)
        weights = abs(gradient) * np.exp(-2 * (rows[:, None] ** 2 + columns**2))
        pooled[plane_at[int(sector) % 8]] += np.sin(np.pi / 4 - angle) * weights
        pooled[plane_at[int(sector + 1) % 8]] += np.sin(angle) * weights
    expected = np.sqrt(pooled / pooled.sum()).ravel()
    np.testing.assert_allclose(Gradients(normalize=False)(image[None])[0], expected, atol=2e-3)


@pytest.mark.parametrize(
    ("matrix", "offset"),
    [([[1, 0], [0, 1]], (4, -5)), ([[1, 0], [0.3, 1]], (0, -7)), ([[0.7, 0], [0, 0.7]], (7, 7))],
    ids=["shift", "slant", "size"],
)
def test_normalisation_undoes_a_change_of_pose(digits, matrix, offset):
    images = np.pad(digits[:40].numpy() / 255, ((0, 0), (10, 10), (10, 10)))
    moved = np.stack(
        [ndimage.affine_transform(i, np.array(matrix), offset, order=1) for i in images]
    )
    on, off = (
        (module(images) - module(moved)).norm(dim=1).median()
        for module in (Gradients(), Gradients(normalize=False))
    )
    assert on < min(0.15, off / 2)


def test_gradients_separate_digits_better_than_pixels():
    images, labels = load_mnist("train")
    pixels, gradients = (
        (labels[torch.cdist(rows[540:], rows[:540]).argmin(1)] == labels[540:]).float().mean()
        for rows in (Pixels()(images), Gradients()(images))
    )
    assert gradients > max(0.95, pixels + 0.08)


@every_module
def test_every_layout_gives_the_same_features(module, digits):
    floats = digits / 255
    expected = module(floats)
    strided = floats.mT.contiguous().mT
    for images in (
        digits,
        digits.numpy(),
        floats[:, None],
        floats.flatten(1),
        floats.double(),
        strided,
    ):
        torch.testing.assert_close(module(images), expected, rtol=0, atol=0)


def test_colour_is_kept_by_pixels_and_greyed_by_gradients(digits):
    colour = digits[:, None].expand(-1, 3, -1, -1)
    assert torch.equal(Pixels()(colour), (digits.flatten(1) / 255).repeat(1, 3))
    torch.testing.assert_close(Gradients()(colour), Gradients()(digits), atol=2e-3, rtol=0)


@every_module
@pytest.mark.parametrize("size", [1, 7, 130])
def test_the_batch_size_changes_no_bit(module, digits, size):
    for images in (digits, noise(20, 3, 61, 75)):
        assert torch.equal(torch.cat([module(part) for part in images.split(size)]), module(images))


@pytest.mark.parametrize("normalize", [True, False])
@pytest.mark.parametrize("shape", [(1, 1), (1, 9), (5, 3), (28, 28), (300, 2), (240, 320)])
def test_any_size_and_degenerate_images_give_finite_rows(normalize, shape):
    images = torch.zeros(4, *shape)
    images[1], images[2, 0, 0], images[3] = 1, 1, noise(*shape)
    lengths = Gradients(normalize=normalize)(images).norm(dim=1)
    assert lengths[0] == 0
    assert ((lengths == 0) | ((lengths - 1).abs() < 1e-5)).all()
    assert shape == (1, 1) or lengths[3] > 0


@pytest.mark.parametrize("normalize", [True, False])
@pytest.mark.parametrize("value", [torch.nan, torch.inf])
def test_a_bad_pixel_shows_in_its_own_row_only(normalize, value):
    images = noise(3, 28, 28)
    images[1, 0, 0] = value
    assert Gradients(normalize=normalize)(images).isfinite().all(1).tolist() == [True, False, True]


@every_module
def test_empty_batches_keep_their_width(module, digits):
    for empty in (digits[:0], digits.flatten(1)[:0]):
        assert module(empty).shape == (0, module(digits[:1]).shape[1])


@every_module
def test_surrounding_settings_change_nothing(module, digits):
    expected = module(digits)
    rebuilt = nn.Sequential(type(module)(**module.settings())).half()
    with torch.device("meta"), torch.autocast("cpu", dtype=torch.bfloat16):
        actual = rebuilt(digits)
    torch.testing.assert_close(actual, expected, rtol=0, atol=0)


@every_module
@pytest.mark.parametrize("shape", [(784,), (2, 10), (2, 28, 28, 3), (2, 0, 5)])
def test_a_bad_shape_is_quoted(module, shape):
    with pytest.raises(ValueError, match="must have shape") as caught:
        module(torch.zeros(shape))
    assert str(shape) in str(caught.value)


@pytest.mark.cuda
@every_module
def test_cuda_agrees_with_the_cpu(module, digits):
    torch.testing.assert_close(module(digits.cuda()).cpu(), module(digits), atol=2e-3, rtol=0)
