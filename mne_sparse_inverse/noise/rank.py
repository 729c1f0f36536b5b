"""How many dimensions the noise really has."""

import numpy as np

from .algebra import spectrum

# Rank is lost where the spectrum falls off a cliff to a level that rounding or
# filtering could leave. Real noise spans six decades, but smoothly.
CLIFF = 100.0
ROUNDING_LEVEL, MAXWELL_LEVEL, ZERO_LEVEL = 1e-6, 1e-4, 1e-13
MIN_RANK = 12  # twice the numbers that describe one dipole; fewer tell few maps apart


def count_dimensions(power: np.ndarray, maxwell: bool) -> int:
    """Count the eigenvalues, largest first, before the cliff."""
    if not len(power) or power[0] <= 0:
        return 0
    relative = power / power[0]
    level = MAXWELL_LEVEL if maxwell else ROUNDING_LEVEL
    lost = (relative[1:] < level) & (relative[:-1] > CLIFF * relative[1:])
    lost |= relative[1:] < ZERO_LEVEL
    return 1 + int(lost.argmax()) if lost.any() else len(power)


def occupied_subspace(samples: np.ndarray, maxwell: bool, least: float) -> np.ndarray:
    """Return the directions that noisy samples fill, as far as they can tell.

    A rank that grows with the number of samples is theirs, not the sensors'. One
    under ``least`` is taken for the sources of a simulation without noise.
    """
    moment = samples @ samples.T
    rank = count_dimensions(np.linalg.eigvalsh(moment)[::-1], maxwell)
    fewer = samples[:, : samples.shape[1] * 3 // 4]
    if least <= rank < min(len(samples), fewer.shape[1] - 2) and rank == (
        count_dimensions(np.linalg.eigvalsh(fewer @ fewer.T)[::-1], maxwell)
    ):
        return spectrum(moment)[1][:, :rank]
    return np.eye(len(samples))
