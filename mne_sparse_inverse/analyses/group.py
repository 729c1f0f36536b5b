"""The sources that a group of people has in common."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import mne
import numpy as np
from mne.transforms import apply_trans
from numpy.typing import ArrayLike

from ..inputs.guidance import from_mni, read_guide
from ..inputs.source_space import SourceSpace
from ..methods.pipeline import COMMON, announce, check_names
from ..methods.priors import group_prior
from ..results.groups import group_record, member_verdict, rotation_of
from ..results.localization import Localization
from ..results.record import Record
from ..solvers.fitting.repeated import Automatic
from ..solvers.geometry.grid import Grid
from ..solvers.group.members import member_solution
from ..solvers.group.people import SharedSource, resample
from ..solvers.group.search import GroupSolution, group_search
from .people import (
    Inputs,
    Loader,
    Mapper,
    Reduced,
    Roster,
    Waiting,
    automatic_run,
    in_turn,
)

SEARCH = ("n_sources", "max_sources", "symmetric", "within")  # the group's own options


def localize_group(
    insts: Sequence[mne.BaseEpochs | mne.Evoked],
    forwards: mne.Forward | Sequence[mne.Forward],
    noise_covs: mne.Covariance | Sequence[mne.Covariance | None] | None = None,
    *,
    subjects_dir: str | PathLike | None = None,
    effect: str | Sequence[Any] | None = None,
    covariates: Sequence[str] = (),
    cleaned_by: Sequence[Any] | None = None,
    known: ArrayLike | None = None,
    known_mni: ArrayLike | None = None,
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
        The ICA, or the EOG regression, that was applied to each person's data.
    known : array-like, shape (n_known, 3) | None
        Places that are always reported, in metres in the template's head coordinates,
        as a group's ``positions`` are. The search adds to them.
    known_mni : array-like, shape (n_known, 3) | None
        The same in millimetres, as the columns ``mni_*_mm`` give them.
    **options
        Those of :func:`localize`, such as ``tmin`` and ``tmax``, and ``n_sources``,
        ``max_sources``, ``symmetric`` and ``within`` of :func:`dipole_search`. A mask
        for ``within`` has one value for each source point of the first forward.

    Returns
    -------
    result : Localization
        Positions are in the template's head coordinates, and ``p_value`` takes people
        as the random unit. Time courses are the means of those of the ``members``.

    See Also
    --------
    localize_study : One set of sources for several conditions and groups.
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
    options = group_options("localize_group", options, known, known_mni)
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
        return announce(solve_group(loaders, in_turn))


def group_options(
    caller: str, options: dict[str, Any], known: Any, known_mni: Any
) -> dict[str, Any]:
    """Check the options of a group's search, and add any known places to them."""
    options = dict(options)
    if options.pop("method", "auto") not in ("auto", "dipole_search"):
        raise ValueError(
            "A group is searched by the automatic method. Leave method out."
        )
    check_names(caller, options, [*SEARCH, *COMMON])
    automatic_run(options)
    if known_mni is not None:
        if known is not None:
            raise ValueError("known and known_mni both give places. Keep one.")
        known = from_mni(known_mni)
    return options if known is None else options | {"known": known}


def solve_group(
    loaders: dict[str, Loader],
    mapper: Mapper,
    left_out: dict[str, str] | None = None,
    folder: Path | None = None,
) -> Record:
    """Prepare each person, search the group, and fit its sources to each person.

    ``left_out`` is as for :class:`Roster`. The workers must see ``folder``, in which
    the prepared people wait.
    """
    with TemporaryDirectory(prefix=".partial-", dir=folder) as scratch:
        roster = Roster(loaders, mapper, Path(scratch), left_out)
        space, people = roster.prepare(has_conditions=False)
        found = search_people(space, people, is_study=False)
        fit = partial(fit_member, found.sources, found.times, found.damping, True)
        return group_record(found, space, roster.finish(fit), roster.left_out)


def search_people(
    space: SourceSpace, people: dict[str, Reduced], is_study: bool
) -> GroupSolution:
    """Search with the first person's options, and then let go of the large gains."""
    run = automatic_run(next(iter(people.values())).options)
    options, n_dims = run.specific, max(len(p.person.data) for p in people.values())
    guide = read_guide(
        space,
        Grid(space.positions),
        options["known"],
        options["within"],
        n_dims,
        options["n_sources"],
    )
    prior = group_prior(space, options["symmetric"])
    found = group_search(
        [each.person for each in people.values()],
        space.positions,
        Automatic(prior, guide, options["n_sources"], options["max_sources"]),
        has_meg=any(each.has_meg for each in people.values()),
        is_study=is_study,
        false_alarm=run.common["false_alarm"],
        rotating=run.common["rotating"],
    )
    people.clear()
    return found if options["within"] is None else replace(found, within=guide.allowed)


def fit_member(
    shared: list[SharedSource],
    times: np.ndarray,
    damping: float,
    may_turn: bool,
    waiting: Waiting,
) -> tuple[Record, np.ndarray]:
    """Fit the group's sources to a person; also return the rotation to the template."""
    prepared, back = waiting.prepared, np.linalg.inv(waiting.to_template)
    own_times, step = prepared.evoked.times, 1 / prepared.evoked.info["sfreq"]
    is_inside = np.abs(own_times - times.mean()) <= np.ptp(times) / 2 + step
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
    solution = member_solution(prepared.problem, moved, damping, may_turn)
    verdict = member_verdict(prepared, solution)
    run = automatic_run(waiting.options)
    record = run.record(prepared, solution, verdict)
    # The region was one of the group's points, and is no option of this fit.
    record = replace(record, options=record.options | {"within": None})
    return record, rotation_of(waiting.to_template)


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
