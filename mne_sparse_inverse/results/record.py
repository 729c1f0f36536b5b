"""All that a result holds, as plain arrays, and how a solution becomes one."""

from dataclasses import dataclass, field
from functools import cache
from importlib.metadata import version
from itertools import combinations
from platform import python_version
from typing import Any

import mne
import numpy as np

from ..inputs.channels import match_names
from ..inputs.preparation import Prepared
from ..inputs.samples import MAX_SHOWN, Whole
from ..inputs.source_space import SourceSpace
from ..solvers.geometry.dipoles import time_courses
from ..solvers.plausibility import (
    active_spans,
    cross_talk,
    noise_levels,
    source_p_values,
)
from ..solvers.solution import Solution
from .about import describe_inputs
from .estimates import Image, picked_currents
from .labels import AREA_COLUMNS, describe_extent
from .notes import make_notes

PACKAGES = ("mne-sparse-inverse", "mne", "numpy", "scipy")


@dataclass(frozen=True, eq=False)
class Record:
    """The stored form of a localization. Sources come strongest first."""

    method: str
    options: dict[str, Any]
    diagnostics: dict[str, Any]
    converged: bool
    positions: np.ndarray  # (n_sources, 3), m
    orientations: np.ndarray  # (n_sources, 3)
    amplitudes: np.ndarray  # (n_sources, n_times), A·m
    filters: np.ndarray  # (n_sources, n_channels): amplitudes from sensor data
    uncertainty: np.ndarray | None  # (n_sources, 3, 3), m²
    tracks: np.ndarray | None  # (n_sources, n_times, 3), m
    count_probabilities: np.ndarray | None  # (n_times, max_sources + 1)
    space: SourceSpace
    image: Image
    scores: Image | None
    data: mne.Evoked  # the window, projected
    residual: np.ndarray  # (n_channels, n_times)
    # Mean whitened power at each sample.
    data_power: np.ndarray
    residual_power: np.ndarray
    baseline_power: np.ndarray
    p_values: np.ndarray  # (n_sources,); NaN if the file was saved without them
    spans: np.ndarray  # (n_sources, 2): when each is active, s; NaN likewise
    turning: dict[str, np.ndarray]  # by its index: a rotating source's (n_times, 3)
    notes: dict[str, str]
    patches: list[dict[str, Any]] | None = None  # the arguments of each one's label
    columns: dict[str, np.ndarray] = field(default_factory=dict)  # more, for the table
    noise_levels: np.ndarray | None = None  # (n_sources,): in the amplitudes, A·m
    whole: Whole | None = None
    set_aside: np.ndarray | None = None  # (n_times,)
    noise_origin: str = ""
    is_tested: bool = True  # whether the test, and no option, decided the count
    versions: dict[str, str] = field(default_factory=dict)
    cross_talk: np.ndarray | None = None  # (n_sources, n_sources)
    corrected: tuple[float, float] | None = None  # the baseline correction's span, s
    members: "list[Record] | None" = None  # of a group, whose own data are its sources
    # For the report: the head model, the trials and the files, in words.
    about: dict[str, str] = field(default_factory=dict)
    given: list[str] | None = None  # the options that the user set
    # A name, and the sources' courses at the times of ``whole``, for each side of a
    # difference.
    conditions: list[tuple[str, np.ndarray]] = field(default_factory=list)
    # A name, frequencies, and the sources' densities, for a rhythm and for its control.
    spectra: list[tuple[str, np.ndarray, np.ndarray]] = field(default_factory=list)
    diffuse: float | None = None  # % of the response's power that is in no source
    partners: np.ndarray | None = None  # (n_sources,): each one's mirrored one, or -1
    p_method: str | None = None  # how the p-values were found
    # For a type of spike: its marks, its traces, and the fits at the ends of its rise.
    events: dict[str, np.ndarray] | None = None

    @property
    def fullest_member(self) -> "Record":
        """The first of a group's members with the most channels."""
        return max(self.members or [self], key=lambda member: len(member.data.ch_names))

    def mean_maps(self, times: np.ndarray) -> np.ndarray:
        """Return a group's measured and modelled maps, (n_times, 2, n_channels).

        They lie on the channels of its fullest member, each a mean over who has it.
        """
        maps, names = [], self.fullest_member.data.ch_names
        for member in self.members or [self]:
            data = member.data
            samples = np.abs(data.times - times[:, None]).argmin(axis=1)
            both = np.array([data.data, data.data - member.residual])[..., samples]
            maps.append(on_channels(both.transpose(2, 0, 1), data.ch_names, names))
        return np.nanmean(maps, axis=0)


@dataclass(frozen=True, eq=False)
class Verdict:
    """What the tests say of each source, and of the whole."""

    p_values: np.ndarray
    spans: np.ndarray
    noise_levels: np.ndarray | None
    notes: dict[str, str]
    p_method: str | None = None


