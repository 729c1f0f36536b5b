"""Where a dipole in the brain stands for the eyes."""

import numpy as np

EYES = np.array([[-0.032, 0.07, -0.005], [0.032, 0.07, -0.005]])  # m, head frame
TO_RIM = 0.045  # m: from an eye to the rim of the frontal and temporal poles
FRONT, SIDE = 0.05, 0.045  # m: the frontal poles lie before and within these
BLINK = 100e-9  # A·m: more than an evoked source of the frontal pole


def near_eyes(positions: np.ndarray) -> np.ndarray:
    """Mark the places, in head coordinates, at which a fit to the eyes ends."""
    return np.linalg.norm(positions[:, None] - EYES, axis=2).min(axis=1) < TO_RIM


def are_ocular(
    positions: np.ndarray, is_outside: np.ndarray, sizes: np.ndarray
) -> np.ndarray:
    """Mark the dipoles near the eyes that leave the brain, or are too strong for it.

    Both eyes move together. So one dipole alone must lie at the front, and not at a
    temporal pole, where spikes are common and strong.
    """
    x, y = positions[:, 0], positions[:, 1]
    is_suspect = near_eyes(positions) & (is_outside | (sizes > BLINK))
    has_both = np.any(is_suspect & (x < 0)) and np.any(is_suspect & (x > 0))
    return is_suspect & (has_both | ((y > FRONT) & (np.abs(x) < SIDE)))
