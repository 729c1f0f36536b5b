"""How well the sources explain a map as it is on the sensors, unwhitened."""

from dataclasses import dataclass

import mne
import numpy as np

from ..inputs.preparation import Prepared
from ..solvers.plausibility import noise_bounds
from ..solvers.solution import Solution

GOOD_FIT = 0.8  # of the variance: the usual limit for accepting a dipole fit
RESCALED = 0.25  # the most by which a good fit's map differs in size from the measured


@dataclass(frozen=True)
class Peak:
    """The fit at the sample where the sensors' signal is largest."""

    sample: int
    share: float  # of the variance that is explained
    scale: float  # by which the modelled map would fit best


def type_shares(evoked: mne.Evoked, products: np.ndarray) -> np.ndarray:
    """Sum over each channel type, divide by its energy at each sample, and average."""
    kinds = np.array(evoked.get_channel_types())
    members = (kinds == np.unique(kinds)[:, None]).astype(float)
    energies = members @ evoked.data**2
    return np.mean(members @ products / np.where(energies, energies, np.inf), axis=0)


def sensor_gof(evoked: mne.Evoked, residual: np.ndarray) -> np.ndarray:
    """Return the percentage of the sensors' variance explained at each sample."""
    return 100 * type_shares(evoked, evoked.data**2 - residual**2)


def find_missed_peak(prepared: Prepared, solution: Solution) -> Peak | None:
    """Describe the fit at the peak, if it is poor and the noise is not to blame."""
    problem, evoked = prepared.problem, prepared.evoked
    if solution.unreported is not None and len(solution.unreported):
        return None
    order = np.argsort(prepared.channels.in_data)
    colorer = problem.colorer[order]
    kinds = np.array(evoked.get_channel_types())
    power = (kinds == np.unique(kinds)[:, None]) @ (colorer @ problem.data) ** 2
    sample = int(np.argmax(1 / np.maximum(power.sum(axis=1), 1e-300) @ power))
    modelled = colorer @ solution.fitted
    noise = noise_bounds(problem)[order, None]
    left, crossed, size, noisy = (
        type_shares(evoked, np.broadcast_to(products, modelled.shape))[sample]
        for products in (
            (evoked.data - modelled) ** 2,
            evoked.data * modelled,
            modelled**2,
            noise,
        )
    )
    scale = crossed / max(size, 1e-300)
    is_poor = left > 1 - GOOD_FIT or abs(scale - 1) > RESCALED
    if not is_poor or noisy > 1 or left < noisy / 2:
        return None
    return Peak(sample, max(1 - left, 0), scale)
