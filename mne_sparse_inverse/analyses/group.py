"""The sources that a group of people has in common."""

import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from os import PathLike
from typing import Any

import mne
import numpy as np
from mne.transforms import apply_trans

from ..inputs.effects import read_effect
from ..inputs.preparation import Prepared, prepare_stretch
from ..inputs.setup import make_setup, progress
from ..inputs.source_space import SourceSpace, read_source_space
from ..methods.pipeline import COMMON, Run, announce, check_names
from ..methods.priors import group_prior
from ..methods.registry import find_adapter
from ..noise.algebra import project
from ..results.anatomy import find_anatomy
from ..results.groups import group_record, rotation_of, template_space, to_template
from ..results.localization import Localization
from ..results.notes import complete_notes, untested
from ..results.record import Record, Verdict
from ..solvers.fitting.group_search import group_search, member_solution
from ..solvers.fitting.people import (
    Person,
    Sensors,
    SharedSource,
    make_person,
    resample,
)
from ..solvers.plausibility import active_spans, noise_levels, source_p_values
from .effects import settled_trials

MIN_PEOPLE = 3  # fewer do not show how people differ
SEARCH = ("n_sources", "max_sources", "symmetric")  # options of the group's search
MISTAKES = (ValueError, TypeError, OSError)


@dataclass(frozen=True, eq=False)
class Inputs:
    """One person's recording, with all that it takes to localize it."""

    inst: Any
    forward: mne.Forward
    noise_cov: mne.Covariance | None = None
    subjects_dir: str | PathLike | None = None
    effect: Any = None
    covariates: Sequence[str] = ()
    options: dict[str, Any] = field(default_factory=dict)


Loader = Callable[[], Inputs]
# Like the built-in map. A batch gives one that runs on its workers.
Mapper = Callable[[Callable[[Any], Any], list[Any]], Iterable[Any]]


def localize_group(
    insts: Sequence[mne.BaseEpochs | mne.Evoked],
    forwards: mne.Forward | Sequence[mne.Forward],
    noise_covs: mne.Covariance | Sequence[mne.Covariance | None] | None = None,
    *,
    subjects_dir: str | PathLike | None = None,
    effect: str | Sequence[Any] | None = None,
    covariates: Sequence[str] = (),
    cleaned_by: "Sequence[mne.preprocessing.ICA | None] | None" = None,
    **options: Any,
) -> Localization:
    """Find the sources that a group has in common.

    Places are shared in MNI space. Each person keeps their own sensors, head, noise,
    orientations and time courses. See :doc:`/effects`.

    Parameters
    ----------
    insts : list of mne.Epochs | list of mne.Evoked
        One a person. They may differ in their channels and sampling rates.
    forwards : mne.Forward | list of mne.Forward
        One a person, or one for all. Each needs an anatomy, and the template will do.
        The group is searched at the source points of the first.
    noise_covs : mne.Covariance | list of mne.Covariance | None
        Single-trial noise, as in :func:`localize`.
    subjects_dir : path-like | None
        The folder of the FreeSurfer subjects; the template needs none.
    effect, covariates
        As in :func:`localize_effect`, for the group's effect.
    cleaned_by : list of mne.preprocessing.ICA | None
        The ICA that was applied to each person's data.
    **options
        Those of :func:`localize`, such as ``tmin`` and ``tmax``, and ``n_sources``,
        ``max_sources`` and ``symmetric`` of :func:`dipole_search`.

    Returns
    -------
    result : Localization
        Positions are in the template's head coordinates, and ``p_value`` takes people
        as the random unit. Time courses are the means of those of the ``members``.

    See Also
    --------
    cluster_sources : Group the sources of results that were found one by one.

    Examples
    --------
    >>> import mne_sparse_inverse as msi
    >>> info = msi.simulation.make_template_info()
    >>> forward = msi.make_forward(info, subject="fsaverage", spacing=15)
    >>> scene = msi.simulation.simulate_scene(info, forward, min_peak=30, rng=0)
    >>> people = [
    ...     msi.simulation.simulate_scene(info, forward, points=[300], rng=k).evoked
    ...     for k in range(4)
    ... ]
    >>> len(msi.localize_group(people, forward, tmin=0).members)
    4
    """
    if not isinstance(insts, Sequence):
        raise TypeError(
            f"insts must be a list of one Epochs or Evoked a person, got "
            f"{type(insts).__name__}."
        )
    if options.pop("method", "auto") not in ("auto", "dipole_search"):
        raise ValueError(
            "A group is searched by the automatic method. Leave method out."
        )
    check_names("localize_group", options, [*SEARCH, *COMMON])
    if effect is None and len(covariates):
        raise ValueError("covariates are regressed out of an effect. Give effect too.")
    given = {"forwards": forwards, "noise_covs": noise_covs, "cleaned_by": cleaned_by}
    lists = [_one_each(name, value, len(insts)) for name, value in given.items()]
    loaders: dict[str, Loader] = {
        f"insts[{k}]": partial(
            Inputs,
            inst,
            forward,
            cov,
            subjects_dir,
            effect,
            covariates,
            options | {"cleaned_by": ica},
        )
        for k, (inst, forward, cov, ica) in enumerate(zip(insts, *lists))
    }
    with mne.use_log_level(options.get("verbose")):
        return announce(solve_group(loaders, options, _in_turn))


