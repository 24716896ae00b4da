import numpy as np
import pytest
import torch
from scipy import ndimage

from trg_datasets import MNISTVideo, load_mnist
from trg_datasets.video import _blur, _move


@pytest.fixture(scope="module")
def video():
    return MNISTVideo()


def step_lengths(video):
    """Distances between frames inside clips, and across cuts."""
    lengths = video.frames.flatten(1).diff(dim=0).norm(dim=1).numpy()
    cuts = np.arange(1, len(video)) % video.frames_per_clip == 0
    return lengths[~cuts], lengths[cuts]


def as_set(images):
    return {image.numpy().tobytes() for image in (images * 255).round().byte()}


def test_the_video_has_the_papers_size(video):
    assert (video.frames.shape, video.frames.dtype) == ((32400, 28, 28), torch.float32)
    assert (video.frames.min(), video.frames.max()) == (0, 1)
    assert video.targets.bincount().tolist() == [3240] * 10


def test_motion_is_near_that_of_the_authors_published_frames(video):
    inside, cuts = step_lengths(video)
    assert np.quantile(inside, [0.25, 0.5, 0.75]) == pytest.approx([1.1, 2.6, 4.2], abs=0.4)
    assert np.quantile(cuts, [0.05, 0.95]) == pytest.approx([6.8, 11.3], abs=1)
    for dim in (1, 2):
        profile = video.frames.sum(dim)
        assert (profile @ torch.arange(28.0) / profile.sum(1)).std() == pytest.approx(0.85, abs=0.1)


def test_a_net_of_radius_three_keeps_the_authors_share(video):
    kept = 0
    for frames in video.frames[:6000].view(5, 1200, 784):
        near = (torch.cdist(frames, frames) <= 3).numpy()
        nodes = []
        for frame in range(1200):
            if not near[frame, nodes].any():
                nodes.append(frame)
        kept += len(nodes)
    assert kept / 6000 == pytest.approx(0.29, abs=0.03)


def test_rendering_matches_scipy():
    digit = load_mnist("train")[0][:1].float() / 255
    pose = np.array([[3, 2, -1, 2, 3]], dtype=np.int8)
    cos, sin = np.cos(np.radians(12)), np.sin(np.radians(12))
    matrix = np.array([[cos, sin], [-sin, cos]]) * 28 / 30
    offset = 13.5 - matrix @ (13.5 + np.array([-1, 2]))
    moved = ndimage.affine_transform(digit[0], matrix, offset, order=1, mode="grid-constant")
    expected = ndimage.gaussian_filter(moved, 0.75, mode="constant", radius=2)
    np.testing.assert_allclose(_blur(_move(digit, pose), pose[:, 4])[0], expected, atol=1e-5)


def test_clips_start_from_training_digits_that_validation_leaves_out(video):
    images, labels = load_mnist("train")
    held_out, held_out_labels = video.validation()
    assert len(as_set(video.frames[::60])) == 540
    assert held_out_labels.bincount().tolist() == [246] * 10
    for digit in range(10):
        shown = as_set(video.frames[::60][video.targets[::60] == digit])
        unseen = as_set(held_out[held_out_labels == digit])
        assert shown | unseen == as_set(images[labels == digit] / 255)


@pytest.mark.parametrize("size", [1, 37, 10_000])
def test_lazy_frames_equal_eager_ones(size):
    eager, lazy = MNISTVideo(3, num_clips=7), MNISTVideo(3, num_clips=7)
    frames, targets = (torch.cat(parts) for parts in zip(*lazy.chunks(size), strict=True))
    assert torch.equal(frames, eager.frames)
    assert torch.equal(targets, eager.targets)
    assert torch.equal(lazy[-2][0], eager[418][0])
    assert "frames" not in vars(lazy)
    assert not torch.equal(frames, MNISTVideo(4, num_clips=7).frames)


def test_a_long_video_reuses_digits():
    long = MNISTVideo(num_clips=5400, frames_per_clip=1)
    assert long.targets.bincount().tolist() == [540] * 10
    assert len(as_set(long.frames)) == 3000
    with pytest.raises(ValueError, match="none to validate on"):
        long.validation()


def test_more_steps_a_frame_change_faster():
    slow, fast = (MNISTVideo(num_clips=50, frames_per_clip=6, steps_per_frame=n) for n in (1, 6))
    assert step_lengths(fast)[0].mean() > 1.5 * step_lengths(slow)[0].mean()


@pytest.mark.parametrize("option", [{"num_clips": 0}, {"frames_per_clip": 1.5}, {"seed": -1}])
def test_bad_options_are_named(option):
    with pytest.raises(ValueError, match=next(iter(option))):
        MNISTVideo(**option)
