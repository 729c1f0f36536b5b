"""What is likely before the data are seen: places, moments, pairs, and their number."""

import math
from dataclasses import dataclass

import numpy as np

from .sets import UNTIED, Dipoles, Midline

MOMENT = 30e-9  # A·m along each axis: an evoked source has tens of nAm
TAILS = 3.0  # Student's degrees of freedom, so that precise data overrule every prior
# The values below were chosen by trial, on the textbook and ongoing suites' tuning
# runs. A pair's sides: their distance from mirror images along each axis (m), the
# correlation of their mirrored moments, and the angle between their time courses (rad).
ASYMMETRY, ALIKE, LAG = 0.006, 0.7, 0.2
# The weights of one more source, pair, and orientation at a source that rotates.
SINGLE, PAIR, TURN = 2.0, 8.0, 0.2


@dataclass(frozen=True, eq=False)
class Prior:
    """The part of the prior that depends on the head and on the user's options."""

    weights: np.ndarray  # (n_points,): how likely a source is at each point; at most 1
    midline: Midline | None = None  # without it there are no pairs
    is_symmetric: bool = False  # then all sources mirror another exactly, or themselves
    moment: float = MOMENT  # A·m
    misplacement: float = 0.0  # m along each axis: of the whole head model
    to_template: np.ndarray | None = None  # (4, 4), if the head is the template's


@dataclass(frozen=True, eq=False)
class Terms:
    """Student's t densities of linear functions of the parameters."""

    rows: np.ndarray  # (n_rows, n_parameters), scaled by their spreads
    targets: np.ndarray  # (n_rows,)
    labels: np.ndarray  # (n_rows,): the density that each row belongs to
    dims: np.ndarray  # (n_terms,)
    log_scale: float  # the logarithm of all normalising factors

    def cost(self, parameters: np.ndarray) -> float:
        """Return -2 log of the density, without its normalising factors."""
        squares = np.bincount(self.labels, (self.rows @ parameters - self.targets) ** 2)
        return float((TAILS + self.dims) @ np.log1p(squares / TAILS))

    def linearised(self, parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the rows and residuals of the Gaussian with the same slope."""
        residuals = self.targets - self.rows @ parameters
        squares = np.bincount(self.labels, residuals**2)
        scales = np.sqrt((TAILS + self.dims) / (TAILS + squares))[self.labels]
        return scales[:, None] * self.rows, scales * residuals


def make_terms(prior: Prior, dipoles: Dipoles) -> Terms:
    """State the prior of the moments, and the ties between the sides of each pair.

    The parameters are each dipole's position, moment and time course in turn.
    """
    n_orient, n_columns = dipoles.moments.shape[1], dipoles.courses.shape[1]
    size = 3 + n_orient + n_columns
    picks = np.eye(len(dipoles) * size).reshape(len(dipoles), size, -1)
    places, moments, courses = np.split(picks, [3, 3 + n_orient], axis=1)
    terms: list[tuple[np.ndarray, np.ndarray | float, int, float]] = []
    log_scale = 0.0
    for k, (site, mirrored) in enumerate(zip(dipoles.sites, dipoles.mirrors)):
        is_first = dipoles.first_of(site) == k
        if not is_first or mirrored in (UNTIED, site):
            terms.append((moments[k], 0.0, n_orient, 1.0))
            log_scale += math.log(SINGLE if is_first else TURN) - _log_area(n_columns)
            continue
        assert prior.midline is not None
        twin, reflection = dipoles.first_of(mirrored), prior.midline.reflection
        log_scale += math.log(PAIR / SINGLE)
        if n_orient == 3:
            rows = moments[k] - ALIKE * reflection @ moments[twin]
            terms.append((rows, 0.0, 3, math.sqrt(1 - ALIKE**2)))
        else:
            terms.append((moments[k], 0.0, 1, 1.0))
        if n_columns > 1:
            spread = LAG / math.sqrt(n_columns - 1)
            terms.append((courses[k] - courses[twin], 0.0, n_columns - 1, spread))
        if not (prior.is_symmetric or dipoles.pinned[k]):
            shift = prior.midline.mirror(np.zeros(3))
            terms.append((places[k] - reflection @ places[twin], shift, 3, ASYMMETRY))
    for _, _, dims, spread in terms:
        log_scale += math.lgamma((TAILS + dims) / 2) - math.lgamma(TAILS / 2)
        log_scale -= dims * math.log(spread * math.sqrt(TAILS * math.pi))
    return Terms(
        np.vstack([rows / spread for rows, _, _, spread in terms]),
        np.concatenate([np.zeros(len(t[0])) + t[1] / t[3] for t in terms]),
        np.repeat(np.arange(len(terms)), [len(term[0]) for term in terms]),
        np.array([term[2] for term in terms]),
        log_scale,
    )


def allowed_moves(prior: Prior, dipoles: Dipoles) -> np.ndarray:
    """Return the shifts that the exact ties allow, (n_dipoles, 3, n_moves)."""
    blocks = [np.zeros((len(dipoles), 3, 0))]
    for k in dipoles.firsts:
        site, mirrored = dipoles.sites[k], dipoles.mirrors[k]
        follows = prior.is_symmetric and mirrored not in (UNTIED, site)
        if dipoles.pinned[k] or follows:
            continue
        block = np.zeros((len(dipoles), 3, 3))
        if prior.midline and prior.is_symmetric:
            block[dipoles.mirrors == site] = prior.midline.reflection
        block[dipoles.sites == site] = np.eye(3)
        if prior.midline and mirrored == site:
            block = block @ np.linalg.svd(prior.midline.normal[None])[2][1:].T
        blocks.append(block)
    return np.concatenate(blocks, axis=2)


def _log_area(n_dims: int) -> float:
    """Return the log area of half a unit sphere: a sign belongs to the moment."""
    return n_dims / 2 * math.log(math.pi) - math.lgamma(n_dims / 2)
