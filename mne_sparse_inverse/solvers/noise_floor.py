"""What the window's own eigenvalues say about its noise.

The data are white in time, and seen in the few dimensions that dipoles reach.
"""

import numpy as np

from .bases import compress

EDGE_MARGIN = 1.1  # over the largest eigenvalue that noise is expected to reach
MIN_SAMPLES = 16  # independent ones that the lowest frequencies always keep
MAX_LEVEL = 1.4  # a short baseline errs by less; a floor above this holds sources


def edge(n_dims: int, n_samples: float) -> float:
    """Return the energy that no component of noise alone should exceed."""
    return EDGE_MARGIN * (np.sqrt(n_dims) + np.sqrt(n_samples)) ** 2


def effective_samples(n_samples: float, unevenness: float) -> float:
    """Return how few samples of even noise would fluctuate as much as these."""
    return 1 / (1 / n_samples + unevenness**2 / 2)


def highest_frequency(seen: np.ndarray, variances: np.ndarray) -> int:
    """Find the cosine above which there is only noise, which would blunt tests."""
    worth = np.append(0, np.cumsum(variances))
    cutoff = len(variances)
    while worth[lower := cutoff * 3 // 4] >= MIN_SAMPLES:
        energies = np.sum(compress(seen[:, lower:cutoff]) ** 2, axis=0)
        n_samples = worth[cutoff] - worth[lower]
        # The baseline's spectrum is rough, so a band's own floor raises the edge.
        level = energies[1:].sum() / (len(seen) * max(n_samples - 1, 1))
        if energies[0] > np.clip(level, 1, MAX_LEVEL) * edge(len(seen), n_samples):
            break
        cutoff = lower
    return cutoff


def floor_level(
    seen: np.ndarray, along: np.ndarray, n_samples: float, unevenness: float
) -> float:
    """Return how far the window's noise exceeds 1, along the average dipole.

    In a long window, the baseline's error outweighs the noise's own fluctuation.
    A short window says too little, and gets 1.
    """
    _, sizes, mixing = np.linalg.svd(seen, full_matrices=False)
    worth = effective_samples(n_samples, unevenness)
    signal = mixing[sizes**2 / n_samples > MAX_LEVEL * edge(len(seen), worth) / worth]
    n_left = max(n_samples - len(signal), MIN_SAMPLES)
    level = (np.sum(along**2) - np.sum((along @ signal.T) ** 2)) / n_left
    return 1 + (1 - MIN_SAMPLES / n_left) * float(np.clip(level, 1, MAX_LEVEL) - 1)
