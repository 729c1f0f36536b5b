"""A few regions amid diffuse activity: their odds, summed over all their places.

A region's moment has a Gaussian prior in each time course, so it may turn, and the
evidence at a place is exact. Amid diffuse activity the posterior of the place is wide
and skewed. Laplace's approximation fails there, so the places are summed on the grid.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import logsumexp, softmax

from ...noise.probes import thin
from .diffuse import Background, Maps
from .places import sheet_roots
from .prior import Prior

# The values below were chosen by trial, on the crowded suite's tuning seeds and on the
# first half of each study's people. A region's expected share of the power; the
# correlation of a pair's mirrored moments; and the odds of one more region or pair.
SIZE, ALIKE, FURTHER = 0.7, 0.8, 0.02
MARGIN = 1.5  # on the estimated diffuse share, by the same trial
APART = 0.015  # m from the midline: nearer, a pair is one region
# m between its sides. A narrower pair mimics one wide region over the midline, and is
# less likely by the square of its width. Chosen by trial, on the ERN of all people.
WIDE = 0.08
SILENT = 0.1  # of the median point's power: no moment makes up for a weaker gain
OFF_CORTEX = 0.1  # a point of less weight is not scanned
MODE = 0.04  # m: the radius of one mode of the posterior
CELL = 0.003  # m along each axis: the spread that a scanned place stands for
N_PLACES, N_CENTRES, MAX_REGIONS = 3000, 100, 4  # cost limits


@dataclass(frozen=True, eq=False)
class Places:
    """Where single regions, or mirrored pairs, may lie."""

    positions: np.ndarray  # (n, n_sides, 3), m
    fields: np.ndarray  # (n, n_sides * n_orient, n_axes): of each standard moment
    log_chances: np.ndarray  # (n,), before the data


@dataclass(frozen=True, eq=False)
class Region:
    """One region or a pair, given the others."""

    log_odds: float  # over the others alone
    positions: np.ndarray  # (n_sides, 3), m: the posterior means
    spreads: np.ndarray  # (n_sides, 3, 3), m²
    covariance: np.ndarray  # (n_axes, n_axes): of its field, at a power of 1
    mass: float  # of the posterior, in the mode whose mean is given
    lead: float = np.inf  # in log odds: over a pair if it is single, and conversely


class Regions:
    """The regions that a problem allows, and the search among them."""

    def __init__(self, background: Background, prior: Prior) -> None:
        self.background, self.prior = background, prior
        problem, midline = background.problem, prior.midline
        points = thin(np.flatnonzero(prior.weights > OFF_CORTEX), N_PLACES)
        self._floor = SILENT * np.median(background.powers(problem.gain[points]))
        choices = [points[:, None]]
        if midline is not None:
            sides = midline.sides(problem.positions[points])
            left = points[sides < -APART]
            gaps, right = problem.grid.tree.query(
                midline.mirror(problem.positions[left])
            )
            if prior.is_symmetric:
                choices = [points[np.abs(sides) <= APART, None]]
            choices.append(np.c_[left, right][gaps < problem.grid.reach])
        self.kinds = {
            rows.shape[1]: self._places(rows) for rows in choices if len(rows)
        }

    def roots(self, positions: np.ndarray, gain: np.ndarray) -> np.ndarray:
        """Return the sides' moments for each standard one, (n, n_free, n_sides, 3).

        The gain is (n, n_sides, n_orient, n_dims). Each side's field has about the same
        power wherever it lies.
        """
        n, n_sides, n_orient, n_dims = gain.shape
        roots = np.tile(np.eye(n_orient), (n * n_sides, 1, 1))
        if self.prior.to_template is not None and n_orient == 3:
            roots = sheet_roots(positions.reshape(-1, 3), self.prior.to_template)
        powers = self.background.powers(roots @ gain.reshape(-1, n_orient, n_dims))
        roots *= np.sqrt(SIZE / (powers + self._floor))[:, None, None]
        ties = np.eye(n_sides * n_orient).reshape(-1, n_sides, n_orient)
        if self.prior.midline and n_sides == 2 and n_orient == 3:
            ties[:3, 1] = ALIKE * self.prior.midline.reflection
            ties[3:] *= np.sqrt(1 - ALIKE**2)
        return np.einsum(
            "fsi,nsij->nfsj", ties, roots.reshape(n, n_sides, -1, n_orient)
        )

    def fields(self, roots: np.ndarray, gain: np.ndarray) -> np.ndarray:
        """Return the field of each standard moment, (n, n_free, n_axes)."""
        flat = gain.reshape(len(gain), -1, gain.shape[-1])
        return roots.reshape(*roots.shape[:2], -1) @ flat @ self.background.axes.T

    def find(self, maps: Maps, most: int = MAX_REGIONS) -> list[Region]:
        """Add regions while their odds exceed 1. The test judges the first."""
        found = [self.best(maps, [])]
        while len(found) < most and (new := self.best(maps, found)).log_odds > 0:
            grown = self._revised(maps, self._revised(maps, [*found, new]))
            kept = [region for region in grown if region.log_odds > 0]
            if len(kept) < len(grown):
                return self._revised(maps, kept) or found
            found = grown
        return found

    def placed(self, maps: Maps, found: list[Region]) -> list[Region]:
        """Place the same regions anew, amid as much diffuse activity as the data show.

        Their number is decided amid the usual amount, since a fit with too many
        regions would find little of it.
        """
        share = self.background.share(maps, summed(found)).estimate
        maps, found = replace(maps, diffuse=MARGIN * share), list(found)
        for k, old in enumerate(found):
            whiteners = self._whiteners(maps, found[:k] + found[k + 1 :])
            new = _scan(
                maps, whiteners, self.kinds[len(old.positions)], old.positions[0]
            )
            found[k] = replace(new, log_odds=old.log_odds, lead=old.lead, mass=old.mass)
        return found

    def best(self, maps: Maps, others: list[Region]) -> Region:
        """Return the more probable of one more region and one more pair.

        Each counts with the odds of its reported mode, and not of all its places.
        """
        whiteners = self._whiteners(maps, others)
        options = [_scan(maps, whiteners, places) for places in self.kinds.values()]
        odds = np.array([each.log_odds + np.log(each.mass) for each in options])
        lead = np.ptp(odds) if len(options) > 1 else np.inf
        return replace(options[odds.argmax()], lead=float(lead))

    def single(self, maps: Maps, others: list[Region]) -> Region:
        """Return one more region that is no pair."""
        return _scan(maps, self._whiteners(maps, others), self.kinds[1])

    def _whiteners(self, maps: Maps, others: list[Region]) -> np.ndarray:
        covariances = self.background.covariances(maps, summed(others))
        return np.linalg.inv(np.linalg.cholesky(covariances))

    def _revised(self, maps: Maps, found: list[Region]) -> list[Region]:
        found = list(found)
        for k in range(len(found)):
            found[k] = self.best(maps, found[:k] + found[k + 1 :])
        return found

    def _places(self, points: np.ndarray) -> Places:
        problem = self.background.problem
        positions, gain = problem.positions[points], problem.gain[points]
        logs = np.log(self.prior.weights[points]).mean(axis=1)
        if points.shape[1] == 2:
            widths = np.linalg.norm(positions[:, 0] - positions[:, 1], axis=1)
            logs += 2 * np.log(np.minimum(widths / WIDE, 1))
        fields = self.fields(self.roots(positions, gain), gain)
        return Places(positions, fields, logs - logsumexp(logs))


def summed(regions: list[Region]) -> np.ndarray:
    """Return the covariance of some regions together."""
    return sum((region.covariance for region in regions), np.zeros(()))


def _scan(
    maps: Maps, whiteners: np.ndarray, places: Places, near: np.ndarray | None = None
) -> Region:
    """Integrate over the moments at each place, and sum over the places.

    The mean is that of one mode: the one ``near`` a place, or else the one of most
    mass, which need not hold the highest peak.
    """
    logs, shape = places.log_chances + np.log(FURTHER), places.fields.shape
    flat = places.fields.reshape(-1, shape[2])
    for field, power, whitener in zip(maps.fields, maps.powers, whiteners):
        white = (flat @ (np.sqrt(power) * whitener.T)).reshape(shape)
        precisions = white @ white.mT + np.eye(shape[1])
        pulls = white @ (whitener @ field)
        moments = np.linalg.solve(precisions, pulls[..., None])[..., 0]
        logs += (np.vecdot(pulls, moments) - np.linalg.slogdet(precisions)[1]) / 2
    log_odds = float(logsumexp(logs))
    positions, chances = places.positions, softmax(logs)
    centres = positions[np.argsort(-logs)[:N_CENTRES], 0]
    gaps = cdist(centres if near is None else [near], positions[:, 0])
    logs[gaps[np.argmax((gaps < MODE / 2) @ chances)] > MODE] = -np.inf
    mass = float(chances @ np.isfinite(logs))
    means = np.tensordot(softmax(logs), positions, 1)
    offsets = positions - means
    spreads = np.einsum("n,nsi,nsj->sij", chances, offsets, offsets)
    spreads += CELL**2 * np.eye(3)
    best = places.fields[logs.argmax()]
    return Region(log_odds, means, spreads, best.T @ best, mass)
