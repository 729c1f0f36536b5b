"""Pulses and channels that no source in the brain explains."""

import numpy as np
from scipy.ndimage import find_objects, label, median_filter

from ..noise.algebra import compress, reciprocal, unit_rows
from ..noise.probes import point_bases, thin
from .geometry.bases import orthonormalize, transform
from .geometry.dipoles import time_courses
from .geometry.scan import Pick, Scanner, topographies
from .model.diffuse import Background
from .model.model_error import ModelError
from .model.scores.scan import EXPLORE, score_at
from .model.scores.tiles import surprise
from .problem import Problem
from .selection import GRID_ERROR

LONGEST_PULSE = 0.02  # s; a stimulator's lasts less, with the ringing of the filters
RAISED = 4.0  # a pulse has twice the amplitude of what surrounds it
# Hz. Cortex makes nothing faster, so such a pulse is a source only if one dipole
# leaves no more than a head model's error of it. Two must explain most of any other.
FASTEST_RESPONSE = 150.0
EXPLAINED_FAST, EXPLAINED_SLOW = 0.85, 0.6
N_NEIGHBOURS = 4  # as on a square lattice
STRAY = 25.0  # times the median channel's power of surprise: five times its amplitude
MAX_PULSES, MAX_STEPS, N_COMPONENTS, N_RIVALS = 20, 8, 8, 2000  # cost limits


def find_pulses(problem: Problem, sfreq: float) -> np.ndarray:
    """Mark the samples of brief pulses whose field is not that of a brain."""
    n_dims, n_times = problem.data.shape
    longest = max(round(LONGEST_PULSE * sfreq), 3)
    power = np.mean(problem.data**2, axis=0)
    noise = float(np.mean(problem.activity.spectra.overall))
    noise = min(noise, max(np.quantile(power, 0.25), 1))
    around = median_filter(power, 2 * longest + 1, mode="constant", cval=noise)
    ratios = power / np.maximum(around, noise)
    is_raised = ratios > RAISED
    is_raised &= surprise(n_dims * ratios, n_dims) > score_at(
        problem.false_alarm, n_times
    )
    is_raised[1:-1] |= is_raised[:-2] & is_raised[2:]  # ringing passes through zero
    spans = [box[0] for box in find_objects(label(is_raised)[0])]
    pulses = np.zeros(n_times, bool)
    for span in sorted(spans, key=lambda span: -power[span].sum())[:MAX_PULSES]:
        length = span.stop - span.start
        if length <= longest and not _is_dipolar(problem, span, noise, sfreq):
            spare = (length + 1) // 2  # for its flanks
            pulses[max(span.start - spare, 0) : span.stop + spare] = True
    return pulses if not pulses.all() else ~pulses


def inexplicable_channels(problem: Problem) -> list[int]:
    """Let single channels compete with dipoles; return those that win and matter."""
    activity = problem.activity
    if len(problem.data) < 2 * MAX_STEPS or not problem.data.any():
        return []
    data, lone = activity.weighted[:, :N_COMPONENTS], unit_rows(problem.whitener.T)
    scanner = Scanner(problem.bases, data)
    threshold = score_at(EXPLORE, activity.n_tests)
    # The best of many dipoles gains this much more from noise than the best channel.
    head_start = 2 * np.log(max(activity.n_tests / len(lone), 1))
    picks: list[Pick] = []
    rows: list[int] = []
    for _ in range(MAX_STEPS):
        found = [*lone[rows], *topographies(picks)]
        pick = scanner.best(found)
        energies = Scanner(lone[:, None], data).energies(found)
        is_channel = energies.max() + head_start > pick.energy
        new = lone[energies.argmax()] if is_channel else pick.topography
        error = _grid_error(problem, topographies(picks + [pick] * (not is_channel)))
        if (
            activity.scores(np.array([*found, new]), error)[-1]
            < threshold - is_channel * head_start / 2
        ):
            break
        if is_channel:
            rows.append(int(energies.argmax()))
        else:
            picks.append(pick)
    if not rows:
        return []
    fields = np.vstack([lone[rows], *topographies(picks)])
    scores = activity.scores(fields, _grid_error(problem, topographies(picks)))
    stands_out = scores[: len(rows)] > problem.evidence.threshold - head_start / 2
    excesses = time_courses(fields, data)[: len(rows)]
    excesses /= np.linalg.norm(problem.whitener[:, rows], axis=0)[:, None]
    return [
        row
        for row, excess, is_real in zip(rows, excesses, stands_out)
        if is_real and _outgrows_neighbours(problem, data, row, excess, rows)
    ]


