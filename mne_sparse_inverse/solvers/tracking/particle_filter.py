"""Bayesian tracking of a changing set of dipoles (Sorrentino et al., section 3.3)."""

from dataclasses import replace

import numpy as np

from ..geometry.bases import WEAK_DIRECTION
from ..geometry.dipoles import time_courses
from ..geometry.grid import Grid
from ..problem import Problem, check_memory
from ..selection import choose
from ..solution import Solution, field_of, summarize
from .dipole_process import EMPTY, DipoleProcess
from .smc import Cloud, run_filter
from .tracks import Sighting, link, sight

# The prior's chances in one step, which the paper leaves to the user: a source lasts
# some 30 samples, as an evoked peak does, and moves in every third.
BIRTH, DEATH, MOVE = 0.02, 0.03, 0.3
N_NEIGHBOURS = 18  # the points that share a face or an edge in a cubic grid
# Cost limits. A longer window is filtered in blocks of samples.
MAX_STEPS, MAX_TRACKS, MAX_DESTINATIONS = 500, 16, 128
MODEL_ERROR = 0.002  # of a sample's signal energy, as noise: 4.5% of its amplitude
LEAST_VARIANCE = 10.0  # of a moment's prior: the χ² of three values, at a rate of 2%
SURELY_BETTER = 8.0  # energy in units of the noise: the χ² of a position, at 5%
# It warns if this share of the steps rests on fewer effective particles than that.
DEGENERATE, MIN_EFFECTIVE = 0.2, 5


