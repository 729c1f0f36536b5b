"""From clouds of particles to sources with stable identities."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from .dipole_process import EMPTY, commonest
from .smc import Cloud

GATE = 0.015  # m: the farthest that a clear sighting lies from its own track
MEMORY = 4  # steps over which a track's last place fades: about one move


@dataclass(frozen=True, eq=False)
class Sighting:
    """The posterior of one dipole at one step."""

    step: int
    position: np.ndarray  # (3,)
    covariance: np.ndarray  # (3, 3)

    @property
    def variance(self) -> float:
        """The mean squared distance from ``position``, plus (1 mm)²."""
        return float(np.trace(self.covariance)) + 1e-6


def sight(cloud: Cloud, step: int, positions: np.ndarray) -> list[Sighting]:
    """Summarise the particles that hold the likeliest number of dipoles."""
    state = commonest(cloud)
    anchors = positions[state[state != EMPTY]]
    chosen = np.sum(cloud.particles != EMPTY, axis=1) == len(anchors)
    places = positions[cloud.particles[chosen, : len(anchors)]]
    weights = cloud.weights[chosen] / cloud.weights[chosen].sum()
    sightings = []
    for anchor in anchors:
        nearest = np.linalg.norm(places - anchor, axis=2).argmin(axis=1)
        closest = places[np.arange(len(places)), nearest]
        mean = weights @ closest
        sightings.append(
            Sighting(step, mean, (closest - mean).T * weights @ (closest - mean))
        )
    return sightings


def link(frames: list[list[Sighting]], max_move: float) -> list[list[Sighting]]:
    """Join each step's sightings to the nearest tracks, lapsed ones included.

    A track's last place is an average, which lags a move behind.
    """
    tracks: list[list[Sighting]] = []
    for frame in frames:
        unmatched = set(range(len(frame)))
        if tracks and frame:
            ends = [_recent(track) for track in tracks]
            distances = cdist([s.position for s in frame], [e[0] for e in ends])
            spreads = np.add.outer([s.variance for s in frame], [e[1] for e in ends])
            costs = np.minimum(
                distances / (max(GATE, 2 * max_move) + np.sqrt(spreads)), 1
            )
            for row, column in zip(*linear_sum_assignment(costs)):
                if costs[row, column] < 1:
                    tracks[column].append(frame[row])
                    unmatched.remove(row)
        tracks += [[frame[row]] for row in sorted(unmatched)]
    return tracks


def _recent(track: list[Sighting]) -> tuple[np.ndarray, float]:
    """Return where a track was last seen clearly, and the variance of that."""
    recent = track[-8 * MEMORY :]
    weights = np.exp([(s.step - recent[-1].step) / MEMORY for s in recent])
    precisions = weights / [s.variance for s in recent]
    position = np.average([s.position for s in recent], axis=0, weights=precisions)
    return position, weights.sum() / precisions.sum()
