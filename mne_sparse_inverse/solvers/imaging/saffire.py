"""SAFFIRE: source affine image reconstruction (Popescu, Blunt and Chan)."""

from dataclasses import dataclass

import numpy as np

from ...noise.algebra import compress, reciprocal
from ..geometry.bases import Bases
from ..problem import Problem, check_memory
from ..solution import Solution, field_of
from .images import image_solution
from .reweighting import (
    Dictionary,
    first_image,
    has_settled,
    image_power,
    point_power,
    unit_bases,
    whole,
)

# Of the largest power. A point's next amplitude is proportional to its power, so
# the first leaves the printed iteration exact to rounding.
DEAD_PRINTED, DEAD_TIED = 1e-14, 1e-7
# The most energy, in units of the noise, that one component keeps, so that the
# strongest source does not take all the prior: 30 dB, set on simulated scenes.
CEILING = 1000.0
BOOST = 4.0  # on weak components, which the printed update would erase: 6 dB


@dataclass(frozen=True)
class Settings:
    """The options of one run."""

    init: str
    model_error: float
    tie_orientations: bool
    max_iter: int
    tol: float


@dataclass(frozen=True, eq=False)
class Filters:
    """The last filter bank, at the points that survived."""

    points: np.ndarray  # (n,)
    weights: np.ndarray  # (n, n_orient, n_dims): currents from whitened data
    n_iter: int
    converged: bool


def saffire(
    problem: Problem, settings: Settings, *, n_integrate: int | None, refit: bool
) -> Solution:
    """Image the whole window at once, or each sample from those around it."""
    bases = unit_bases(problem, settings.tie_orientations)
    n_times = problem.data.shape[1]
    if n_integrate is None or n_integrate >= n_times:
        banks = [reweight(problem, bases, _whole_window(problem, settings), settings)]
        points = banks[0].points
        _check_size(problem, points)
        currents = banks[0].weights @ problem.data
    else:
        banks, points, currents = _slide(problem, bases, settings, n_integrate)
    return image_solution(
        problem,
        points,
        currents,
        refit=refit,
        converged=all(bank.converged for bank in banks),
        options={"n_iter": max(bank.n_iter for bank in banks)},
    )


def reweight(
    problem: Problem, bases: Bases, data: np.ndarray, settings: Settings
) -> Filters:
    """Refine a smooth first image until only focal sources are left."""
    dictionary = whole(bases)
    if not data.any():
        return Filters(dictionary.points[:0], bases.vectors[:0], 0, True)
    tied = settings.tie_orientations
    image = first_image(bases, data, settings.init)  # eq. 18
    if not tied and settings.init != "matched":
        # The paper takes the matched filter to the affine space, but not these.
        image *= reciprocal(bases.strengths)[..., None]
    strength = point_power(bases, dictionary.points, image)
    n_iter, converged = 0, False
    while n_iter < settings.max_iter and not converged:
        n_iter += 1
        power = image_power(image, tied)  # eq. 20
        power *= _normalization(dictionary, image, power, data, tied)
        dictionary, alive = dictionary.prune(power, DEAD_TIED if tied else DEAD_PRINTED)
        power = power[alive]
        model = _model_covariance(problem, dictionary, power, settings.model_error)
        image = dictionary.image(power, np.linalg.solve(model, data))  # eq. 21, 33
        previous, strength = strength, point_power(bases, dictionary.points, image)
        converged = has_settled(previous, strength, settings.tol) or not image.any()
    filters = dictionary.image(power, np.linalg.inv(model))
    if not tied:  # eq. 24 once more, as the last estimate is normalised too
        filters *= np.sqrt(_normalization(dictionary, image, power, data, tied))
    weights = bases.currents(dictionary.points, filters)  # eq. 25
    return Filters(dictionary.points, weights, n_iter, converged)


def _normalization(
    dictionary: Dictionary,
    image: np.ndarray,
    power: np.ndarray,
    data: np.ndarray,
    tied: bool,
) -> float:
    """Return the factor on the power that matches the energy of the data."""
    if tied:
        # Eq. 24 lets a smooth image add up coherently, which leaves its prior
        # under the noise and loses the weaker sources. Match trace(L P Lᵀ).
        modelled = power.sum() * image.shape[1] * data.shape[1]
    else:
        modelled = np.sum(field_of(dictionary.vectors, image) ** 2)  # eq. 22, 23
    return float(np.sum(data**2) / modelled) if modelled else 0.0


def _model_covariance(
    problem: Problem, dictionary: Dictionary, power: np.ndarray, model_error: float
) -> np.ndarray:
    """Return the sum in eq. 33. Eq. 32 is diagonal over sensors, not dimensions."""
    signal = dictionary.covariance(power)
    at_sensors = np.vecdot(problem.colorer @ signal, problem.colorer)
    error = problem.whitener * (model_error * np.sqrt(np.abs(at_sensors)))
    return signal + error @ error.T + np.eye(len(signal))


def _whole_window(problem: Problem, settings: Settings) -> np.ndarray:
    if not settings.tie_orientations:  # fewer columns, with the same mean power
        fields = compress(problem.data)
        return fields * np.sqrt(fields.shape[1] / problem.data.shape[1])
    leading = problem.activity.components
    fields = leading.fields * np.sqrt(reciprocal(leading.noise))
    return fields / np.sqrt(1 / BOOST + np.sum(fields**2, axis=0) / CEILING)


def _slide(
    problem: Problem, bases: Bases, settings: Settings, n_integrate: int
) -> tuple[list[Filters], np.ndarray, np.ndarray]:
    """Filter each sample with the bank of the window centred on it."""
    n_times = problem.data.shape[1]
    starts = np.clip(np.arange(n_times) - n_integrate // 2, 0, n_times - n_integrate)
    banks, pieces = [], []
    for start in problem.progress(range(n_times - n_integrate + 1)):
        window = problem.data[:, start : start + n_integrate]
        bank = reweight(problem, bases, window, settings)
        pieces.append(bank.weights @ problem.data[:, starts == start])
        banks.append(Filters(bank.points, np.empty(0), bank.n_iter, bank.converged))
    points = np.unique(np.concatenate([bank.points for bank in banks]))
    _check_size(problem, points)
    currents = np.zeros((len(points), problem.gain.shape[1], n_times))
    for start, (bank, piece) in enumerate(zip(banks, pieces)):
        first = np.searchsorted(starts, start)
        rows = np.searchsorted(points, bank.points)
        currents[rows, :, first : first + piece.shape[2]] = piece
    return banks, points, currents


def _check_size(problem: Problem, points: np.ndarray) -> None:
    shape = (len(points), problem.gain.shape[1], problem.data.shape[1])
    check_memory(shape, "The image", "Use a shorter window, or more iterations.")
