"""The one whitener: projectors, rank and noise."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag, null_space

from .algebra import project, spectrum, unit_rows
from .modalities import Modality
from .rank import count_dimensions, occupied_subspace
from .shrinkage import (
    ENOUGH,
    oracle_intensity,
    second_moment,
    shrink,
    validated_intensity,
)

MIN_NOISY_RANK = 3  # ICA may leave a handful of components
BRAIN_SHARE = 0.9  # of the noise, in the second of two targets for shrinkage


@dataclass(frozen=True, eq=False)
class Block:
    """One modality's noise, on the dimensions that it occupies."""

    inward: np.ndarray  # (n_dims, n_channels)
    outward: np.ndarray  # (n_channels, n_dims)
    covariance: np.ndarray
    folds: tuple[np.ndarray, ...] = ()  # its estimate from each training set
    shrinkage: float = 0.0

    def within(self, subspace: np.ndarray) -> "Block":
        """Keep some orthonormal directions alone."""
        covariance, *folds = (
            subspace.T @ matrix @ subspace for matrix in (self.covariance, *self.folds)
        )
        inward, outward = subspace.T @ self.inward, self.outward @ subspace
        return Block(inward, outward, covariance, tuple(folds), self.shrinkage)


@dataclass(frozen=True, eq=False)
class Whitening:
    """The way from the sensors to white noise, and back."""

    whitener: np.ndarray  # (n_dims, n_channels), with the projectors in it
    colorer: np.ndarray  # (n_channels, n_dims)
    folds: tuple[np.ndarray, ...]  # each training set's covariance, whitened
    ranks: dict[str, int]
    modalities: tuple[Modality, ...]


def join(
    blocks: dict[str, Block], modalities: dict[str, Modality], removed: np.ndarray
) -> Whitening:
    """Whiten each modality by its own covariance."""
    blocks = {name: _truncated(blocks[name], modalities[name]) for name in modalities}
    ranks = {name: len(block.covariance) for name, block in blocks.items()}
    if not any(ranks.values()):
        raise ValueError(
            "Nothing is left of the noise after projection. Use more channels, and a "
            "noise_cov that is not zero."
        )
    order = np.argsort(
        np.concatenate([modality.rows for modality in modalities.values()])
    )
    inward = block_diag(*(block.inward for block in blocks.values()))[:, order]
    outward = block_diag(*(block.outward for block in blocks.values()))[order]
    scales = np.sqrt(np.concatenate([np.diag(b.covariance) for b in blocks.values()]))
    folds = tuple(
        block_diag(*fold) / np.outer(scales, scales)
        for fold in zip(*(block.folds for block in blocks.values()))
    )
    whitener = project(removed, inward.T).T / scales[:, None]
    return Whitening(
        whitener, outward * scales, folds, ranks, tuple(modalities.values())
    )


def from_covariance(
    modality: Modality,
    covariance: np.ndarray,
    n_samples: float,
    share: float,
    samples: np.ndarray,
    is_noisy: bool,
) -> Block:
    """Take a given covariance, shrunk if it rests on too few samples.

    ``share`` is what one of them is worth, and ``samples`` show the data's rank.
    """
    block, maxwell = _scaled(modality, covariance), modality.is_maxwell_filtered
    n_dims = len(block.covariance)
    rank = count_dimensions(np.linalg.eigvalsh(block.covariance)[::-1], maxwell)
    independent = n_samples * share
    # A rank above the number of samples shows that it has been regularised.
    is_short = 0 < rank <= n_samples and independent < ENOUGH * rank
    if is_short or ((maxwell or is_noisy) and rank == n_dims):
        least = MIN_NOISY_RANK if is_noisy else n_dims / 8
        occupied = occupied_subspace(block.inward @ samples, maxwell, least)
        block = block.within(occupied) if occupied.shape[1] < n_dims else block
    if not is_short:
        return block
    if rank < min(len(block.covariance), n_samples / 2):  # lost in space, not in time
        block = block.within(spectrum(block.covariance)[1][:, :rank])
    intensity = oracle_intensity(block.covariance, max(independent, 1))
    target = block.inward * np.diag(covariance) @ block.inward.T
    shrunk = shrink(block.covariance, target, intensity)
    return replace(block, covariance=shrunk, shrinkage=intensity)


def from_moments(
    modality: Modality,
    moment: np.ndarray,
    folds: list[tuple[np.ndarray, np.ndarray]],
    samples: np.ndarray,
    prior: np.ndarray | None = None,
    fields: np.ndarray | None = None,
) -> Block:
    """Estimate the noise, with the shrinkage that cross-validates best.

    The target is the ``prior`` covariance if there is one, else a diagonal. With the
    ``fields`` of random dipoles, it may be a mixture of that and their covariance.
    """
    variances = np.diag(moment)
    if not np.all(modality.type_means(variances) > 0):
        raise ValueError(
            "The baseline is flat, so the noise cannot be estimated from it. Give "
            "noise_cov (mne.make_ad_hoc_cov, if there is no other) or a noise_window."
        )
    block = _scaled(modality, moment)
    block = block.within(
        occupied_subspace(
            block.inward @ samples, modality.is_maxwell_filtered, MIN_NOISY_RANK
        )
    )
    if not len(block.covariance):
        return replace(block, folds=(block.covariance,) * len(folds))
    # A channel's own variance is itself uncertain, so it leans on its type's.
    target = np.diag(variances + modality.type_means(variances)) / 2
    if prior is not None:
        scales = modality.type_means(variances) / modality.type_means(np.diag(prior))
        target = shrink(prior * np.sqrt(np.outer(scales, scales)), target, 1e-3)

    def inside(matrix: np.ndarray) -> np.ndarray:
        return block.inward @ matrix @ block.inward.T

    target, pairs = inside(target), [(inside(a), inside(b)) for a, b in folds]
    targets = [target]
    if fields is not None and (smooth := unit_rows((block.inward @ fields).T)).any():
        smooth = second_moment(smooth.T) * np.trace(target)
        targets.append(shrink(target, smooth, BRAIN_SHARE))
    trials = [validated_intensity(pairs, target) for target in targets]
    (_, intensity), target = min(zip(trials, targets), key=lambda trial: trial[0])
    covariance, *estimates = (
        shrink(matrix, target, intensity)
        for matrix in (block.covariance, *(train for train, _ in pairs))
    )
    return Block(block.inward, block.outward, covariance, tuple(estimates), intensity)


def _scaled(modality: Modality, covariance: np.ndarray) -> Block:
    """Bring channel types to one scale, and step past the projected directions."""
    scales = np.sqrt(modality.type_means(np.diag(covariance)))
    scales[scales == 0] = 1
    removed = modality.removed
    normals = removed[:, np.linalg.norm(removed, axis=0) > 1e-8].T
    # Vectors that one modality shares with another would come in fractions.
    sizes, normals = np.linalg.svd(normals, full_matrices=False)[1:]
    normals = normals[sizes > 0.5] * scales
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    free = null_space(normals) if len(normals) else np.eye(len(scales))
    inward = free.T / scales
    return Block(inward, scales[:, None] * free, inward @ covariance @ inward.T)


def _truncated(block: Block, modality: Modality) -> Block:
    """Turn to the covariance's eigenvectors, and keep those within its rank."""
    power, vectors = spectrum(block.covariance)
    rank = count_dimensions(power, modality.is_maxwell_filtered)
    if modality.forces_rank:
        rank = int(np.sum(power > 1e-10 * power[:1]))
    return block.within(vectors[:, : min(rank, modality.rank or rank)])
