"""A response amid diffuse activity: each component's regions, merged over time."""

from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from scipy.special import chdtri

from ...noise.algebra import spectrum
from ..geometry.dipoles import time_courses, visible_moments
from ..geometry.interpolation import Gain, SmoothGain
from ..model.diffuse import Maps, Share
from ..model.regions import Region, Regions, summed
from ..solution import Solution, field_of, summarize

OVERLAP = 2 * chdtri(3, 0.05)  # χ² between two places whose equal 95% regions touch
SAME_PLACE = 0.025  # m: however wide their regions, places farther apart are two
ROTATES = 0.25  # of a source's energy along its first axis: a second that is reported
UNDECIDED = np.log(10)  # a lead of a pair over one region, or conversely
# Of a field's energy: the ridge that keeps sources with like fields from cancelling.
DAMPING = 0.02


@dataclass(frozen=True, eq=False)
class Component:
    """The regions that pass the test in one component."""

    maps: Maps
    regions: list[Region]
    p_values: list[np.ndarray]  # of each region's sides
    share: Share
    failed: tuple[Region, ...] = ()  # the best ones, if none passes


@dataclass(frozen=True, eq=False)
class Unit:
    """One source or a pair, with the components in which it is active."""

    region: Region
    p_values: np.ndarray  # (n_sides,)
    components: frozenset[int]


def fit_component(regions: Regions, gain: Gain, span: slice) -> Component:
    """Find a span's regions, with fewer and fewer until all pass the test."""
    evidence, maps = regions.background.problem.evidence, regions.background.maps(span)
    found = regions.placed(maps, regions.find(maps))
    while True:
        fields = [
            np.einsum("si,sid->sd", moments[0], gain(region.positions)[:, 0])
            for region, moments in zip(found, _moments(regions, gain, maps, found))
        ]
        leading = np.array([sides.sum(axis=0) for sides in fields])
        wholes = evidence.p_values(leading, fields, span)
        passes = wholes <= evidence.level
        if not passes.any():
            share = regions.background.share(maps, summed(found))
            return Component(maps, [], [], share, tuple(found))
        if not passes.all():
            found = regions.placed(maps, regions.find(maps, len(found) - 1))
            continue
        n_sides, p_values = sum(map(len, fields)), []
        for k, sides in enumerate(fields):
            found[k], own = _earned(regions, maps, found, k, sides)
            p_values.append(np.maximum(own, wholes[k]))
        if n_sides == sum(len(region.positions) for region in found):
            share = regions.background.share(maps, summed(found))
            return Component(maps, found, p_values, share)
        found = regions.placed(maps, found)


def _earned(
    regions: Regions, maps: Maps, found: list[Region], k: int, sides: np.ndarray
) -> tuple[Region, np.ndarray]:
    """Test what a pair's weaker side adds to the stronger; return each side's p-value.

    If it adds nothing, the stronger side stands alone. But where one region would then
    lie elsewhere, neither side explains the map: the pair stays, marked as undecided.
    """
    evidence, region = regions.background.problem.evidence, found[k]
    values = np.zeros(len(sides))
    if len(sides) == 1 or regions.prior.is_symmetric:
        return region, values
    weak, strong = np.linalg.norm(sides, axis=1).argsort()
    own = evidence.p_value_at(sides[weak], sides[[strong]], maps.span)
    if own <= evidence.level:
        values[weak] = own
        return region, values
    single = regions.single(maps, found[:k] + found[k + 1 :])
    gaps = np.linalg.norm(region.positions - single.positions, axis=1)
    return replace(single if gaps.min() < SAME_PLACE else region, lead=0), values


def region_solution(
    regions: Regions, gain: Gain, components: list[Component], max_sources: int
) -> Solution:
    """Merge the components' regions, and fit their time courses over the window."""
    background, prior = regions.background, regions.prior
    problem, units = background.problem, _merged(components)
    counts = np.cumsum([len(unit.region.positions) for unit in units])
    units = [
        replace(unit, region=_settled(regions, gain, unit.region))
        for unit, count in zip(units, counts)
        if count <= max_sources
    ]
    sides = [(unit, k) for unit in units for k in range(len(unit.region.positions))]
    positions = np.array([unit.region.positions[k] for unit, k in sides])
    axes = _axes(regions, gain, components, units)
    owners = np.repeat(np.arange(len(sides)), [len(each) for each in axes])
    gains = gain(positions)[owners, 0]
    moments = visible_moments(np.vstack(axes), gains)
    fields, metric = (
        np.einsum("ki,kid->kd", moments, gains),
        background.metric(problem.data),
    )
    courses = time_courses(fields, problem.data, metric, DAMPING)
    currents = moments[..., None] * courses[:, None]
    points, sources = problem.grid.tree.query(positions)[1][owners], []
    for j, (unit, k) in enumerate(sides):
        rows, region = owners == j, unit.region
        spans = [components[c].maps.span for c in unit.components]
        source = summarize(
            problem, points[rows], currents[rows], gains[rows], rows.sum()
        )
        sources.append(
            replace(
                source,
                position=positions[j],
                covariance=region.spreads[k],
                p_value=float(unit.p_values[k]),
                misplacement=prior.misplacement,
                is_ambiguous=region.lead < UNDECIDED,
                span=(min(s.start for s in spans), max(s.stop for s in spans) - 1),
                pair=j - k if len(region.positions) == 2 else None,
            )
        )
    shares = [component.share.held for component in components]
    return Solution(
        points,
        currents,
        sources,
        field_of(gains, currents),
        converged=bool(counts[-1] <= max_sources),
        has_uncertainty=True,
        metric=metric,
        damping=DAMPING,
        diffuse=float(np.average(shares, weights=[c.maps.energy for c in components])),
    )


