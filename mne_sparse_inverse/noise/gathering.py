"""Trials, read one at a time, in the order of their onsets and without covariates."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ..stats.linear import Residuals
from ..stats.resampling import in_blocks

IDLE = 1e-6  # of the largest load: what rounding leaves of none


@dataclass(frozen=True, eq=False)
class Design:
    """A regressor that is orthogonal to all that is taken out of the trials."""

    name: str
    regressor: np.ndarray  # (n_trials,)
    nuisance: np.ndarray  # (n_trials, n), orthonormal


@dataclass(frozen=True, eq=False)
class Gathered:
    """Trials, their residuals, or groups of either."""

    values: np.ndarray  # (n, n_channels, n_samples)
    ranks: np.ndarray | None  # (n,): in time, of each one's trial; None for groups
    loads: np.ndarray | None  # (n,), with an RMS of 1: how much of an effect each holds


def gather(
    trials: Iterable[np.ndarray],
    shape: tuple[int, int],
    order: np.ndarray,
    design: Design | None,
    most: int,
) -> Gathered:
    """Collect trials of some shape, which ``order`` sorts; in groups if over ``most``.

    Such groups of neighbours are independent even if the trials overlap.
    """
    model, loads = Residuals.none(len(order)), np.ones(len(order))
    if design is not None:
        model = Residuals.of(design.nuisance[order], design.regressor[order])
        loads = model(design.regressor[order])
    bears = np.abs(loads) > IDLE * np.abs(loads).max()
    ranks, loads = model.kept[bears], loads[bears]
    groups = in_blocks(len(loads), min(len(loads), most))
    # A group is a regression of its own, with a load that follows from its trials'.
    joint = np.sqrt(np.bincount(groups, loads**2))
    size = np.sqrt(np.mean(joint**2))
    factors = loads / joint[groups] / size
    if design is None:
        factors = 1 / np.bincount(groups)[groups]
    values = np.zeros((groups[-1] + 1, *shape))
    sums = np.zeros((model.shared.shape[1], *shape))
    places = {rank: k for k, rank in enumerate(ranks)}
    for rank, trial in zip(np.argsort(order), trials):
        sums += model.shared[rank, :, None, None] * trial
        if (k := places.get(rank)) is not None:
            values[groups[k]] += factors[k] * trial
    if len(sums):
        for group, shares in zip(groups, factors[:, None] * model.shares[bears]):
            values[group] += np.tensordot(shares, sums, 1)
    is_grouped = len(ranks) > most
    return Gathered(
        values, None if is_grouped else ranks, joint / size if design else None
    )