def drifting_channels(problem: Problem) -> list[int]:
    """Return the channel of an average that strays far from what the others predict.

    Slow drift passes for noise when the data are whitened in time, so this looks at the
    plain data. Drift that spoils an early window shows best at the end of the epoch.
    """
    epoch, n_dims = problem.noise.epoch, len(problem.data)
    # Too few channels, or too few points, predict nothing.
    if (
        epoch is None
        or not 2 * MAX_STEPS <= n_dims <= len(problem.gain)
        or not problem.data.any()
    ):
        return []
    background = Background(problem, np.ones(len(problem.gain)))
    return _strays(background, problem.data) or _strays(
        background, problem.whitener @ epoch.rest
    )


def _strays(background: Background, data: np.ndarray) -> list[int]:
    problem = background.problem
    metric = background.metric(data)
    lone, white = unit_rows(problem.whitener.T @ metric), metric @ data
    energies = np.sum((lone @ white) ** 2, axis=1)
    row = int(energies.argmax())
    if energies[row] < STRAY * np.median(energies):
        return []
    course = lone[row] @ white
    bases = point_bases(thin(problem.gain, N_RIVALS) @ metric)
    dipoles = np.sum((bases @ (white @ unit_rows(course))) ** 2, axis=1)
    excess = course / np.linalg.norm(metric @ problem.whitener[:, row])
    is_stray = energies[row] > dipoles.max()
    if is_stray and _outgrows_neighbours(problem, data, row, excess, [row]):
        return [row]
    return []


def _outgrows_neighbours(
    problem: Problem,
    data: np.ndarray,
    row: int,
    excess: np.ndarray,
    suspects: list[int],
) -> bool:
    """Tell whether a channel's excess is more than all that its neighbours record.

    A smaller one may be the head model's error at a sensor over the response.
    """
    views = problem.colorer @ problem.probes.average.T
    likeness = unit_rows(views) @ views[row]
    likeness[suspects] = -np.inf
    near = np.argsort(-likeness)[:N_NEIGHBOURS]
    scales = np.linalg.norm(views[row]) * reciprocal(
        np.linalg.norm(views[near], axis=1)
    )
    recorded = scales * (problem.colorer[near] @ data @ unit_rows(excess))
    return bool(np.linalg.norm(excess) > np.abs(recorded).max())


def _grid_error(problem: Problem, fields: list[np.ndarray]) -> ModelError | None:
    """Return the model's error for dipoles on the grid. A channel's field has none."""
    return (
        problem.activity.model_error(np.array(fields), GRID_ERROR) if fields else None
    )


def _is_dipolar(problem: Problem, span: slice, noise: float, sfreq: float) -> bool:
    """Fit a pulse when whitened, and on the sensors, which magnify no error."""
    pulse = problem.data[:, span]
    steps = np.diff(problem.data[:, max(span.start - 1, 0) : span.stop + 1])
    frequency = sfreq / (2 * np.pi) * np.linalg.norm(steps) / np.linalg.norm(pulse)
    is_fast = frequency > FASTEST_RESPONSE
    count, needed = (1, EXPLAINED_FAST) if is_fast else (2, EXPLAINED_SLOW)
    energy = np.sum(pulse**2) - noise * pulse.size
    if _explained(problem.bases.vectors, pulse, count) >= needed * energy:
        return True
    back = unit_rows(problem.colorer)
    vectors = orthonormalize(transform(problem.gain, back.T)).vectors
    explained = _explained(vectors, back @ pulse, 1)
    return bool(explained >= EXPLAINED_FAST * np.sum((back @ pulse) ** 2))


def _explained(vectors: np.ndarray, data: np.ndarray, n_dipoles: int) -> float:
    """Return the energy that some rotating dipoles explain, added one at a time."""
    data = compress(data)[:, :N_COMPONENTS]
    scanner = Scanner(vectors, data)
    found: list[np.ndarray] = []
    for _ in range(n_dipoles):
        basis = vectors[scanner.energies(found, True).argmax()]
        found += list(basis[basis.any(axis=1)])
    return float(np.sum((np.linalg.qr(np.transpose(found))[0].T @ data) ** 2))