def _merged(components: list[Component]) -> list[Unit]:
    """Join the regions of different components that overlap; the surest come first."""
    units = [
        Unit(region, p_values, frozenset([k]))
        for k, component in enumerate(components)
        for region, p_values in zip(component.regions, component.p_values)
    ]
    units.sort(key=lambda u: (-len(u.region.positions), -u.region.log_odds))
    while len(units) > 1:
        gap, j, k = min(
            (_gap(units[j], units[k]), j, k)
            for j, k in combinations(range(len(units)), 2)
        )
        if gap > OVERLAP:
            break
        units[j] = _joined(units[j], units.pop(k))
    return sorted(units, key=lambda unit: -unit.region.log_odds)


def _gap(first: Unit, second: Unit) -> float:
    """Return χ² between the nearest sides, unless one component holds both units."""
    if first.components & second.components:
        return np.inf
    offsets = first.region.positions - second.region.positions
    spreads = first.region.spreads + second.region.spreads
    squares = np.vecdot(offsets, np.linalg.solve(spreads, offsets[..., None])[..., 0])
    is_near = np.linalg.norm(offsets, axis=1) < SAME_PLACE
    return float(squares[is_near].min(initial=np.inf))


def _joined(old: Unit, new: Unit) -> Unit:
    """Weigh two places by their precisions. One side does not move a pair."""
    ours, theirs, p_values = old.region, new.region, old.p_values
    if len(ours.positions) == len(theirs.positions):
        trust = ours.spreads @ np.linalg.inv(ours.spreads + theirs.spreads)
        shifts = trust @ (theirs.positions - ours.positions)[..., None]
        # The components share the head's error, so the region shrinks to neither's.
        spreads = 2 * trust @ theirs.spreads
        ours = replace(
            ours,
            positions=ours.positions + shifts[..., 0],
            spreads=(spreads + spreads.mT) / 2,
        )
        p_values = np.minimum(p_values, new.p_values)  # each allows for all times
    return Unit(ours, p_values, old.components | new.components)


def _settled(regions: Regions, gain: Gain, region: Region) -> Region:
    """Put a region where the options and the source space allow it."""
    problem, prior = regions.background.problem, regions.prior
    positions = region.positions
    if prior.midline and prior.is_symmetric:
        positions = (positions + prior.midline.mirror(positions[::-1])) / 2
    gaps, nearest = problem.grid.tree.query(positions)
    is_free = isinstance(gain, SmoothGain) & (gaps < problem.grid.reach)
    positions = np.where(is_free[:, None], positions, problem.positions[nearest])
    spreads = region.spreads + prior.misplacement**2 * np.eye(3)
    return replace(region, positions=positions, spreads=spreads)


def _moments(
    regions: Regions, gain: Gain, maps: Maps, found: list[Region]
) -> list[np.ndarray]:
    """Return each region's posterior moments, (n_courses, n_sides, n_orient)."""
    gains = [gain(region.positions)[None, :, 0] for region in found]
    roots = [regions.roots(r.positions[None], g) for r, g in zip(found, gains)]
    fields = [regions.fields(root, g)[0] for root, g in zip(roots, gains)]
    covariances = regions.background.covariances(
        maps, np.sum([f.T @ f for f in fields], axis=0)
    )
    pulls = np.linalg.solve(covariances, maps.fields[..., None])[..., 0]
    pulls *= (maps.powers * np.sqrt(maps.scales))[:, None]
    return [np.tensordot(pulls @ f.T, root[0], 1) for f, root in zip(fields, roots)]


def _axes(
    regions: Regions, gain: Gain, components: list[Component], units: list[Unit]
) -> list[np.ndarray]:
    """Return each side's principal moments over its components: one, or two."""
    seen: list[list[np.ndarray]] = [[] for _ in units]
    for k, component in enumerate(components):
        active = [j for j, unit in enumerate(units) if k in unit.components]
        found = [units[j].region for j in active]
        for j, moments in zip(active, _moments(regions, gain, component.maps, found)):
            seen[j].append(moments)
    axes, may_rotate = [], regions.background.problem.rotating
    for parts in seen:
        sides = [
            spectrum(each.T @ each) for each in np.concatenate(parts).swapaxes(0, 1)
        ]
        # Both sides rotate or neither does, since only then do their signs compare.
        energies = np.sum([side[0] for side in sides], axis=0)[: 1 + may_rotate]
        count = np.sum(energies >= ROTATES * energies[0])
        axes += [directions.T[:count] for _, directions in sides]
    return axes
