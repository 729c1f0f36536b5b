"""What depends on the forward, the channels and the noise, and is done once."""

import logging
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import mne
import numpy as np
from mne.utils import logger
from tqdm.auto import tqdm

from ..noise.algebra import project
from ..noise.baseline import MIN_BASELINE
from ..noise.estimation import Noise, Observed, estimate_noise
from ..solvers.problem import Problem
from ..solvers.screening import drifting_channels, find_pulses, inexplicable_channels
from .channels import Channels, select_channels
from .cleaning import clean_forward
from .covariance import bridged_groups, noise_matrix
from .effects import Effect
from .labelling import find_mislabelled
from .placement import Placement, check_placement, modelled_info
from .projection import projected_directions
from .ranks import lost_among_electrodes, lost_rank, read_modalities, warn_of_ranks
from .recording import Recording, check_recording
from .samples import NoiseAlone, Samples, bridge_over, read_recording
from .sanity import (
    check_offset,
    check_units,
    find_flat,
    find_outsized,
    interpolated_shares,
)
from .source_space import SourceSpace, read_source_space, sample_fields, whitened_gain

MAX_SCREENINGS = 6  # each one whitens again; a cost limit
MOSTLY = 0.5  # of the trials: an electrode interpolated in more of them is left out


@dataclass(frozen=True, eq=False)
class Findings:
    """What was wrong with the inputs, for the result's notes."""

    flat: list[str]
    bridged: list[list[str]]
    inexplicable: list[str]
    pulses: np.ndarray  # (n_times,): the samples that were set aside
    loud_baseline: np.ndarray  # the times that were left out of the baseline, s
    placement: Placement
    interpolated: dict[str, float]  # the share of the trials, for each such electrode
    lost_rank: int  # dimensions of the data that nothing known has removed
    offset: float  # of the baseline over the noise, if it wants correcting; else 0
    n_broken: int  # trials that were left out for NaN or infinity
    n_missing: int  # and for a missing value of an effect or a covariate
    bads: list[str]  # channels that the recording marks bad
    effect: str  # the regression that gave the data, in words; or empty
    outsized: list[str]  # channels on another scale
    mislabelled: str | None  # if the labels seem wrong, any order that fits better
    has_ica: bool  # the one that cleaned the data was given


@dataclass(frozen=True, eq=False)
class Setup:
    """A whitened forward model, with the recording that its noise was learned from."""

    problem: Problem  # of that recording's window
    samples: Samples
    space: SourceSpace
    forward: mne.Forward
    channels: Channels
    info: mne.Info  # of the channels in use
    removed: np.ndarray  # (n_channels, n_directions): what is projected out
    findings: Findings

    @cached_property
    def blank(self) -> mne.Evoked:
        """An average of zeros, with these channels and the window's times."""
        times, nave, comment = (
            self.samples.times,
            self.samples.nave,
            self.samples.comment,
        )
        zeros = np.zeros((len(self.channels), len(times)))
        evoked = mne.EvokedArray(zeros, self.info, 0, comment, nave, verbose="error")
        return evoked.shift_time(times[0], relative=False)

    def at_times(self, times: np.ndarray, comment: str) -> "Setup":
        """Give the window other times, and a name."""
        return replace(
            self, samples=replace(self.samples, times=times, comment=comment)
        )


