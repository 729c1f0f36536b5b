"""The automatic method: dipoles alone, or regions amid diffuse activity.

Dipoles are the more precise answer where they explain all that stands above the noise.
Elsewhere they multiply, and pull each other inward. What each answer leaves of the data
decides between the two.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from ...noise.algebra import reciprocal
from ..model.components import find_components
from ..model.diffuse import Background, Share
from ..model.probability import Model
from ..model.regions import Region, Regions
from ..plausibility import LARGE
from ..solution import Solution
from .dipole_search import TOO_MANY, dipole_search
from .guidance import Guide
from .pairs import with_mirrored_signs
from .position_posterior import Cortex
from .region_search import Component, fit_component, region_solution

# Log odds of diffuse activity, chosen by trial on the suites' tuning seeds and on the
# first half of each study's people. Regions need the first beside the dipoles, and the
# second beside themselves. The third is granted beforehand on the template, where few
# real responses are dipoles, in proportion to the part of the window that components
# fill: regions say nothing about the rest.
BESIDE_DIPOLES, BESIDE_REGIONS, ON_TEMPLATE = 3.0, 8.0, 12.0
# A region with less of its posterior at its place is torn between distant places, and
# may stand for several. Chosen by trial, on the words' N170.
TORN = 0.75
DIMS_PER_SOURCE = 6  # for its place and its moment


def automatic_search(
    model: Model,
    cortex: Cortex | None,
    guide: Guide,
    n_sources: int | None,
    max_sources: int,
) -> Solution:
    """Fit dipoles, and regions in their place if the response holds more than those."""
    problem = model.problem
    search = partial(dipole_search, model, cortex, guide, n_sources)
    weigh = partial(weighed, model, guide, n_sources, max_sources)
    # So many dipoles could fit any map, and regions would then replace them. Seeking
    # more takes long, and is put off until the regions have failed.
    enough = len(problem.probes.visible) // DIMS_PER_SOURCE + 1
    if n_sources is not None or _is_guided(model, guide):
        enough = max_sources
    solution = weigh(search(min(enough, max_sources)))
    if enough < max_sources and not (solution.converged or solution.is_regional):
        solution = weigh(search(max_sources))
    solution = replace(solution, advice=TOO_MANY.format(max_sources))
    return with_mirrored_signs(problem, model.prior.midline, solution)


def weighed(
    model: Model,
    guide: Guide,
    n_sources: int | None,
    max_sources: int,
    solution: Solution,
) -> Solution:
    """Return some dipoles with their diffuse share, or regions if those are better."""
    if not solution.sources and model.problem.evidence.active_field is None:
        return solution
    background = Background(model.problem, model.prior.weights)
    spans = find_components(background)
    share = _left_by(model, background, spans[0], solution)
    solution = replace(solution, diffuse=share.held if share else None)
    # The rest of the brain cannot keep up with a stimulator, or with a large spike.
    is_huge = any(np.abs(s.amplitude).max() > LARGE for s in solution.sources)
    if not (is_huge or _is_guided(model, guide)):
        regions, rivals = _regions(model, background, spans, share, max_sources)
        solution = _in_doubt(solution, rivals)
        if regions and n_sources in (None, len(regions.sources)):
            decided = {"n_sources": len(regions.sources), "model_error": None}
            options = solution.options | decided | {"regions": True}
            solution = replace(regions, options=options)
    return replace(solution, diffuse=_bounded(model, background, spans, solution))


def _bounded(
    model: Model, background: Background, spans: list[slice], solution: Solution
) -> float | None:
    """Return the diffuse share, but no more than is left beside the sources' places.

    Broad diffuse activity could take over much of a source's own field.
    """
    if solution.diffuse is None:
        return None
    gains = model.gain(np.array([source.position for source in solution.sources]))
    data = background.problem.data[:, np.r_[tuple(spans)]]
    return min(
        solution.diffuse,
        background.share_beside(gains[:, 0].reshape(-1, len(data)), data),
    )


def _is_guided(model: Model, guide: Guide) -> bool:
    """Tell whether the options, or a low rank, leave no room for diffuse activity."""
    is_placed = len(guide.known) or not guide.allowed.all()
    return bool(is_placed or model.is_error_given or model.problem.has_low_rank)


def _left_by(
    model: Model, background: Background, span: slice, dipoles: Solution
) -> Share | None:
    """Estimate the diffuse share beside dipoles, which may turn for this purpose.

    So many dipoles that they could fit any map give no estimate.
    """
    if not 0 < DIMS_PER_SOURCE * len(dipoles.sources) <= len(background.axes):
        return None
    gains = [*model.gain(np.array([s.position for s in dipoles.sources]))[:, 0]]
    if dipoles.unreported is not None:
        gains += [*dipoles.unreported[:, None]]
    units = [
        gain * reciprocal(np.sqrt(background.powers(gain[None]))) for gain in gains
    ]
    fields = np.vstack(units) @ background.axes.T
    return background.share(background.maps(span), fields.T @ fields)


def _regions(
    model: Model,
    background: Background,
    spans: list[slice],
    left: Share | None,
    max_sources: int,
) -> tuple[Solution | None, list[Region]]:
    """Fit regions to each component, unless the dipoles are the better answer.

    Also return the regions that are as likely as the dipoles, but fail the test.
    """
    is_template = model.prior.to_template is not None

    def granted(spans: list[slice]) -> float:
        n_filled = sum(span.stop - span.start for span in spans)
        return ON_TEMPLATE * is_template * n_filled / model.problem.data.shape[1]

    def are_likely(components: list[Component]) -> bool:
        odds = granted([each.maps.span for each in components])
        return not left or (
            left.over_clean + odds >= BESIDE_DIPOLES
            and sum(each.share.over_sparse for each in components) + odds
            >= BESIDE_REGIONS
        )

    if left and left.over_clean + granted(spans) < BESIDE_DIPOLES:
        return None, []
    regions = Regions(background, model.prior)
    if not regions.kinds or max(regions.kinds) > max_sources:
        return None, []
    fitted = [fit_component(regions, model.gain, span) for span in spans]
    if not (passed := [each for each in fitted if each.regions]):
        return None, [r for each in fitted for r in each.failed] * are_likely(fitted)
    # Dipoles avoid the fields in which people differ, so they settle no doubt there.
    is_torn = not model.problem.noise.is_of_people and all(
        each.regions[0].mass < TORN for each in passed
    )
    if not are_likely(passed) or (left and is_torn):
        return None, []
    return region_solution(regions, model.gain, passed, max_sources), []


def _in_doubt(dipoles: Solution, rivals: list[Region]) -> Solution:
    """Widen each dipole's uncertainty, as if the nearest rival were equally likely."""
    if not rivals:
        return dipoles
    places, sources = np.vstack([region.positions for region in rivals]), []
    for source in dipoles.sources:
        offset = min(places - source.position, key=np.linalg.norm)
        spread = source.covariance + np.outer(offset, offset) / 2
        sources.append(replace(source, covariance=spread))
    return replace(dipoles, sources=sources)
