"""Where a dipole in the brain stands for the eyes."""

import numpy as np

EYES = np.array([[-0.032, 0.07, -0.005], [0.032, 0.07, -0.005]])  # m, head frame
TO_RIM = 0.045  # m: from an eye to the rim of the frontal and temporal poles
BLINK = 100e-9  # A·m: more than an evoked source of the frontal pole


def near_eyes(positions: np.ndarray) -> np.ndarray:
    """Mark the places, in head coordinates, at which a fit to the eyes ends."""
    return np.linalg.norm(positions[:, None] - EYES, axis=2).min(axis=1) < TO_RIM


def are_ocular(
    positions: np.ndarray, is_outside: np.ndarray, sizes: np.ndarray
) -> np.ndarray:
    """Mark the dipoles near the eyes that leave the brain, or are too strong for it."""
    return near_eyes(positions) & (is_outside | (sizes > BLINK))