def make_setup(
    inst: Recording | NoiseAlone,
    forward: mne.Forward,
    noise_cov: mne.Covariance | None,
    *,
    tmin: float | None = None,
    tmax: float | None = None,
    noise_window: tuple[float | None, float | None] | None = None,
    picks: Any = None,
    rank: Any = None,
    false_alarm: float = 0.01,
    rotating: bool = True,
    cleaned_by: Any = None,
    effect: Effect | None = None,
) -> Setup:
    """Check the inputs, whiten them, and set aside what no source can explain."""
    _check_types(inst, forward, noise_cov)
    space = read_source_space(forward)
    channels = select_channels(inst.info, forward, noise_cov, picks)
    placement = check_placement(inst.info, forward, channels)
    projs = inst.info["projs"] + ([] if noise_cov is None else noise_cov["projs"])
    cleaned = clean_forward(forward, cleaned_by)
    forward, projs = cleaned.forward, projs + cleaned.projs
    if isinstance(inst, NoiseAlone):
        samples = inst.read(channels)
    else:
        samples = read_recording(inst, channels, tmin, tmax, noise_window, effect)
    _check_noise_is_known(samples, noise_cov)
    covariance = noise_matrix(noise_cov, channels, samples.nave)
    data = samples.window[:, samples.good]
    dropped = find_flat(channels, data, samples.baseline, covariance)
    flat, inexplicable = list(channels.names[dropped]), []
    outsized = find_outsized(inst.info, channels, samples, dropped)
    dropped |= np.isin(channels.names, outsized)
    labels = find_mislabelled(inst.info, channels[~dropped], samples.noisy[~dropped])
    shares = interpolated_shares(inst.info, channels, samples) * ~dropped
    interpolated = {str(n): float(s) for n, s in zip(channels.names, shares) if s}
    dropped |= shares > MOSTLY
    pulses = np.zeros(len(samples.times), bool)
    for screening in range(MAX_SCREENINGS + 1):
        if dropped.any():
            channels, samples = channels[~dropped], samples.on_channels(~dropped)
        observed, bridged = _observe(
            inst.info, forward, channels, samples, noise_cov, projs, rank, pulses
        )
        noise = estimate_noise(observed)
        whitener = noise.whitening.whitener
        problem = Problem(
            gain=whitened_gain(forward, channels, whitener),
            data=whitener @ noise.window,
            baseline=whitener @ observed.baseline,
            noise=noise,
            positions=space.positions,
            normals=space.normals,
            false_alarm=false_alarm,
            rotating=rotating,
            progress=progress,
        )
        if screening == MAX_SCREENINGS:
            break
        new = find_pulses(problem, inst.info["sfreq"]) & ~pulses
        dropped = np.zeros(len(channels), bool)
        if not new.any():
            dropped[inexplicable_channels(problem) or drifting_channels(problem)] = True
            if not dropped.any():
                break
        # A bad channel can make a brief response look like an artefact.
        pulses = new if dropped.any() else pulses | new
        inexplicable += list(channels.names[dropped])

    covariance = noise_matrix(noise_cov, channels, samples.nave)
    check_units(channels, samples.window, samples.baseline, covariance)
    warn_of_ranks(rank, observed.modalities, noise.whitening.ranks)
    _log(noise, channels)
    n_lost = lost_rank(observed.modalities, noise.whitening.ranks)
    if bridged:  # whose differences may be among the dimensions that were lost
        n_lost = max(n_lost, lost_among_electrodes(channels, samples, projs))
    findings = Findings(
        flat,
        bridged,
        inexplicable,
        pulses,
        samples.loud_times,
        placement,
        interpolated,
        0 if rank is not None else max(n_lost - cleaned.n_lost, 0),
        check_offset(problem.baseline),
        samples.n_broken,
        effect.n_missing if effect else 0,
        list(inst.info["bads"]),
        effect.description if effect else "",
        outsized,
        labels,
        isinstance(cleaned_by, mne.preprocessing.ICA),
    )
    info = modelled_info(inst.info, forward, channels)
    return Setup(
        problem, samples, space, forward, channels, info, observed.removed, findings
    )


def _observe(
    info: mne.Info,
    forward: mne.Forward,
    channels: Channels,
    samples: Samples,
    noise_cov: mne.Covariance | None,
    projs: list[mne.Projection],
    rank: Any,
    pulses: np.ndarray,
) -> tuple[Observed, list[list[str]]]:
    """Apply the projectors to all that shows the noise; name the bridged groups."""
    covariance = noise_matrix(noise_cov, channels, samples.nave)
    bridged = bridged_groups(channels, samples, covariance)
    removed = projected_directions(projs, channels, bridged)

    def cleaned(window: np.ndarray) -> np.ndarray:
        return project(removed, bridge_over(window, pulses) - samples.offset)

    if covariance is not None:
        covariance = project(removed, project(removed, covariance).T)
    trials = samples.trials and replace(
        samples.trials,
        window=cleaned(samples.trials.window),
        baseline=project(removed, samples.trials.baseline - samples.offset),
        recorded=samples.trials.window,
    )
    observed = Observed(
        modalities=read_modalities(info, channels, removed, rank),
        removed=removed,
        window=cleaned(samples.window) * samples.good,
        baseline=project(removed, samples.baseline - samples.offset),
        around=project(removed, samples.around),
        sfreq=info["sfreq"],
        bandwidth=2 * (info["lowpass"] or np.inf) / info["sfreq"],
        covariance=covariance,
        n_samples=0 if noise_cov is None else noise_cov["nfree"],
        trials=trials,
        fields=project(removed, sample_fields(forward, channels)),
        rest=project(removed, samples.whole.outside_baseline - samples.offset),
        lags=samples.whole.lags(samples.times),
    )
    return observed, [list(channels.names[group]) for group in bridged]


def _check_types(inst: Any, forward: Any, noise_cov: Any) -> None:
    if not isinstance(inst, NoiseAlone):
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


def _check_noise_is_known(samples: Samples, noise_cov: mne.Covariance | None) -> None:
    n_baseline = samples.baseline.shape[1]
    has_trials = samples.trials is not None and samples.trials.differ
    if noise_cov is None and n_baseline < MIN_BASELINE and not has_trials:
        raise ValueError(
            f"There is no noise_cov, and a baseline of {n_baseline} samples to "
            f"estimate it from ({MIN_BASELINE} at least). Give the Epochs behind the "
            "average, a noise_cov, or a noise_window without activity."
        )


def _log(noise: Noise, channels: Channels) -> None:
    logger.info(f"Whitening {len(channels)} channels; rank {noise.whitening.ranks}")
    if noise.shrinkage:
        logger.info(f"Noise from {noise.origin}; shrinking it by {noise.shrinkage:.2f}")


def progress(steps: range, title: str = "Solving") -> Iterable[int]:
    """Show a bar once a loop has taken long, unless MNE's log is quiet."""
    quiet = mne.utils.logger.getEffectiveLevel() > logging.INFO
    return tqdm(steps, title, delay=2, leave=False, disable=quiet)
