"""Checks of a finished solution: what it leaves, and which sources are suspect."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.fft import dct
from scipy.optimize import brentq

from ..noise.algebra import reciprocal, unit_rows
from ..noise.baseline import MIN_BASELINE
from ..noise.eyes import are_ocular
from .geometry.dipoles import time_courses
from .geometry.grid import MAX_REACH
from .geometry.interpolation import why_not_smooth
from .model.model_error import USUAL_ERROR
from .model.probability import MAX_OFFSET, Fit, Model
from .model.pursuit import strongest
from .model.scores.scan import thinned
from .model.search import Search
from .model.sensor_error import SMOOTH_NOISE
from .problem import Problem
from .selection import p_values, plain_model
from .solution import Solution, Source

BRIEF = 0.02  # s: the standard deviation of an evoked peak
POWER = 0.8  # the usual aim of a power analysis
N_TYPICAL = 30  # points behind that power; a cost limit
LEFT_OVER = 0.1  # of the energy: a head model's error leaves less
DEEP = 0.4  # of the source space's radius: the thalamus and the white matter about it
# m: a deep MEG source whose fit is as precise as this has shown that it is one dipole.
SHARP = 0.005
VAGUE = 0.025  # m: a standard deviation whose 95% region is 14 cm long
MAX_MOVED = 10  # sources that are fitted anew for a check; a cost limit
# A·m, at 1 nA·m/mm²: 10 cm² of cortex, as in a large spike; and 40 cm², most of a lobe.
LARGE, STRONGEST = 1000e-9, 4000e-9
ACTIVE = 0.1  # of a source's peak: 1% of its power


@dataclass(frozen=True)
class Leftover:
    """Activity that stands above the noise in the residual."""

    samples: slice
    share: float  # of the energy above the noise in those samples


def find_leftover(problem: Problem, solution: Solution) -> Leftover | None:
    """Search the residual as the data were searched."""
    activity, residual = problem.activity, problem.data - solution.fitted
    if problem.evidence.is_noise:
        return None
    found = np.vstack([residual.T[:0], *(s.topographies for s in solution.sources)])
    if solution.metric is not None and len(found):  # undo it, or it would seem a misfit
        residual = residual - found.T @ time_courses(found, residual)
    cosines, n_times = dct(residual, norm="ortho"), residual.shape[1]
    fields = thinned(activity.probes.fields, 8 * n_times)
    score, _, tile = strongest(cosines, fields, activity.spectra)
    if score < problem.evidence.threshold and (
        solution.sources or problem.evidence.active_field is None
    ):
        return None
    if not problem.evidence.has_more(found):
        return None
    left, whole = (
        np.sum(tile.restrict(white) ** 2)
        - activity.off_dipole_noise * len(white) * tile.length
        for white in (cosines / np.sqrt(activity.spectra.divisor), activity.white)
    )
    share = min(left / whole, 1) if solution.sources and whole > 0 else 1.0
    if share < LEFT_OVER or (
        solution.sources and left < USUAL_ERROR**2 * np.sum(activity.columns**2)
    ):
        return None
    start, stop = np.multiply(tile.span, n_times)
    spans = [source.span for source in solution.sources if source.span]
    if any(first <= (start + stop) / 2 <= last + 1 for first, last in spans):
        return None  # there it is the diffuse activity that the fit allowed for
    return Leftover(slice(int(start), int(np.ceil(stop))), float(share))


def weakest_detectable(problem: Problem, times: np.ndarray) -> float:
    """Return the peak moment, in A·m, at which 80% of brief sources would be found.

    They lie at points of median gain, and have any orientation.
    """
    activity, strengths = problem.activity, problem.bases.strengths
    sizes = np.linalg.norm(strengths, axis=1)
    points = np.argsort(np.abs(sizes - np.median(sizes)), kind="stable")[:N_TYPICAL]
    rng = np.random.default_rng(0)
    moments = unit_rows(rng.standard_normal((len(points), 8, problem.gain.shape[1])))
    fields = (moments @ problem.gain[points]).reshape(-1, len(problem.data))
    wave = np.exp(-0.5 * ((times - times[len(times) // 2]) / BRIEF) ** 2)
    variances = activity.spectra.factors(unit_rows(fields)) * activity.spectra.divisor
    courses = dct(wave, norm="ortho") / np.sqrt(np.maximum(variances, 1e-300))
    courses *= np.linalg.norm(fields, axis=1, keepdims=True)
    noise = rng.standard_normal(courses.shape)

    def shortfall(log_size: float) -> float:
        margins = problem.evidence.margins(np.exp(log_size) * courses, noise)
        return -float(np.quantile(margins, 1 - POWER))

    bounds = np.log([1e-15, 1e3])
    if shortfall(bounds[0]) * shortfall(bounds[1]) > 0:
        return np.inf
    return float(np.exp(brentq(shortfall, *bounds, xtol=0.01)))


def is_widespread(problem: Problem, source: Source, has_eeg: bool) -> bool:
    """Tell whether a source lies where the sum of distant ones would put it."""
    offsets = problem.positions - problem.positions.mean(axis=0)
    radius = np.quantile(np.linalg.norm(offsets, axis=1), 0.95)
    depth = np.linalg.norm(source.position - problem.positions.mean(axis=0))
    spread = np.inf if source.covariance is None else np.trace(source.covariance)
    spread -= 3 * source.misplacement**2
    is_deep = radius > 0.04 and depth < DEEP * radius
    return bool(is_deep and (has_eeg or spread > SHARP**2))


def is_vague(source: Source) -> bool:
    """Tell whether a source's place is spread over more than one lobe."""
    if source.covariance is None:
        return False
    return bool(np.linalg.eigvalsh(source.covariance)[-1] > VAGUE**2)


