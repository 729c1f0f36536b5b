"""Places where people's sources have orientations of their own, as they do in MEG.

Such sources cancel in a mean, but their energy does not. Each person's points are
ranked by their energy, so that a loud person counts as one. The test flips the signs of
the ranks' normal scores.
"""

import numpy as np
from scipy.fft import dct
from scipy.special import ndtri

from ...noise.algebra import reciprocal
from ...noise.flips import STAGES, signs
from ...noise.probes import thin
from ...noise.tiles import Tile, tile_energies
from ..geometry.bases import orthonormalize
from ..geometry.grid import Grid
from ..geometry.scan import Scanner
from .people import Person, SharedSource

SAME_PLACE = 0.025  # m: about how far people's sources scatter around the group's
# The dimensions of the fields near a place: a dipole's three, and five of its shifts.
N_AROUND = 8
N_COSINES, N_SCANNED, N_RESAMPLES = 32, 600, 200  # cost limits


def personal_sources(
    people: list[Person], positions: np.ndarray, false_alarm: float, max_sources: int
) -> list[SharedSource]:
    """Add the place with the most consistent energy, while it passes the test."""
    grid, sources, p_value = Grid(positions), list[SharedSource](), 0.0
    scanned, flips = (
        thin(np.arange(len(positions)), N_SCANNED),
        signs(len(people), STAGES[-1]),
    )
    while len(sources) < max_sources:
        maps = [_tile_maps(person, grid, scanned, sources) for person in people]
        tiles = maps[0][0]
        values = np.array([_normal_scores(values).ravel() for _, values in maps])
        batches = np.array_split(flips.astype(np.float32), -(-len(flips) // 50))
        highest = np.concatenate([(batch @ values).max(axis=1) for batch in batches])
        p_value = max(p_value, float(np.mean(highest >= highest[0] - 1e-4)))
        if p_value > false_alarm:
            break
        # Of the tiles that pass, take the one in which the source is clearest.
        passes = values.sum(axis=0) >= min(
            np.quantile(highest, 1 - false_alarm), highest[0] - 1e-4
        )
        sizes = np.median([values.ravel() for _, values in maps], axis=0)
        tile = tiles[int(np.where(passes, sizes, -np.inf).argmax()) // len(scanned)]
        source = _located(people, grid, tile, sources, p_value)
        if is_near(source, sources):
            break
        sources.append(source)
    return sources


def is_near(source: SharedSource, others: list[SharedSource]) -> bool:
    """Tell whether a source lies where one of the others accounts for it."""
    gaps = (np.linalg.norm(source.position - other.position) for other in others)
    return bool(min(gaps, default=np.inf) < SAME_PLACE)


def _projections(
    person: Person,
    grid: Grid,
    points: np.ndarray,
    sources: list[SharedSource],
    data: np.ndarray,
) -> np.ndarray:
    """Return the data along each point's fields, without those near the sources."""
    found = []
    for source in sources:
        near = grid.tree.query_ball_point(
            source.position, SAME_PLACE / 2 + grid.spacing
        )
        fields = person.gain[near].reshape(-1, person.gain.shape[2]).astype(float)
        found += list(np.linalg.svd(fields, full_matrices=False)[2][:N_AROUND])
    vectors = orthonormalize(person.gain[points].astype(float)).vectors
    return Scanner(vectors, data).projections(found)


def _relative(energies: np.ndarray) -> np.ndarray:
    """Compare each point that has a gain with their mean, along the last axis."""
    is_seen = energies > 0
    means = energies.sum(axis=-1, keepdims=True) / np.maximum(
        is_seen.sum(-1, keepdims=True), 1
    )
    return ((energies * reciprocal(means) - 1) * is_seen).astype(np.float32)


def _normal_scores(maps: np.ndarray) -> np.ndarray:
    """Replace each map's values by the normal quantiles of their ranks.

    Energies are skewed, and flipping their signs needs a symmetric distribution. A
    point that a person's sensors do not see gets 0.
    """
    is_seen = maps.any(axis=0)
    ranks = maps[:, is_seen].argsort(axis=1).argsort(axis=1)
    scores = np.zeros_like(maps)
    scores[:, is_seen] = ndtri((ranks + 0.5) / is_seen.sum())
    return scores * maps.any(axis=1, keepdims=True)


def _tile_maps(
    person: Person, grid: Grid, points: np.ndarray, sources: list[SharedSource]
) -> tuple[list[Tile], np.ndarray]:
    """Return the tiles in time, and each one's relative energy at the points."""
    cosines = dct(person.white, norm="ortho")[:, :N_COSINES]
    tiles, maps = [], []
    for cutoff, length, _, energies in tile_energies(
        _projections(person, grid, points, sources, cosines)
    ):
        tiles += [
            Tile(cutoff, k * max(length // 2, 1), length) for k in range(len(energies))
        ]
        maps.append(_relative(energies.sum(axis=1)))
    return tiles, np.vstack(maps)


def _located(
    people: list[Person],
    grid: Grid,
    tile: Tile,
    sources: list[SharedSource],
    p_value: float,
) -> SharedSource:
    """Find the peak of the mean map; resampling the people gives its uncertainty."""
    every, maps = np.arange(len(grid.positions)), []
    for person in people:
        data = tile.restrict(dct(person.white, norm="ortho"))[:, : tile.cutoff]
        maps.append(
            _relative(
                np.sum(_projections(person, grid, every, sources, data) ** 2, (0, 1))
            )
        )
    counts = np.random.default_rng(0).multinomial(
        len(maps), [1 / len(maps)] * len(maps), N_RESAMPLES
    )
    offsets = grid.positions[(counts @ maps).argmax(axis=1)]
    best = grid.positions[np.sum(maps, axis=0).argmax()]
    position = np.vstack(
        [best, offsets[np.linalg.norm(offsets - best, axis=1) < SAME_PLACE]]
    ).mean(axis=0)
    offsets -= position
    n_times = len(people[0].times)
    middles = (np.arange(n_times) + 0.5) / n_times
    start, stop = tile.span
    is_active = np.abs(middles - (start + stop) / 2) <= (stop - start + 1 / n_times) / 2
    covariance = offsets.T @ offsets / N_RESAMPLES + grid.spacing**2 / 12 * np.eye(3)
    return SharedSource(position, covariance, p_value, is_active.astype(float), None)
