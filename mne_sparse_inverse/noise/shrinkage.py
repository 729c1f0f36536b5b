"""Noise covariances from too few samples."""

import numpy as np

INTENSITIES = np.geomspace(0.003, 1, 16)
FOLD = 0.4  # of the baseline, at each end
MAX_LAG = 50  # samples
ENOUGH = 3  # independent samples to a dimension; with fewer, a covariance is shrunk


def shrink(covariance: np.ndarray, target: np.ndarray, intensity: float) -> np.ndarray:
    """Mix a covariance with a target."""
    return (1 - intensity) * covariance + intensity * target


def independent_share(baseline: np.ndarray) -> float:
    """Return what one sample is worth to a covariance, given its autocorrelation."""
    centred = (
        baseline - baseline.mean(axis=1, keepdims=True) if baseline.size else baseline
    )
    energies = np.sum(centred**2, axis=1)
    if not energies.any():
        return 1.0
    units = centred[energies > 0] / np.sqrt(energies[energies > 0, None])
    lags = range(1, min(units.shape[1] // 4, MAX_LAG))
    correlations = [np.sum(units[:, k:] * units[:, :-k]) / len(units) for k in lags]
    return float(1 / (1 + 2 * np.sum(np.square(correlations))))


def oracle_intensity(covariance: np.ndarray, n_samples: float) -> float:
    """Return the oracle-approximating shrinkage of Chen, Wiesel, Eldar and Hero.

    It minimises the error of the matrix, which leaves the inverse too large
    along the directions that no sample reached; hence the lower limit.
    """
    n_dims = len(covariance)
    squares, trace = np.sum(covariance**2), np.trace(covariance)
    spread = max(squares - trace**2 / n_dims, 1e-12 * squares)
    oracle = (squares + trace**2) / ((n_samples + 1) * spread)
    return float(np.clip(oracle, 0.1 * min(n_dims / n_samples, 2), 1))


def split(samples: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """Make two pairs of training and test samples, from the two ends.

    The gap between them keeps slow noise from leaking across. Each test set is
    corrected by its training set's mean, as the window is by the baseline's.
    """
    length = max(2, round(FOLD * samples.shape[1]))
    first, last = samples[:, :length], samples[:, -length:]
    means = [end.mean(axis=1, keepdims=True) for end in (first, last)]
    return [(first - means[0], last - means[0]), (last - means[1], first - means[1])]


def validated_intensity(
    folds: list[tuple[np.ndarray, np.ndarray]], target: np.ndarray
) -> tuple[float, float]:
    """Return the least cost of held-out samples, and the intensity that has it.

    Each fold holds the second moment of its training and of its test samples.
    """
    root = np.linalg.inv(np.linalg.cholesky(target))
    costs = np.zeros(len(INTENSITIES))
    for train, test in folds:
        power, vectors = np.linalg.eigh(root @ train @ root.T)
        filters = vectors.T @ root
        seen = np.vecdot(filters @ test, filters)
        model = np.outer(1 - INTENSITIES, np.maximum(power, 0)) + INTENSITIES[:, None]
        # The overall level is left free, since it is measured afterwards.
        level = np.maximum(np.mean(seen / model, axis=1), 1e-300)
        costs += np.mean(np.log(model), axis=1) + np.log(level)
    volume = -2 * len(folds) * np.mean(np.log(np.diag(root)))
    return float(costs.min() + volume), float(INTENSITIES[costs.argmin()])


def second_moment(samples: np.ndarray) -> np.ndarray:
    """Return the mean outer product of the columns."""
    return samples @ samples.T / max(samples.shape[1], 1)