def particle_filter(
    problem: Problem,
    *,
    n_particles: int,
    max_sources: int,
    max_move: float | None,
    rng: np.random.Generator,
) -> Solution:
    """Filter the window, then gather the dipoles' tracks into sources."""
    n_times = problem.data.shape[1]
    # A step holds about 16 arrays the size of the cloud.
    check_memory((n_particles, max_sources, 16), "The particles", "Lower n_particles.")
    block = -(-n_times // MAX_STEPS)
    process = make_process(problem, max_sources, block, max_move)
    steps = problem.progress(range(len(process.data)))
    frames, counts, maps, sizes = [], [], [], []
    for step, cloud in enumerate(run_filter(process, steps, n_particles, rng)):
        frames.append(sight(cloud, step, problem.positions))
        n_dipoles = np.sum(cloud.particles != EMPTY, axis=1)
        counts.append(np.bincount(n_dipoles, cloud.weights, max_sources + 1))
        maps.append(_occupancy(cloud, len(problem.gain)))
        sizes.append(cloud.effective_size)
    collapsed = np.mean(np.array(sizes) < MIN_EFFECTIVE)
    return replace(
        _gather(problem, link(frames, block * (max_move or 0)), block),
        scores=np.transpose(maps),
        step=block,
        counts=np.repeat(counts, block, axis=0)[:n_times],
        converged=bool(collapsed <= DEGENERATE),
        advice="the particles have degenerated, so its probabilities are unreliable. "
        "Raise n_particles.",
        options={"effective_size": float(np.median(sizes))},
    )


def make_process(
    problem: Problem, max_sources: int, block: int, max_move: float | None
) -> DipoleProcess:
    """Take the noise and the prior's scale from the data."""
    activity = problem.activity
    n_dims, n_times = problem.data.shape
    data = np.pad(problem.data, [(0, 0), (0, -n_times % block)])
    data = data.reshape(n_dims, -1, block).transpose(1, 0, 2)
    data = data / np.sqrt(activity.level)
    signal = np.sum(data**2, axis=(1, 2)) / block - activity.off_dipole_noise * n_dims
    signal = np.maximum(signal, 0)
    noise = 1 + MODEL_ERROR * signal
    return DipoleProcess(
        vectors=problem.bases.regularized().vectors,
        neighbours=destinations(
            problem.grid, None if max_move is None else block * max_move
        ),
        data=data / np.sqrt(noise)[:, None, None],
        variances=np.maximum(signal / noise / 3, LEAST_VARIANCE),
        exponent=activity.bandwidth,
        max_sources=max_sources,
        birth=BIRTH,
        death=DEATH,
        move=MOVE,
    )


def destinations(grid: Grid, radius: float | None) -> np.ndarray:
    """Return the points that each may move to; a point's own entry means staying."""
    points = np.arange(len(grid.positions))
    if radius is None:
        return grid.around(points, N_NEIGHBOURS + 1)
    radius *= 1 + 1e-6
    count = grid.tree.query_ball_point(grid.positions, radius, return_length=True).max()
    # Every near point, and fewer of the far ones.
    ranks = np.unique(np.geomspace(1, count, MAX_DESTINATIONS).round().astype(int))
    distances, nearest = grid.tree.query(grid.positions, ranks)
    return np.where(distances <= radius, nearest, points[:, None])


def _occupancy(cloud: Cloud, n_points: int) -> np.ndarray:
    """Return the probability that each point holds a dipole."""
    particles = cloud.particles
    counted = (particles != EMPTY) & (np.diff(particles, prepend=-2) != 0)
    weights = np.broadcast_to(cloud.weights[:, None], particles.shape)
    return np.minimum(np.bincount(particles[counted], weights[counted], n_points), 1)


def _gather(problem: Problem, tracks: list[list[Sighting]], block: int) -> Solution:
    """Keep the tracks that the whole window supports, and fit their currents."""
    tracks = sorted(tracks, key=lambda track: -_precisions(track).sum())
    homes = {problem.grid.nearest(_centre(t)): t for t in tracks[:MAX_TRACKS][::-1]}
    choices = choose(problem, list(homes))
    kept = [list(homes.values())[choice.candidate] for choice in choices]
    n_dims, n_times = problem.data.shape
    paths = np.reshape([_path(t, block, n_times) for t in kept], (-1, n_times, 3))
    visited = problem.grid.tree.query(_places(problem, kept, block))[1]
    moments = _moments(problem, visited)

    sources, points, currents = [], [], []
    for choice, track, path, route, moment in zip(
        choices, kept, paths, visited, moments
    ):
        on_route = np.unique(route)
        current = (on_route[:, None] == route)[:, None] * moment
        source = summarize(problem, on_route, current, None, choice.n_axes)
        spread = np.average([s.covariance for s in track], 0, _precisions(track))
        spread += np.eye(3) * min(problem.grid.spacing, 0.035) ** 2 / 12
        sources.append(
            replace(source, position=_centre(track), covariance=spread, track=path)
        )
        points += list(on_route)
        currents += list(current)
    image = np.reshape(currents, (-1, problem.gain.shape[1], n_times))
    active = np.array(points, int)
    fitted = field_of(problem.gain[active], image)
    return Solution(active, image, sources, fitted, has_uncertainty=True)


def _moments(problem: Problem, visited: np.ndarray) -> np.ndarray:
    """Fit each sample with the dipoles where they are at that time."""
    bases = problem.bases
    n_orient, n_dims = problem.gain.shape[1:]
    moments = np.zeros((len(visited), n_orient, visited.shape[1]))
    if not len(visited):
        return moments
    states, inverse = np.unique(visited, axis=1, return_inverse=True)
    for k, state in enumerate(states.T):
        samples = inverse.ravel() == k
        strengths = bases.strengths[state]
        # Directions that sensors barely see would hold mostly noise.
        fields = (
            bases.vectors[state]
            * (strengths > WEAK_DIRECTION * strengths[:, :1])[..., None]
        )
        weights = time_courses(fields.reshape(-1, n_dims), problem.data[:, samples])
        weights = weights.reshape(len(state), n_orient, -1)
        moments[:, :, samples] = bases.currents(state, weights)
    return moments


def _places(problem: Problem, tracks: list[list[Sighting]], block: int) -> np.ndarray:
    """Keep each source at its centre, except while it is surely elsewhere."""
    n_times = problem.data.shape[1]
    noise = problem.activity.level

    def energy(position: np.ndarray, step: int) -> float:
        basis = problem.bases.vectors[problem.grid.nearest(position)]
        return np.sum((basis @ problem.data[:, step * block]) ** 2) / noise

    places = np.zeros((len(tracks), n_times, 3))
    for positions, track in zip(places, tracks):
        positions[:] = centre = _centre(track)
        away = [
            s
            for s in track
            if np.sum((s.position - centre) ** 2) > 9 * s.variance
            and energy(s.position, s.step) > energy(centre, s.step) + SURELY_BETTER
        ]
        path = _path(away, block, n_times)
        np.copyto(positions, path, where=~np.isnan(path))
    return places


def _precisions(track: list[Sighting]) -> np.ndarray:
    return 1 / np.array([sighting.variance for sighting in track])


def _centre(track: list[Sighting]) -> np.ndarray:
    return np.average([s.position for s in track], 0, _precisions(track) ** 2)


def _path(track: list[Sighting], block: int, n_times: int) -> np.ndarray:
    path = np.full((n_times, 3), np.nan)
    for sighting in track:
        path[sighting.step * block : (sighting.step + 1) * block] = sighting.position
    return path
