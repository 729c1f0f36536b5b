"""One field map with no noise, such as an ICA component's: one dipole, or a pair."""

from dataclasses import dataclass, replace

import numpy as np

from ...noise.algebra import unit_rows
from ...noise.eyes import are_ocular
from ..geometry.dipoles import misfit_of
from ..geometry.interpolation import why_not_smooth
from ..model.model_error import LEAST_ERROR
from ..model.prior import Prior
from ..model.probability import Fit, Model
from ..model.search import Search
from ..model.sets import Dipoles, Midline
from ..problem import Problem
from ..solution import Solution
from .dipole_search import describe
from .guidance import Guide

# Two dipoles fit any map better than one. They must leave this many times less of it:
# a mirrored pair has three more parameters, and a free pair six.
MIRRORED, FREE = 3.0, 6.0
N_PARAMETERS = 12  # of a free pair
# Residual variances: the usual limit for a dipolar map, and that for any dipole at all.
DIPOLAR, HOPELESS = 0.15, 0.4


@dataclass(frozen=True)
class Judgement:
    """What speaks against a map's coming from the brain."""

    left: float  # the share of its variance that the dipoles leave
    channel: int | None  # one that explains it about as well as they do
    is_ocular: bool
    is_below: bool  # the brain
    is_at_edge: bool  # of the source space


def map_search(problem: Problem, prior: Prior) -> Search:
    """Return a search on a map whose noise stands for the model's error.

    A map has no physical size, so moments are expected to be as large as it needs.
    """
    typical = np.median(problem.bases.strengths[:, 0])
    prior = replace(prior, moment=float(np.linalg.norm(problem.data) / typical))
    return Search(Model(problem, prior, not why_not_smooth(problem), 0.0))


def fit_map(problem: Problem, midline: Midline) -> tuple[Search, Fit]:
    """Return one dipole, or a pair that earns its place."""
    prior = Prior(np.ones(len(problem.gain)), midline, is_symmetric=True)
    search = map_search(problem, prior)
    nothing, floor = search.model.nothing(), LEAST_ERROR**2 * np.sum(problem.data**2)

    def grown(fit: Fit, new: Dipoles | None) -> Fit:
        return search.fit(fit.dipoles + new, fit) if new else fit

    def misfit(fit: Fit) -> float:
        return misfit_of(search.model.fields(fit.dipoles), problem.data)

    single = grown(nothing, search.proposer.single(nothing))
    options = [(single, 1.0)]
    if misfit(single) > floor * (MIRRORED - 1) and problem.max_dipoles > N_PARAMETERS:
        options.append((grown(single, search.proposer.single(single)), FREE))
        if pair := search.proposer.pair(nothing):
            options.append((grown(nothing, pair), MIRRORED))
    best = min(options, key=lambda option: option[1] * (misfit(option[0]) + floor))[0]
    return search, best


def judge_map(search: Search, fit: Fit, scale: float) -> Judgement:
    """Compare a fit with single channels and artefacts; ``scale`` enlarged the map."""
    problem, dipoles = search.model.problem, fit.dipoles
    total, step = np.sum(problem.data**2), problem.grid.spacing
    left = misfit_of(search.model.fields(dipoles), problem.data) / total
    shares = (unit_rows(problem.whitener.T) @ problem.data[:, 0]) ** 2 / total
    heights = problem.grid.heights(dipoles.positions)
    is_outside = heights > -step / 2
    sizes = np.linalg.norm(dipoles.moments, axis=1) * search.model.moment / scale
    floor = np.quantile(problem.positions[:, 2], 0.1)
    return Judgement(
        left,
        int(shares.argmax()) if shares.max() > max(0.5, 1 - left - DIPOLAR) else None,
        bool(are_ocular(dipoles.positions, is_outside, sizes).all()),
        bool(np.all(is_outside & (dipoles.positions[:, 2] < floor))),
        bool(heights.max() > step / 2),
    )


def describe_map(search: Search, fit: Fit) -> Solution:
    """Describe a map's dipoles, which no test has judged."""
    untested = np.full(len(fit.dipoles), np.nan)
    return describe(search, Guide.none(search.model.problem), fit, None, untested)
