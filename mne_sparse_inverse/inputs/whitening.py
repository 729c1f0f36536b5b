"""The one whitener: projectors, rank and noise."""

from dataclasses import dataclass
from typing import Any

import mne
import numpy as np
from mne.utils import logger, warn
from scipy.linalg import block_diag, null_space

from ..solvers.noise import HeldOut
from .channels import Channels, examples
from .projection import project
from .rank import (
    count_dimensions,
    is_maxwell_filtered,
    modalities,
    occupied_subspace,
    requested_ranks,
    spectrum,
)
from .shrinkage import (
    ENOUGH,
    independent_share,
    oracle_intensity,
    shrink,
    split,
    validated_intensity,
    variance_spread,
)

MIN_BASELINE = 4  # samples: two halves, each with something left after its mean
MIN_HELD_OUT = 8  # samples: fewer say less about the noise than the covariance does


@dataclass(frozen=True, eq=False)
class Whitening:
    """The way from the sensors to white noise, and back."""

    whitener: np.ndarray  # (n_dims, n_channels), with the projectors in it
    colorer: np.ndarray  # (n_channels, n_dims)
    ranks: dict[str, int]
    held_out: tuple[HeldOut, ...]
    unevenness: float  # the relative spread of the whitened variance over directions


@dataclass(frozen=True, eq=False)
class _Block:
    """One modality's noise, on the dimensions that it occupies."""

    inward: np.ndarray  # (n_dims, n_channels)
    outward: np.ndarray  # (n_channels, n_dims)
    covariance: np.ndarray
    folds: tuple[np.ndarray, ...] = ()  # its estimate from each end of the baseline

    def within(self, subspace: np.ndarray) -> "_Block":
        covariance, *folds = (
            subspace.T @ matrix @ subspace for matrix in (self.covariance, *self.folds)
        )
        inward, outward = subspace.T @ self.inward, self.outward @ subspace
        return _Block(inward, outward, covariance, tuple(folds))


def noise_matrix(noise_cov: mne.Covariance, channels: Channels) -> np.ndarray:
    """Return the single-trial covariance of the channels in use."""
    rows, values = channels.in_cov, np.asarray(noise_cov["data"], float)
    matrix = np.diag(values[rows]) if values.ndim == 1 else values[np.ix_(rows, rows)]
    broken = ~np.isfinite(np.diag(matrix)) | (np.diag(matrix) < 0)
    if not broken.any():
        broken = ~np.isfinite(matrix).all(axis=1)
    if broken.any():
        raise ValueError(
            "noise_cov holds NaN, infinity or a negative variance in "
            f"{examples(channels.names[broken])}. Mark such channels bad."
        )
    return matrix


def make_whitening(
    info: mne.Info,
    channels: Channels,
    directions: np.ndarray,
    covariance: np.ndarray | None,
    n_samples: float,
    data: np.ndarray,
    baseline: np.ndarray,
    rank: Any,
) -> Whitening:
    """Whiten each modality by ``covariance``, or else by the baseline's own."""
    requested = requested_ranks(rank, info, channels)
    data, baseline = project(directions, data), project(directions, baseline)
    if covariance is not None:
        covariance = project(directions, project(directions, covariance).T)
    groups = modalities(channels)
    blocks, unevenness = {}, 0.0
    for name, rows in groups.items():
        maxwell = name == "meg" and is_maxwell_filtered(info)
        kinds = channels.kinds[rows]
        recorded = 2 * (info["lowpass"] or np.inf) / info["sfreq"]
        share = min(recorded, independent_share(baseline[rows]))
        if covariance is None:
            block = _from_baseline(
                baseline[rows], data[rows], kinds, directions[rows], maxwell
            )
        else:
            own = covariance[np.ix_(rows, rows)]
            block = _scaled(own, kinds, directions[rows])
            block = _from_covariance(
                block, np.diag(own), n_samples, share, data[rows], maxwell
            )
        if n_samples > 0:  # an ad hoc covariance rests on none
            spread = variance_spread(len(block.covariance), n_samples * share)
            unevenness = max(unevenness, spread)
        blocks[name] = _truncated(block, name, requested.get(name), maxwell, rank)
    ranks = {name: len(block.covariance) for name, block in blocks.items()}
    if not any(ranks.values()):
        raise ValueError(
            "Nothing is left of the noise after projection. Use more channels, and a "
            "noise_cov that is not zero."
        )
    logger.info(f"Whitening {len(channels)} channels; rank {ranks}")

    order = np.argsort(np.concatenate(list(groups.values())))
    inward = block_diag(*(block.inward for block in blocks.values()))[:, order]
    outward = block_diag(*(block.outward for block in blocks.values()))[order]
    scales = np.sqrt(np.concatenate([np.diag(b.covariance) for b in blocks.values()]))
    whitener = project(directions, inward.T).T / scales[:, None]
    held_out: list[HeldOut] = []
    if covariance is None:
        for k, (_, test) in enumerate(split(whitener @ baseline)):
            fold = block_diag(*(block.folds[k] for block in blocks.values()))
            power, vectors = spectrum(fold / np.outer(scales, scales))
            mapping = vectors / np.sqrt(power)
            held_out.append(HeldOut(mapping.T @ test, mapping))
    elif baseline.shape[1] >= MIN_HELD_OUT:
        held_out.append(HeldOut(whitener @ baseline))
    return Whitening(whitener, outward * scales, ranks, tuple(held_out), unevenness)


