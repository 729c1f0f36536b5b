"""The particle filter's model: a changing set of dipoles on the grid.

A particle is a row of grid points in descending order, padded with ``EMPTY``. In
one step each dipole may die, each survivor may move to a neighbour, and then one
may be born anywhere. Moments are Gaussian, drawn afresh at each step, and
integrated out of the likelihood.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from ..geometry.bases import transform
from .smc import Cloud

EMPTY = -1
# These change the cost of a given accuracy, and not the posterior.
PROPOSED_BIRTHS = 0.3  # the share of particles that try a birth
DEFENSIVE = 0.1  # the share of those born anywhere, which bounds the weights
BATCH = 256  # states whose fields are gathered at a time
MAX_LOG_ODDS = 30  # of the likeliest birth place against the least likely


@dataclass(frozen=True, eq=False)
class DipoleProcess:
    """The prior, the transition kernel and the likelihood, with a birth proposal."""

    vectors: np.ndarray  # (n_points, n_orient, n_dims)
    neighbours: np.ndarray  # (n_points, n_neighbours): where a dipole may move
    data: np.ndarray  # (n_steps, n_dims, n_columns), in units of the noise
    variances: np.ndarray  # (n_steps,): of a moment along each of ``vectors``
    exponent: float  # on the likelihood: the independent share of a sample
    max_sources: int
    birth: float
    death: float
    move: float

    def initial(self, n_particles: int) -> np.ndarray:
        """Return particles without any dipole."""
        return np.full((n_particles, self.max_sources), EMPTY)

    def propose(
        self, cloud: Cloud, step: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Draw deaths and moves from the kernel, and births from the residual."""
        particles = cloud.particles.copy()
        particles[rng.random(particles.shape) < self.death] = EMPTY
        moves = (particles != EMPTY) & (rng.random(particles.shape) < self.move)
        choices = rng.integers(self.neighbours.shape[1], size=moves.sum())
        particles[moves] = self.neighbours[particles[moves], choices]
        particles = _ordered(particles)

        has_room = particles[:, -1] == EMPTY
        born = has_room & (rng.random(len(particles)) < PROPOSED_BIRTHS)
        proposal = self._birth_map(cloud, step)
        places = rng.choice(len(proposal), born.sum(), p=proposal)
        particles[born, -1] = places
        log_ratios = has_room * np.log((1 - self.birth) / (1 - PROPOSED_BIRTHS))
        log_ratios[born] = np.log(
            self.birth / len(proposal) / (PROPOSED_BIRTHS * proposal[places])
        )
        return _ordered(particles), log_ratios

    def log_likelihood(self, particles: np.ndarray, step: int) -> np.ndarray:
        """Return the log evidence for each set of dipoles, over that for none."""
        states, inverse = _distinct(particles)
        counts = np.sum(states != EMPTY, axis=1)
        values = np.zeros(len(states))
        for count in np.unique(counts[counts > 0]):
            rows = np.flatnonzero(counts == count)
            for batch in np.array_split(rows, -(-len(rows) // BATCH)):
                values[batch] = self._log_evidence(states[batch, :count], step)
        return self.exponent * values[inverse]

    def _log_evidence(self, states: np.ndarray, step: int) -> np.ndarray:
        data, variance = self.data[step], self.variances[step]
        fields = self.vectors[states].reshape(len(states), -1, len(data))
        gram = variance * (fields @ fields.mT) + np.eye(fields.shape[1])
        seen = transform(fields, data)
        energy = variance * np.sum(seen * np.linalg.solve(gram, seen), axis=(1, 2))
        return (energy - data.shape[1] * np.linalg.slogdet(gram)[1]) / 2

    def _birth_map(self, cloud: Cloud, step: int) -> np.ndarray:
        """Favour the places that explain what a typical particle leaves."""
        state = commonest(cloud)
        data = self.data[step]
        fields = self.vectors[state[state != EMPTY]].reshape(-1, len(data))
        gram = fields @ fields.T + np.eye(len(fields)) / self.variances[step]
        residual = data - fields.T @ np.linalg.solve(gram, fields @ data)
        energies = np.sum(transform(self.vectors, residual) ** 2, axis=(1, 2))
        # Flatter than the likelihood, since other particles leave other residuals.
        scale = min(self.exponent / 2, MAX_LOG_ODDS / max(energies.max(), 1e-12))
        return (1 - DEFENSIVE) * softmax(scale * energies) + DEFENSIVE / len(energies)


def commonest(cloud: Cloud) -> np.ndarray:
    """Return the likeliest state among those with the likeliest count."""
    counts = np.sum(cloud.particles != EMPTY, axis=1)
    chosen = counts == np.bincount(counts, cloud.weights).argmax()
    states, inverse = _distinct(cloud.particles[chosen])
    return states[np.bincount(inverse, cloud.weights[chosen]).argmax()]


def _distinct(particles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return what ``np.unique`` does along axis 0, in a fraction of its time."""
    order = np.lexsort(particles.T[::-1])
    is_new = np.append(True, np.diff(particles[order], axis=0).any(axis=1))
    inverse = np.empty(len(order), int)
    inverse[order] = np.cumsum(is_new) - 1
    return particles[order[is_new]], inverse


def _ordered(particles: np.ndarray) -> np.ndarray:
    return np.sort(particles, axis=1)[:, ::-1].copy()
