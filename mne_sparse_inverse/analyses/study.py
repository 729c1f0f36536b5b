"""One set of sources for all the people and conditions of a study."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import mne
import numpy as np
from numpy.typing import ArrayLike

from ..inputs.channels import examples
from ..inputs.conditions import condition_names, match_conditions
from ..inputs.participants import Participants, read_participants
from ..methods.pipeline import announce
from ..results.groups import group_record
from ..results.plans import Plan
from ..results.study import Study
from ..results.study_record import Fitted, StudyRecord, fitted_person, study_record
from ..solvers.group.components import study_components
from ..solvers.group.people import SharedSource
from .group import fit_member, group_options, search_people
from .people import Inputs, Loader, Mapper, Roster, Waiting, in_turn

__all__ = ["Plan", "Study", "localize_study", "read_participants", "solve_study"]


def localize_study(
    people: Mapping[str, mne.BaseEpochs | Sequence[mne.Evoked]],
    forwards: mne.Forward | Mapping[str, mne.Forward],
    noise_covs: mne.Covariance | Mapping[str, mne.Covariance | None] | None = None,
    *,
    participants: Any = None,
    subjects_dir: str | PathLike | None = None,
    cleaned_by: Any = None,
    known: ArrayLike | None = None,
    known_mni: ArrayLike | None = None,
    **options: Any,
) -> Study:
    """Find one set of sources for all people and conditions, and their waveforms.

    No label of a condition or a group takes part in the search, so the waveforms can
    then be compared without circularity. See :doc:`/study`.

    Parameters
    ----------
    people : dict
        From each person's name to their ``Epochs``, whose event names are the
        conditions, or to a list of ``Evoked``, whose comments are. Everybody needs the
        same conditions. They may differ in their channels and sampling rates.
    forwards : mne.Forward | dict
        One for all, or one for each name. Each needs an anatomy, and the template will
        do. The study is searched at the source points of the first person.
    noise_covs : mne.Covariance | dict | None
        Single-trial noise, as in :func:`localize`; for all, or for each name.
    participants : pandas.DataFrame | path-like | None
        A table with the names in a column ``participant_id``, as in BIDS. Its other
        columns, such as a group or an age, are for :meth:`Study.compare`.
    subjects_dir : path-like | None
        The folder of the FreeSurfer subjects; the template needs none.
    cleaned_by : mne.preprocessing.ICA | dict | None
        The ICA that was applied to the data; for all, or for each name.
    known, known_mni : array-like, shape (n_known, 3) | None
        Places that are always reported, as in :func:`localize_group`.
    **options
        The other options of :func:`localize_group`, but for ``effect`` and
        ``covariates``. The sources are sought from ``tmin`` to ``tmax``, and their
        waveforms cover the whole epoch.

    Returns
    -------
    study : Study
        The sources, the waveforms, and the tests on them.

    See Also
    --------
    localize_group : The sources of one condition, or of one effect.
    read_study : Open a study that was saved.

    Examples
    --------
    >>> import mne_sparse_inverse as msi
    >>> info = msi.simulation.make_template_info()
    >>> forward = msi.make_forward(info, subject="fsaverage", spacing=15)
    >>> def average(name, seed):
    ...     scene = msi.simulation.simulate_scene(info, forward, points=[300], rng=seed)
    ...     scene.evoked.comment = name
    ...     return scene.evoked
    >>> people = {f"sub-{k}": [average("a", k), average("b", 9 + k)] for k in range(4)}
    >>> study = msi.localize_study(people, forward, tmin=0)
    >>> study.conditions
    ['a', 'b']
    """
    if not isinstance(people, Mapping):
        raise TypeError(
            "people must be a dict from each person's name to their Epochs, or to a "
            f"list of their Evoked; got {type(people).__name__}."
        )
    options = group_options("localize_study", options, known, known_mni)
    names = [str(key) for key in people]
    if len(set(names)) < len(names):
        raise ValueError("people has two keys that spell one name. Rename one.")
    table = read_participants(participants, names)
    _check_conditions(dict(zip(names, people.values())))
    given = {"forwards": forwards, "noise_covs": noise_covs, "cleaned_by": cleaned_by}
    lists = [_for_each(name, value, list(people)) for name, value in given.items()]
    loaders: dict[str, Loader] = {
        name: partial(
            Inputs,
            inst,
            forward,
            cov,
            subjects_dir,
            options=options | {"cleaned_by": ica},
        )
        for name, inst, forward, cov, ica in zip(names, people.values(), *lists)
    }
    with mne.use_log_level(options.get("verbose")):
        record = solve_study(loaders, table, None, in_turn)
        announce(record.sources)
    return Study(record)


def solve_study(
    loaders: dict[str, Loader],
    participants: Participants,
    plan: Plan | None,
    mapper: Mapper,
    left_out: dict[str, str] | None = None,
    folder: Path | None = None,
) -> StudyRecord:
    """Do as ``solve_group`` does, and fit the sources to each person's conditions.

    The ``plan`` is checked before the search, which knows nothing of it.
    """
    with TemporaryDirectory(prefix=".partial-", dir=folder) as scratch:
        roster = Roster(loaders, mapper, Path(scratch), left_out)
        space, people = roster.prepare(has_conditions=True)
        conditions, rows = _matched(
            roster, {n: p.conditions for n, p in people.items()}
        )
        if plan is not None:
            plan.check(participants.of(roster.names), conditions)
        people = {
            name: replace(
                people[name],
                person=people[name].person.with_conditions(rows[name]),
            )
            for name in roster.names
        }
        found = search_people(space, people, is_study=True)
        ends, is_active = study_components(found)
        spans = [(ends[mask].min(), ends[mask].max()) for mask in is_active]
        sources = [replace(s, span=span) for s, span in zip(found.sources, spans)]
        found, components = replace(found, sources=sources), found.times[ends]
        fits = roster.finish(
            partial(_fit, sources, found.times, found.damping, components)
        )
    members = {name: member for name, (member, _) in fits.items()}
    return study_record(
        sources=group_record(found, space, members, roster.left_out),
        people=[fitted.of(rows[name]) for name, (_, fitted) in fits.items()],
        participants=participants.of(roster.names),
        conditions=conditions,
        components=components,
        is_active=is_active,
        plan=plan,
    )


def _fit(
    sources: list[SharedSource],
    times: np.ndarray,
    damping: float,
    components: np.ndarray,
    waiting: Waiting,
) -> tuple[Any, Fitted]:
    member = fit_member(sources, times, damping, False, waiting)
    assert waiting.averages is not None
    return member, fitted_person(
        member[0], waiting.prepared, waiting.averages, components
    )


def _matched(
    roster: Roster, people: dict[str, list[str]]
) -> tuple[list[str], dict[str, list[int]]]:
    """Leave out the people who lack a condition, and the conditions that most lack."""
    conditions, rows = match_conditions(people)
    for name, own in rows.items():
        if lacking := [repr(c) for c, row in zip(conditions, own) if row is None]:
            cause = f"It has no data for the condition {examples(lacking)}."
            roster.leave_out(name, ValueError(cause))
        elif extra := [repr(c) for k, c in enumerate(people[name]) if k not in own]:
            mne.utils.warn(
                f"{name}: leaving out the condition {examples(extra)}, which most "
                "people lack."
            )
    return conditions, {n: [k for k in own if k is not None] for n, own in rows.items()}


def _check_conditions(people: dict[str, Any]) -> None:
    """Require the same conditions of everybody."""
    names = {}
    for person, inst in people.items():
        try:
            names[person] = condition_names(inst)
        except (TypeError, ValueError) as error:
            raise type(error)(f"{person} cannot be used. {error}") from None
    conditions, rows = match_conditions(names)
    for k, condition in enumerate(conditions):
        if lacking := [person for person, own in rows.items() if own[k] is None]:
            raise ValueError(
                f"The condition {condition!r} is missing for {examples(lacking)}. "
                "Leave out those people, or that condition for everybody."
            )
    for person, own in rows.items():
        if extra := [name for k, name in enumerate(names[person]) if k not in own]:
            lacking = [other for other in names if extra[0] not in names[other]]
            raise ValueError(
                f"{person} has a condition {extra[0]!r} that is missing for "
                f"{examples(lacking)}. Leave that condition out."
            )


def _for_each(name: str, value: Any, keys: list[Any]) -> list[Any]:
    """Return one value a person. MNE's forwards and covariances are dicts too."""
    if isinstance(value, list | tuple):
        raise TypeError(
            f"{name} must be one for all, or a dict with the keys of people."
        )
    if not isinstance(value, Mapping) or isinstance(
        value, mne.Forward | mne.Covariance
    ):
        return [value] * len(keys)
    if missing := [str(key) for key in keys if key not in value]:
        raise ValueError(f"{name} has nothing for {examples(missing)}. Add them.")
    return [value[key] for key in keys]