def _scaled(covariance: np.ndarray, kinds: np.ndarray, removed: np.ndarray) -> _Block:
    """Bring channel types to one scale, and step past the projected directions."""
    scales = np.sqrt(_type_means(np.diag(covariance), kinds))
    scales[scales == 0] = 1
    normals = removed[:, np.linalg.norm(removed, axis=0) > 1e-8].T
    # Vectors that one modality shares with another would come in fractions.
    sizes, normals = np.linalg.svd(normals, full_matrices=False)[1:]
    normals = normals[sizes > 0.5] * scales
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    free = null_space(normals) if len(normals) else np.eye(len(scales))
    inward = free.T / scales
    return _Block(inward, scales[:, None] * free, inward @ covariance @ inward.T)


def _from_covariance(
    block: _Block,
    variances: np.ndarray,
    n_samples: float,
    share: float,
    data: np.ndarray,
    maxwell: bool,
) -> _Block:
    """Shrink a covariance if it rests on too few samples."""
    n_dims = len(block.covariance)
    rank = count_dimensions(spectrum(block.covariance)[0], maxwell)
    independent = n_samples * share
    # A rank above the number of samples shows that it has been regularised.
    is_short = 0 < rank <= n_samples and independent < ENOUGH * rank
    if is_short or (maxwell and rank == n_dims):
        block = block.within(occupied_subspace(block.inward @ data, maxwell))
    if not is_short:
        return block
    if rank < min(len(block.covariance), n_samples / 2):  # lost in space, not in time
        block = block.within(spectrum(block.covariance)[1][:, :rank])
    intensity = oracle_intensity(block.covariance, max(independent, 1))
    logger.info(f"noise_cov rests on few samples; shrinking it by {intensity:.2f}")
    target = block.inward * variances @ block.inward.T
    return _Block(
        block.inward, block.outward, shrink(block.covariance, target, intensity)
    )


def _from_baseline(
    baseline: np.ndarray,
    data: np.ndarray,
    kinds: np.ndarray,
    removed: np.ndarray,
    maxwell: bool,
) -> _Block:
    """Estimate the noise, with the shrinkage that cross-validates best."""
    centred = baseline - baseline.mean(axis=1, keepdims=True)
    variances = np.mean(centred**2, axis=1)
    if not np.all(_type_means(variances, kinds) > 0):
        raise ValueError(
            "The baseline is flat, so the noise cannot be estimated from it. Give "
            "noise_cov (mne.make_ad_hoc_cov, if there is no other) or a noise_window."
        )
    block = _scaled(centred @ centred.T / centred.shape[1], kinds, removed)
    block = block.within(occupied_subspace(block.inward @ data, maxwell))
    # A channel's own variance is itself uncertain, so it leans on its type's.
    steadied = (variances + _type_means(variances, kinds)) / 2
    target = block.inward * steadied @ block.inward.T
    samples = block.inward @ centred
    pairs = split(samples)
    intensity = validated_intensity(pairs, target) if len(target) else 1.0
    logger.info(f"Noise from {baseline.shape[1]} samples, shrunk by {intensity:.2f}")
    covariance, *folds = (
        shrink(part @ part.T / part.shape[1], target, intensity)
        for part in (samples, *(train for train, _ in pairs))
    )
    return _Block(block.inward, block.outward, covariance, tuple(folds))


def _truncated(
    block: _Block, name: str, requested: int | None, maxwell: bool, option: Any
) -> _Block:
    """Turn to the covariance's eigenvectors, and keep those within its rank."""
    power, vectors = spectrum(block.covariance)
    rank = count_dimensions(power, maxwell)
    if requested is not None and isinstance(option, dict):
        rank = int(np.sum(power > 1e-10 * power[:1]))
    if requested is not None and min(requested, len(power)) > rank:
        warn(
            f"rank={option!r} asks for more than the {rank} dimensions that the {name} "
            f"noise has, so {rank} are used. rank=None finds this by itself."
        )
    return block.within(vectors[:, : min(rank, requested or rank)])


def _type_means(values: np.ndarray, kinds: np.ndarray) -> np.ndarray:
    labels = np.unique(kinds, return_inverse=True)[1]
    return (np.bincount(labels, np.maximum(values, 0)) / np.bincount(labels))[labels]
