"""Places where people's sources have orientations of their own, as they do in MEG.

Such sources cancel in a mean, but their energy does not. Ongoing rhythms have energy
too, so each person's window is compared with a control that holds no response. Points
are ranked by their energy in both, so that a loud person counts as one. Flipping the
sign of the difference swaps the window with the control.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.fft import dct
from scipy.special import ndtri

from ...noise.baseline import MIN_BASELINE
from ...noise.probes import thin
from ...stats.maximum import MaximumTest
from ..geometry.bases import orthonormalize
from ..geometry.grid import Grid
from ..geometry.scan import Scanner
from ..model.scores.tiles import Tile, octaves, tile_energies
from .people import SAME_PLACE, Person, SharedSource
from .replication import random_halves

# The dimensions of the fields near a place: a dipole's three, and five of its shifts.
N_AROUND = 8
N_COSINES, N_SCANNED, N_RESAMPLES = 32, 600, 200  # cost limits


@dataclass(frozen=True, eq=False)
class Energies:
    """Each person's energy over their control's, in tiles of time at some points."""

    tiles: list[tuple[slice, Tile]]  # each within a stretch of the window
    ranked: np.ndarray  # (n_people, n_tiles, n_points): the difference of normal scores
    sizes: np.ndarray  # (n_tiles, n_points): the median excess of energy, over noise

    def __call__(self, signs: np.ndarray) -> np.ndarray:
        """Return the highest sum over people for each row of signs."""
        flat = self.ranked.reshape(len(self.ranked), -1)
        return (signs.astype(np.float32) @ flat).max(axis=1)[None, :, None]


def has_control(person: Person) -> bool:
    """Tell whether trials or a baseline show a person's ongoing activity."""
    return person.control is not None or person.baselines.shape[2] >= MIN_BASELINE