def may_be_eyes(sources: list[Source], at_edge: list[bool]) -> list[bool]:
    """Tell which sources look like blinks or eye movements."""
    positions = np.reshape([source.position for source in sources], (-1, 3))
    peaks = np.array([np.abs(source.amplitude).max() for source in sources])
    return list(are_ocular(positions, np.array(at_edge, bool), peaks))


def is_underdetermined(problem: Problem, sources: list[Source]) -> bool:
    """Tell whether places and moments outnumber the values that they were fitted to.

    Each independent time course gives one map. Sources that share one share its values.
    """
    courses = unit_rows(np.array([source.amplitude for source in sources]))
    n_maps = len(courses) ** 2 / max(np.sum((courses @ courses.T) ** 2), 1)
    return bool(6 * len(sources) > n_maps * len(problem.data))


def is_at_edge(problem: Problem, sources: list[Source]) -> list[bool]:
    """Tell which sources a free fit would pull out of the source space."""
    inside = [False] * len(sources)
    if not sources:
        return inside
    heights = problem.grid.heights
    positions, step = np.array([s.position for s in sources]), problem.grid.spacing
    if heights(positions).max() <= -step / 2:
        return inside
    if len(sources) > MAX_MOVED or why_not_smooth(problem):
        return inside
    fitted = _refitted(plain_model(problem), sources).dipoles.positions
    is_near = np.linalg.norm(fitted - positions, axis=1) < 3 * step
    return list(is_near & (heights(fitted) > 0.8 * MAX_OFFSET * step))


def source_p_values(problem: Problem, sources: list[Source]) -> np.ndarray:
    """Return the chance of so strong a source anywhere in noise alone.

    If one fails, they are tested where they fit best, which a grid point or a posterior
    mean is not.
    """
    if all(source.p_value is not None for source in sources):
        return np.array([source.p_value for source in sources], float)
    groups = [source.topographies for source in sources]
    values = problem.evidence.p_values(np.array([g[0] for g in groups]), groups)
    if values.max() > problem.evidence.level and len(sources) <= MAX_MOVED:
        fit = _refitted(model := plain_model(problem), sources)
        moves = fit.dipoles.positions - [source.position for source in sources]
        is_near = np.linalg.norm(moves, axis=1) < MAX_REACH
        return np.where(is_near, p_values(model, fit), values)
    return values


def noise_levels(
    problem: Problem, sources: list[Source], damping: float = 0.0
) -> np.ndarray:
    """Return the noise's standard deviation in each source's time course, in A·m."""
    if not sources:
        return np.zeros(0)
    fields = np.vstack([source.topographies for source in sources])
    firsts = np.cumsum([0, *(len(source.topographies) for source in sources[:-1])])
    filters = time_courses(fields, np.eye(fields.shape[1]), None, damping)[firsts]
    spectra = problem.activity.spectra
    variances = np.mean(spectra.factors(unit_rows(filters)) * spectra.along, axis=1)
    return np.linalg.norm(filters, axis=1) * np.sqrt(variances)


def cross_talk(problem: Problem, filters: np.ndarray) -> np.ndarray:
    """Return the correlation that noise alone gives the outputs of whitened filters."""
    covariance = filters @ filters.T
    if problem.noise.loading is not None:  # the sensors' error, which is no noise
        covariance -= filters @ problem.noise.loading @ filters.T
    scales = reciprocal(np.sqrt(np.maximum(np.diag(covariance), 0)))
    return scales[:, None] * covariance * scales


def noise_bounds(problem: Problem) -> np.ndarray:
    """Return variances for the sensors, whose sum a map of noise rarely exceeds."""
    variances = problem.activity.level * np.sum(problem.colorer**2, axis=1)
    # The level is raised for a whitener that was fitted to few samples. The power on
    # the sensors needs no whitener, so an average's baseline shows it directly.
    if problem.noise.weights is None and problem.baseline.shape[1] >= MIN_BASELINE:
        measured = np.mean((problem.colorer @ problem.baseline) ** 2, axis=1)
        variances = np.minimum(variances, measured)
    return SMOOTH_NOISE * variances


def active_spans(problem: Problem, sources: list[Source]) -> np.ndarray:
    """Return the first and last sample at which each source stands out, (n, 2)."""
    activity, spans = problem.activity, np.zeros((len(sources), 2), int)
    if not sources:
        return spans
    fields = np.vstack([source.topographies for source in sources])
    owners = np.repeat(np.arange(len(sources)), [len(s.topographies) for s in sources])
    filters = time_courses(fields, np.eye(fields.shape[1]))
    for k, source in enumerate(sources):
        peak = np.abs(source.amplitude).argmax()
        if source.span is not None:
            spans[k] = min(source.span[0], peak), max(source.span[1], peak)
            continue
        sizes, noise = activity.envelope(filters[owners == k], problem.false_alarm)
        active = sizes >= max(noise, ACTIVE * sizes.max())
        active[[sizes.argmax(), peak]] = True
        spans[k] = np.flatnonzero(active)[[0, -1]]
    return spans


def _refitted(model: Model, sources: list[Source]) -> Fit:
    """Let a fixed dipole for each source move freely."""
    fit = Search(model).start(np.array([source.position for source in sources]))
    return model.fit(replace(fit.dipoles, pinned=~fit.dipoles.pinned), fit.weights)
