"""The one path from MNE objects to a whitened problem."""

import logging
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import mne
import numpy as np
from tqdm.auto import tqdm

from ..solvers.problem import Problem
from .channels import Channels, select_channels
from .projection import project, projected_directions
from .recording import (
    Recording,
    averaged,
    check_recording,
    find_baseline,
    find_samples,
    read_samples,
    samples_around,
)
from .sanity import check_offset, check_units, find_flat
from .source_space import SourceSpace, read_source_space, whitened_gain
from .whitening import MIN_BASELINE, make_whitening, noise_matrix


@dataclass(frozen=True, eq=False)
class Prepared:
    """A problem, and what it takes to turn its solution back into MNE objects."""

    problem: Problem
    space: SourceSpace
    forward: mne.Forward
    channels: Channels
    evoked: mne.Evoked  # the window on the channels in use, projected
    ranks: dict[str, int]


def prepare(
    inst: Recording,
    forward: mne.Forward,
    noise_cov: mne.Covariance | None,
    *,
    tmin: float | None = None,
    tmax: float | None = None,
    noise_window: tuple[float | None, float | None] | None = None,
    picks: Any = None,
    rank: Any = None,
) -> Prepared:
    """Check the inputs, match their channels, and whiten."""
    _check_types(inst, forward, noise_cov)
    space = read_source_space(forward)
    inst = averaged(inst)
    nave = getattr(inst, "nave", 1)
    if not 0 < nave < np.inf:
        raise ValueError(f"inst.nave must be positive, got {nave}. Set it.")
    window = find_samples(inst, tmin, tmax, "tmin and tmax")
    channels = select_channels(inst.info, forward, noise_cov, picks)
    data, good = read_samples(inst, channels.in_data, window)
    if not good.any():
        raise ValueError("The whole window is annotated bad. Change tmin and tmax.")
    baseline, quiet = read_samples(
        inst, channels.in_data, find_baseline(inst, noise_window)
    )
    baseline = baseline[:, quiet]
    if noise_cov is None and baseline.shape[1] < MIN_BASELINE:
        raise ValueError(
            f"There is no noise_cov, and a baseline of {baseline.shape[1]} samples to "
            f"estimate it from ({MIN_BASELINE} at least). Give noise_cov, or a "
            "noise_window without activity."
        )
    covariance = None if noise_cov is None else noise_matrix(noise_cov, channels) / nave

    alive = ~find_flat(channels, data[:, good], baseline, covariance)
    channels, data, baseline = channels[alive], data[alive], baseline[alive]
    if covariance is not None:
        covariance = covariance[np.ix_(alive, alive)]
    check_units(channels, data, baseline, covariance)
    projs = inst.info["projs"] + ([] if noise_cov is None else noise_cov["projs"])
    directions = projected_directions(projs, channels)
    whitening = make_whitening(
        inst.info,
        channels,
        directions,
        covariance,
        baseline.shape[1] if noise_cov is None else noise_cov["nfree"],
        samples_around(inst, channels.in_data, window),
        baseline,
        rank,
    )
    whitener = whitening.whitener
    check_offset(whitener @ baseline)
    problem = Problem(
        gain=whitened_gain(forward, channels, whitener),
        data=whitener @ data,
        baseline=whitener @ baseline,
        held_out=whitening.held_out,
        unevenness=whitening.unevenness,
        positions=space.positions,
        normals=space.normals,
        whitener=whitener,
        colorer=whitening.colorer,
        progress=_progress,
    )
    evoked = mne.EvokedArray(
        project(directions, data)[np.argsort(channels.in_data)],
        mne.pick_info(inst.info, np.sort(channels.in_data), verbose="error"),
        inst.times[window.start],
        getattr(inst, "comment", ""),
        nave,
        verbose="error",
    )
    evoked.shift_time(inst.times[window.start], relative=False)
    return Prepared(problem, space, forward, channels, evoked, whitening.ranks)


def _check_types(inst: Any, forward: Any, noise_cov: Any) -> None:
    check_recording(inst)
    for name, value, kind, reader in (
        ("forward", forward, mne.Forward, "read_forward_solution"),
        ("noise_cov", noise_cov, mne.Covariance | None, "read_cov"),
    ):
        if not isinstance(value, kind):
            accepted = "a Forward" if name == "forward" else "a Covariance or None"
            raise TypeError(
                f"{name} must be {accepted}, got {type(value).__name__}. The order is "
                f"(inst, forward, noise_cov), and mne.{reader} reads a file."
            )


def _progress(steps: range) -> Iterable[int]:
    quiet = mne.utils.logger.getEffectiveLevel() > logging.INFO
    return tqdm(steps, "Solving", delay=2, leave=False, disable=quiet)
