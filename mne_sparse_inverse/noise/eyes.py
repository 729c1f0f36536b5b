"""Where a dipole in the brain stands for the eyes."""

import numpy as np

EYES = np.array([[-0.032, 0.07, -0.005], [0.032, 0.07, -0.005]])  # m, head frame
TO_RIM = 0.045  # m: from an eye to the rim of the frontal and temporal poles


def near_eyes(positions: np.ndarray) -> np.ndarray:
    """Mark the places, in head coordinates, at which a fit to the eyes ends."""
    return np.linalg.norm(positions[:, None] - EYES, axis=2).min(axis=1) < TO_RIM