def with_sensors(record: Record, what: str) -> Record:
    """Return a record, unless it is a group's, which has no sensors of its own."""
    if record.members is not None:
        raise ValueError(
            f"A group has no sensors of its own, which {what} needs. Use one of its "
            "members, as in result.members[0]."
        )
    return record


def on_channels(values: np.ndarray, own: list[str], wanted: list[str]) -> np.ndarray:
    """Put the last axis into the order of other channels; NaN for what it lacks."""
    rows = match_names(wanted, own, loosely=True)
    return np.where(rows >= 0, values[..., rows], np.nan)


def percentage(share: float | None) -> float | None:
    """Return a share, if there is one, in per cent."""
    return None if share is None else 100 * share


def partners_of(labels: list[int | None]) -> np.ndarray:
    """Return the index of the other source with each one's label, or -1."""
    partners = np.full(len(labels), -1)
    for j, k in combinations(range(len(labels)), 2):
        if labels[j] is not None and labels[j] == labels[k]:
            partners[[j, k]] = k, j
    return partners


@cache
def software_versions() -> dict[str, str]:
    """Return the versions of what is running."""
    return {name: version(name) for name in PACKAGES} | {"Python": python_version()}


def make_record(
    prepared: Prepared,
    solution: Solution,
    method: str,
    options: dict[str, Any],
    diagnostics: dict[str, Any],
    verdict: Verdict | None = None,
) -> Record:
    """Order and test the sources, unless there is a verdict; return to the sensors."""
    problem, evoked, sources = prepared.problem, prepared.evoked, solution.sources
    n_dims, n_times = problem.data.shape
    if verdict is None:
        sources = sorted(sources, key=lambda source: -source.energy)
        p_values = source_p_values(problem, sources)
        verdict = Verdict(
            p_values,
            evoked.times[active_spans(problem, sources)],
            noise_levels(problem, sources, solution.damping),
            make_notes(prepared, solution, sources, p_values),
            problem.evidence.method,
        )

    def power(white: np.ndarray) -> np.ndarray:
        return np.mean(
            (white if solution.metric is None else solution.metric @ white) ** 2, axis=0
        )

    def stack(name: str, *shape: int) -> np.ndarray:
        return np.reshape([getattr(s, name) for s in sources], (len(sources), *shape))

    fields = np.vstack([np.zeros((0, n_dims)), *(s.topographies for s in sources)])
    if solution.unreported is not None:
        fields = np.vstack([fields, solution.unreported])
    extents = [source.extent for source in sources if source.extent]
    patches = [describe_extent(prepared, extent) for extent in extents]
    areas = 1e4 * np.reshape([extent.areas for extent in extents], (-1, 3))
    firsts = np.cumsum([0, *(len(s.topographies) for s in sources)])[:-1]
    in_order = np.argsort(prepared.channels.in_data)
    tmin, tstep = float(evoked.times[0]), 1 / evoked.info["sfreq"]
    points, values = picked_currents(
        prepared.space, solution.points, solution.currents, options["pick_ori"]
    )
    filters = time_courses(fields, np.eye(n_dims), solution.metric, solution.damping)[
        firsts
    ]
    scores = None
    if solution.scores is not None:
        every = np.arange(len(solution.scores))
        scores = Image(every, solution.scores, tmin, tstep * solution.step)
    return Record(
        method=method,
        options=options,
        diagnostics=diagnostics,
        converged=solution.converged,
        positions=stack("position", 3),
        orientations=stack("orientation", 3),
        amplitudes=stack("amplitude", n_times),
        filters=filters @ problem.whitener[:, in_order],
        cross_talk=cross_talk(problem, filters),
        corrected=prepared.corrected
        and (float(prepared.corrected[0]), float(prepared.corrected[1])),
        about=describe_inputs(prepared),
        uncertainty=stack("covariance", 3, 3) if solution.has_uncertainty else None,
        tracks=None if solution.counts is None else stack("track", n_times, 3),
        count_probabilities=solution.counts,
        space=prepared.space,
        image=Image(points, values, tmin, tstep),
        scores=scores,
        data=evoked,
        residual=evoked.data - problem.colorer[in_order] @ solution.fitted,
        data_power=power(problem.data),
        residual_power=power(problem.data - solution.fitted),
        baseline_power=power(problem.baseline[:, -MAX_SHOWN:]),
        turning={
            str(k): source.orientations
            for k, source in enumerate(sources)
            if source.orientations is not None
        },
        whole=prepared.whole,
        set_aside=prepared.findings.pulses,
        noise_origin=problem.noise.origin,
        versions=software_versions(),
        **vars(verdict),
        diffuse=percentage(solution.diffuse),
        partners=partners_of([source.pair for source in sources]),
        patches=patches if solution.has_extents else None,
        columns=dict(zip(AREA_COLUMNS, areas.T)) if solution.has_extents else {},
    )
