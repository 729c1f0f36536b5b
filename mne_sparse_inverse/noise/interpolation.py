"""Electrodes that hold a spline through the others, and no signal of their own."""

import numpy as np
from numpy.polynomial.legendre import legval

# Of the median electrode's departure from the spline. On the ongoing suite's tuning
# runs, interpolated electrodes had under 0.025 and recorded ones over 0.4.
INTERPOLATED = 0.04
MIN_ELECTRODES, MIN_SAMPLES = 16, 12  # with fewer, a small departure may be chance
STIFFNESS, N_TERMS, SMOOTHING = 4, 50, 1e-5  # of the spline, as in MNE


def find_interpolated(places: np.ndarray, trials: np.ndarray) -> np.ndarray:
    """Mark each trial's electrodes that the others predict almost exactly.

    ``trials`` are (n_trials, n_electrodes, n_times), or an average as one trial. The
    prediction is the spherical spline of Perrin, Pernier, Bertrand and Echallier.
    """
    is_placed = np.isfinite(places).all() and places.any(axis=1).all()
    if not is_placed or len(places) < MIN_ELECTRODES or trials.shape[2] < MIN_SAMPLES:
        return np.zeros(trials.shape[:2], bool)
    # Steps in time favour each electrode's own noise over smooth brain signals.
    sizes = np.linalg.norm(np.diff(_departures(places) @ trials), axis=2)
    return sizes < INTERPOLATED * np.median(sizes, axis=1, keepdims=True)


def _departures(places: np.ndarray) -> np.ndarray:
    """Return unit rows that give each electrode less the spline through all others."""
    ones = np.ones((len(places), 1))
    centre = np.linalg.lstsq(np.hstack([2 * places, ones]), np.sum(places**2, 1))[0][:3]
    rays = (places - centre) / np.linalg.norm(places - centre, axis=1, keepdims=True)
    orders = np.arange(1.0, N_TERMS + 1)
    terms = (2 * orders + 1) / (4 * np.pi * (orders * (orders + 1)) ** STIFFNESS)
    kernel = legval(rays @ rays.T, np.append(0, terms)) + SMOOTHING * np.eye(len(rays))
    rows = np.linalg.inv(np.block([[kernel, ones], [ones.T, 0]]))[:-1, :-1]
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)