def solve_group(
    loaders: dict[str, Loader],
    options: dict[str, Any],
    mapper: Mapper,
    left_out: dict[str, str] | None = None,
) -> Record:
    """Reduce each person, search the group, and fit its sources to each person.

    A person who cannot be used is an error. With ``left_out``, which holds the causes
    for those who are missing already, they are added to it instead.
    """
    run = Run.of(find_adapter("dipole_search", {}), options)
    causes = dict(left_out or {})

    def each(function: Callable[[Loader], Any], names: list[str]) -> dict[str, Any]:
        outcomes = {}
        tasks = [loaders[name] for name in names]
        for name, outcome in zip(names, mapper(partial(_tried, function), tasks)):
            if not isinstance(outcome, Exception):
                outcomes[name] = outcome
            elif left_out is None:
                raise type(outcome)(f"{name} cannot be used. {outcome}") from outcome
            else:
                causes[name] = str(outcome)
        return outcomes

    _check_size(len(loaders), causes)
    spaces = (each(_shared_space, [name]) for name in loaders)
    space = next((s for found in spaces for s in found.values()), None)
    usable = [name for name in loaders if name not in causes]
    _check_size(len(usable), causes)
    assert space is not None
    people = each(partial(_person, space), usable)
    _check_size(len(people), causes)
    found = group_search(
        [person for person, _ in people.values()],
        space.positions,
        group_prior(space, run.specific["symmetric"]),
        any(has_meg for _, has_meg in people.values()),
        false_alarm=run.common["false_alarm"],
        rotating=run.common["rotating"],
        n_sources=run.specific["n_sources"],
        max_sources=run.specific["max_sources"],
    )
    names = list(people)
    people.clear()  # their gains are large
    fits = each(
        partial(_member, found.sources, found.times, found.solution.damping), names
    )
    records = {name: record for name, (record, _) in fits.items()}
    return group_record(
        found, space, records, [turn for _, turn in fits.values()], causes
    )


def _one_each(name: str, value: Any, count: int) -> list[Any]:
    if not isinstance(value, list | tuple):
        if name == "cleaned_by" and value is not None:
            raise TypeError(
                "cleaned_by must be a list with one ICA, or None, a person."
            )
        return [value] * count
    if len(value) != count:
        raise ValueError(
            f"There are {count} insts, but {len(value)} {name}. Give one a person."
        )
    return list(value)


def _check_size(count: int, causes: dict[str, str]) -> None:
    if count < MIN_PEOPLE:
        lost = "".join(f" {name}: {cause}" for name, cause in causes.items())
        raise ValueError(
            f"A group needs at least {MIN_PEOPLE} people, and has {count}.{lost}"
        )


def _in_turn(function: Callable[[Any], Any], tasks: list[Any]) -> Iterator[Any]:
    return (function(tasks[k]) for k in progress(range(len(tasks))))


