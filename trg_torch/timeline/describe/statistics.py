"""The features of one time scale, from the bank's sums over what came before and what follows."""

from __future__ import annotations

import torch
from torch import Tensor

from trg_torch.timeline import tuning
from trg_torch.timeline.describe.bank import CellBank, Moments

_SHORTEST_RHYTHM = 4  # frames that show an asymmetry or a correlation


def statistics(
    bank: CellBank, sums: Tensor, window: float, finer: Tensor | None
) -> dict[str, Tensor]:
    """Groups of features (n, ·), from sums (sides, n, channels) over the past and maybe the future.

    `finer` (n, D) is the level at the next shorter window.
    """
    around = bank.moments(sums.sum(0))
    groups = {"level": around.level}
    if window > 1:
        groups |= _movement(around)
    if window >= _SHORTEST_RHYTHM:
        groups |= {"asymmetry": around.sign.flatten(1), "correlation": _correlation(bank, around)}
    if finer is not None:
        groups["detail"] = finer - around.level
    if len(sums) == 2 and window > 1:
        before, after = map(bank.moments, sums)
        slope = after.level - before.level
        groups |= {
            "slope": slope @ bank.mixing,
            "speed": _log(4 * slope.square().mean(1, keepdim=True).sqrt()),
            "swell": (_spread(after) - _spread(before)) @ bank.mixing.square(),
            "before": _log(before.size.mean(2)),
            "after": _log(after.size.mean(2)),
        }
        if finer is not None:
            groups |= {
                "rise": (finer - before.level) @ bank.mixing,
                "fall": (finer - after.level) @ bank.mixing,
            }
    return {name: values for name, values in groups.items() if values.shape[1]}


def _movement(moments: Moments) -> dict[str, Tensor]:
    """How much each column moves, and at which rates. It is blind to level and sign."""
    spectrum, bands = _log(moments.size.mean(2)), _log(moments.size)
    groups = {"spread": _spread(moments), "motion": _log(moments.motion), "spectrum": spectrum}
    several_bands, several_columns = bands.shape[1] > 1, bands.shape[2] > 1
    if several_bands:
        groups["shape"] = spectrum - spectrum.mean(1, keepdim=True)
    if several_bands and several_columns:
        groups["bands"] = bands.flatten(1)
        groups["tilt"] = (bands - bands.mean(1, keepdim=True)).flatten(1)
    return groups


def _spread(moments: Moments) -> Tensor:
    return _log((moments.square - moments.level.square()).clamp_min(0).sqrt())


def _correlation(bank: CellBank, moments: Moments) -> Tensor:
    (one, other), level = bank.pairs, moments.level @ bank.mixing
    covariance = moments.products - level[:, one] * level[:, other]
    deviation = (covariance[:, one == other].clamp_min(0) + 1e-3).sqrt()
    return (covariance / (deviation[:, one] * deviation[:, other]))[:, one != other].clamp(-1, 1)


def _log(size: Tensor) -> Tensor:
    return torch.log(size + tuning.NOISE_FLOOR)
