"""A sequential Monte Carlo engine that knows nothing about dipoles."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.special import log_softmax

RESAMPLE_BELOW = 0.5  # effective size over the particles: the usual half


@dataclass(frozen=True, eq=False)
class Cloud:
    """Weighted particles, one to a row."""

    particles: np.ndarray
    log_weights: np.ndarray  # normalised

    @property
    def weights(self) -> np.ndarray:
        """The weights, which sum to 1."""
        return np.exp(self.log_weights)

    @property
    def effective_size(self) -> float:
        """How many equally weighted particles the cloud is worth."""
        return float(1 / (self.weights @ self.weights))


class Model(Protocol):
    """A Markov process and its observations (eq. 10 and 11 of Sorrentino et al.)."""

    def initial(self, n_particles: int) -> np.ndarray:
        """Return the particles before the first step."""

    def propose(
        self, cloud: Cloud, step: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the next particles, and log(transition / proposal) for each."""

    def log_likelihood(self, particles: np.ndarray, step: int) -> np.ndarray:
        """Return the log density of one step's data, up to a constant."""


def run_filter(
    model: Model, steps: Iterable[int], n_particles: int, rng: np.random.Generator
) -> Iterator[Cloud]:
    """Yield the posterior after each step."""
    uniform = np.full(n_particles, -np.log(n_particles))
    cloud = Cloud(model.initial(n_particles), uniform)
    for step in steps:
        if cloud.effective_size < RESAMPLE_BELOW * n_particles:
            cloud = Cloud(cloud.particles[resample(cloud.weights, rng)], uniform)
        particles, log_ratios = model.propose(cloud, step, rng)
        log_weights = cloud.log_weights + log_ratios
        log_weights += model.log_likelihood(particles, step)
        cloud = Cloud(particles, log_softmax(log_weights))
        yield cloud


def resample(weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Draw as many indices as there are weights, systematically."""
    marks = (rng.random() + np.arange(len(weights))) / len(weights)
    return np.minimum(np.searchsorted(np.cumsum(weights), marks), len(weights) - 1)