def _tried(function: Callable[[Loader], Any], loader: Loader) -> Any:
    """Return a person's outcome, or the mistake that prevented it."""
    try:
        with mne.use_log_level("warning"):
            return function(loader)
    except MISTAKES as error:
        return next(kind for kind in MISTAKES if isinstance(error, kind))(str(error))


def _shared_space(loader: Loader) -> SourceSpace:
    inputs = loader()
    if not isinstance(inputs.forward, mne.Forward):
        raise TypeError(
            f"Its forward is a {type(inputs.forward).__name__}. Give a Forward."
        )
    space = read_source_space(inputs.forward)
    return template_space(space, find_anatomy(space, None, inputs.subjects_dir))


def _prepared(
    inputs: Inputs,
) -> tuple[Run, Prepared, np.ndarray, Sensors]:
    """Prepare a person; also return the affine to the template, and the average."""
    run, inst, effect = (
        Run.of(find_adapter("dipole_search", {}), inputs.options),
        inputs.inst,
        None,
    )
    if inputs.effect is not None:
        inst = settled_trials(inst)
        effect = read_effect(inst, inputs.effect, inputs.covariates)
    setup = make_setup(
        inst, inputs.forward, inputs.noise_cov, effect=effect, **run.common
    )
    if not setup.problem.data.any():
        raise ValueError("Its data are all zero. Check the recording.")
    affine = to_template(
        setup.space, find_anatomy(setup.space, None, inputs.subjects_dir)
    )
    prepared = prepare_stretch(setup)
    problem = prepared.problem.with_sensor_error(prepared.least_sensor_error)
    window = setup.samples.window
    both = np.stack([window, project(setup.removed, window)], axis=1)
    sensors = {
        (name, k): row
        for name, rows in zip(setup.channels.names, both)
        for k, row in enumerate(rows)
    }
    return run, replace(prepared, problem=problem), affine, sensors


def _person(space: SourceSpace, loader: Loader) -> tuple[Person, bool]:
    """Reduce a person to the group's points; also tell whether they have MEG."""
    _, prepared, affine, sensors = _prepared(loader())
    back, evoked = np.linalg.inv(affine), prepared.evoked
    places = apply_trans(back, space.positions)
    person = make_person(
        prepared.problem,
        places,
        rotation_of(back),
        evoked.times,
        evoked.info["sfreq"],
        sensors,
    )
    if not person.gain.any():
        raise ValueError(
            "Its source space lies outside the first person's. Check its trans."
        )
    return person, bool({"mag", "grad"} & set(prepared.channels.kinds))


def _member(
    shared: list[SharedSource], times: np.ndarray, damping: float, loader: Loader
) -> tuple[Record, np.ndarray]:
    """Fit the group's sources to a person; also return the rotation to the template."""
    with warnings.catch_warnings(action="ignore"):  # they were given the first time
        run, prepared, affine, _ = _prepared(loader())
    back, problem, own_times = (
        np.linalg.inv(affine),
        prepared.problem,
        prepared.evoked.times,
    )
    is_inside = (
        np.abs(own_times - times.mean())
        <= np.ptp(times) / 2 + 1 / prepared.evoked.info["sfreq"]
    )
    moved = [
        replace(
            source,
            position=apply_trans(back, source.position),
            covariance=back[:3, :3] @ source.covariance @ back[:3, :3].T,
            course=resample(source.course[None], times, own_times)[0] * is_inside,
            moment=None if source.moment is None else rotation_of(back) @ source.moment,
        )
        for source in shared
    ]
    solution = member_solution(problem, moved, damping)
    sources = solution.sources
    p_values = source_p_values(problem, sources)
    findings = {
        "empty": ["the group has no source, of however many nAm: see its notes"]
        * (not sources),
        "untested": untested(problem, p_values, "trials", "in this person alone"),
    }
    notes = complete_notes(
        prepared, solution, sources, [False] * len(sources), findings
    )
    spans = own_times[active_spans(problem, sources)]
    levels = noise_levels(problem, sources, damping)
    verdict = Verdict(p_values, spans, levels, notes, problem.evidence.method)
    return run.record(prepared, solution, verdict), rotation_of(affine)