def measure_energies(
    people: list[Person], grid: Grid, sources: list[SharedSource]
) -> Energies:
    """Compare people with their controls, without the fields near some sources."""
    n_times = len(people[0].times)
    baselines = (
        p.baselines.shape[2] for p in people if p.control is None and has_control(p)
    )
    length = min([n_times, *baselines])
    starts = np.linspace(0, n_times - length, -(-2 * n_times // length) - 1).astype(int)
    spans = [slice(start, start + length) for start in starts]
    points, ranked, sizes = thin(np.arange(len(grid.positions)), N_SCANNED), [], []
    for person in people:
        cosines = np.array([_cosines(person, span) for span in spans])
        seen = _projections(person, grid, points, sources, cosines)
        tiles, maps = [], []
        for cutoff, size, _, energies in tile_energies(
            octaves(np.moveaxis(seen, 2, 0))
        ):
            firsts = [k * max(size // 2, 1) for k in range(len(energies))]
            tiles += [(span, Tile(cutoff, k, size)) for k in firsts for span in spans]
            maps.append(energies.sum(axis=3).reshape(-1, 2, len(points)))
        ours, theirs = np.vstack(maps).swapaxes(0, 1)
        ranked.append(_normal_scores(ours) - _normal_scores(theirs))
        lengths = np.array([[tile.length] for _, tile in tiles])
        sizes.append((ours - theirs) / np.sqrt(lengths) / (ours.mean() or 1))
    return Energies(tiles, np.array(ranked), np.median(sizes, axis=0))


def personal_sources(
    people: list[Person], grid: Grid, energies: Energies, test: MaximumTest, most: int
) -> list[SharedSource]:
    """Add the place with the most consistent energy, while it passes the test.

    The last statistic of ``test`` is that of the ``energies``.
    """
    sources, p_value = list[SharedSource](), 0.0
    while len(sources) < most:
        values = np.append(np.full(len(test.recorded) - 1, -np.inf), np.inf)
        p_value = max(p_value, test.p_value(values))
        if p_value > test.resampling.level:
            break
        # Of the tiles that pass, take the one in which the source is clearest.
        passes = energies.ranked.sum(axis=0) >= test.threshold(-1) - 1e-4
        best = np.where(passes, energies.sizes, -np.inf).max(axis=1).argmax()
        span, tile = energies.tiles[int(best)]
        source = _located(people, grid, span, tile, sources, p_value)
        if source.is_near(np.array([other.position for other in sources])).any():
            break
        sources.append(source)
        energies = measure_energies(people, grid, sources)
        test = MaximumTest(energies, test.resampling)
    return sources


def _cosines(person: Person, span: slice) -> np.ndarray:
    """Return a stretch of the window and its control, (2, n_cosines, n_dims).

    A baseline is nearer to its own mean than the window is. So both are measured from
    the rest of the baseline, or lose their means if that rest is too short.
    """
    ours, length = person.data[:, span], span.stop - span.start
    if person.control is not None:
        pair = np.array([ours, person.control[:, span]])
    elif has_control(person):
        pair = np.array([ours, person.baseline[:, :length]])
    else:
        pair = np.zeros((2, *ours.shape))
    rest = person.baseline[:, length:]
    if person.control is None and rest.shape[1] >= length:
        pair -= rest.mean(axis=1, keepdims=True)
    cosines = dct(pair, norm="ortho")[..., :N_COSINES].mT
    cosines[:, 0] *= person.control is not None or rest.shape[1] >= length
    return cosines


def _projections(
    person: Person,
    grid: Grid,
    points: np.ndarray,
    sources: list[SharedSource],
    data: np.ndarray,
) -> np.ndarray:
    """Return data along each point's fields, without those near the sources.

    The last axis, of dimensions, becomes two: (n_orient, n_points).
    """
    found = []
    for source in sources:
        near = grid.tree.query_ball_point(
            source.position, SAME_PLACE / 2 + grid.spacing
        )
        fields = person.gain[near].reshape(-1, person.gain.shape[2]).astype(float)
        found += list(np.linalg.svd(fields, full_matrices=False)[2][:N_AROUND])
    vectors = orthonormalize(person.gain[points].astype(float)).vectors
    seen = Scanner(vectors, data.reshape(-1, data.shape[-1]).T).projections(found)
    return seen.reshape(*data.shape[:-1], *seen.shape[1:])


def _normal_scores(maps: np.ndarray) -> np.ndarray:
    """Replace each map's values by the normal quantiles of their ranks.

    A point that a person's sensors do not see gets 0.
    """
    is_seen = maps.any(axis=0)
    ranks = maps[:, is_seen].argsort(axis=1).argsort(axis=1)
    scores = np.zeros(maps.shape, np.float32)
    scores[:, is_seen] = ndtri((ranks + 0.5) / is_seen.sum())
    return scores * maps.any(axis=1, keepdims=True)


def _located(
    people: list[Person],
    grid: Grid,
    span: slice,
    tile: Tile,
    sources: list[SharedSource],
    p_value: float,
) -> SharedSource:
    """Find the peak of the mean map; resampling the people gives its uncertainty."""
    every, maps = np.arange(len(grid.positions)), []
    for person in people:
        data = tile.restrict(_cosines(person, span).mT).mT[:, : tile.cutoff]
        seen = _projections(person, grid, every, sources, data)
        ours, theirs = np.sum(seen**2, axis=(1, 2))
        maps.append(((ours - theirs) / (ours.mean() or 1)).astype(np.float32))
    counts = np.random.default_rng(0).multinomial(
        len(maps), [1 / len(maps)] * len(maps), N_RESAMPLES
    )
    offsets = grid.positions[(counts @ maps).argmax(axis=1)]
    best = grid.positions[np.sum(maps, axis=0).argmax()]
    position = np.vstack(
        [best, offsets[np.linalg.norm(offsets - best, axis=1) < SAME_PLACE]]
    ).mean(axis=0)
    offsets -= position
    length, course = span.stop - span.start, np.zeros(len(people[0].times))
    middles, (start, stop) = (np.arange(length) + 0.5) / length, tile.span
    course[span] = (
        np.abs(middles - (start + stop) / 2) <= (stop - start + 1 / length) / 2
    )
    covariance = offsets.T @ offsets / N_RESAMPLES + grid.spacing**2 / 12 * np.eye(3)
    source = SharedSource(position, covariance, p_value, course, None)
    if not len(halves := random_halves(len(people))):
        return source
    peaks = grid.positions[(halves @ np.array(maps)).argmax(axis=1)]
    return replace(source, replication=float(source.is_near(peaks).mean()))
