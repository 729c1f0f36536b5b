"""Many people, each read and prepared once, on any workers."""

import pickle
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import mne
import numpy as np
from mne.transforms import apply_trans

from ..inputs.channels import examples
from ..inputs.conditions import Averages, as_one_recording, read_averages
from ..inputs.effects import read_effect
from ..inputs.preparation import Prepared, prepare_stretch
from ..inputs.setup import Setup, make_setup, progress
from ..inputs.source_space import SourceSpace
from ..inputs.strangers import Likeness, find_strangers
from ..methods.pipeline import Run
from ..methods.registry import find_adapter
from ..noise.algebra import project
from ..results.anatomy import find_anatomy
from ..results.groups import rotation_of, template_space, to_template
from ..solvers.group.people import Person, Sensors, make_person
from .effects import settled_trials

MIN_PEOPLE = 3  # fewer do not show how people differ
MAX_TOLD = 3  # causes that one error spells out
MISTAKES = (ValueError, TypeError, OSError, RuntimeError)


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
# Like the built-in map. A command gives one that runs on its workers, and that yields
# an exception for a task whose worker died.
Mapper = Callable[[Callable[[Any], Any], list[Any]], Iterable[Any]]


@dataclass(frozen=True, eq=False)
class Reduced:
    """What the group's search needs of a person."""

    person: Person
    has_meg: bool
    conditions: list[str]
    options: dict[str, Any]
    space: SourceSpace | None  # the group's points, from the person who gave them
    likeness: Likeness


@dataclass(frozen=True, eq=False)
class Waiting:
    """What else was prepared of a person. It waits on disk for the group's sources."""

    prepared: Prepared  # without its forward
    options: dict[str, Any]
    to_template: np.ndarray  # (4, 4), from the head
    averages: Averages | None


class Roster:
    """The people who are still in an analysis, and why the others are not.

    A person who cannot be used is an error. With ``left_out``, which holds the causes
    for those who are missing already, they are left out instead.
    """

    def __init__(
        self,
        loaders: dict[str, Loader],
        mapper: Mapper,
        scratch: Path,
        left_out: dict[str, str] | None = None,
    ) -> None:
        self._loaders, self._mapper, self._is_strict = loaders, mapper, left_out is None
        self._files = {name: scratch / str(k) for k, name in enumerate(loaders)}
        self.left_out = {} if left_out is None else left_out
        self._check_size()

    @property
    def names(self) -> list[str]:
        """The people who have not been left out."""
        return [name for name in self._loaders if name not in self.left_out]

    def leave_out(self, name: str, error: Exception) -> None:
        """Go on without a person, if that is allowed."""
        if self._is_strict:
            raise type(error)(f"{name} cannot be used. {error}") from error
        self.left_out[name] = str(error)
        self._check_size()

    def prepare(self, has_conditions: bool) -> tuple[SourceSpace, dict[str, Reduced]]:
        """Reduce everybody to the source points of the first who can be used."""
        tasks = {n: (self._loaders[n], self._files[n]) for n in self.names}
        people, warned = dict[str, Reduced](), dict[str, list[str]]()
        while not people:
            first = {self.names[0]: tasks.pop(self.names[0])}
            people = self._each(partial(_reduce, None, has_conditions), first, warned)
        space = people[self.names[0]].space
        assert space is not None
        people |= self._each(partial(_reduce, space, has_conditions), tasks, warned)
        _pass_on(warned)
        options = people[self.names[0]].options
        strangers = find_strangers({name: p.likeness for name, p in people.items()})
        if self._is_strict and strangers:
            listed = [
                f"{name} cannot be used. {why}" for name, why in strangers.items()
            ]
            more = examples(list(strangers)[MAX_TOLD:], 30)
            raise ValueError(
                " ".join(listed[:MAX_TOLD]) + f" Nor can {more}." * bool(more)
            )
        for name, cause in strangers.items():
            self.leave_out(name, ValueError(cause))
        return space, {n: replace(people[n], options=options) for n in self.names}

    def finish(self, function: Callable[[Waiting], Any]) -> dict[str, Any]:
        """Call a function on what each person has waiting."""
        tasks, warned = (
            {n: (self._files[n],) for n in self.names},
            dict[str, list[str]](),
        )
        outcomes = self._each(partial(_resume, function), tasks, warned)
        _pass_on(warned)
        return outcomes

    def _each(
        self,
        function: Callable[..., Any],
        tasks: dict[str, Any],
        warned: dict[str, list[str]],
    ) -> dict[str, Any]:
        outcomes = {}
        ended = self._mapper(partial(_tried, function), list(tasks.values()))
        for end, name in zip(ended, tasks):
            outcome, messages = (end, []) if isinstance(end, Exception) else end
            for message in messages:
                warned.setdefault(message, []).append(name)
            if isinstance(outcome, Exception):
                self.leave_out(name, outcome)
            else:
                outcomes[name] = outcome
        return outcomes

    def _check_size(self) -> None:
        if len(self.names) < MIN_PEOPLE:
            by_cause: dict[str, list[str]] = {}
            for name, cause in self.left_out.items():
                by_cause.setdefault(cause, []).append(name)
            lost = [f" {examples(n, 3)}: {cause}" for cause, n in by_cause.items()]
            raise ValueError(
                f"A group needs at least {MIN_PEOPLE} people, and has "
                f"{len(self.names)}.{''.join(lost[:3])}"
            )


def in_turn(function: Callable[[Any], Any], tasks: list[Any]) -> Iterator[Any]:
    """Map in this process, with a bar if it takes long."""
    return (function(tasks[k]) for k in progress(range(len(tasks))))


def automatic_run(options: dict[str, Any]) -> Run:
    """Return the automatic method with checked options."""
    return Run.of(find_adapter("dipole_search", {}), options)


def _tried(function: Callable[..., Any], task: tuple) -> tuple[Any, list[str]]:
    """Return a person's outcome, or the mistake that prevented it; and any warnings."""
    with warnings.catch_warnings(record=True) as caught, mne.use_log_level("warning"):
        warnings.simplefilter("always", RuntimeWarning)
        try:
            outcome = function(*task)
        except MISTAKES as error:
            outcome = next(k for k in MISTAKES if isinstance(error, k))(str(error))
    ours = (str(w.message) for w in caught if w.category is RuntimeWarning)
    return outcome, list(dict.fromkeys(ours))


def _pass_on(warned: dict[str, list[str]]) -> None:
    for message, names in warned.items():
        mne.utils.warn(f"{examples(names)}: {message}")


def _resume(function: Callable[[Waiting], Any], file: Path) -> Any:
    waiting = pickle.loads(file.read_bytes())
    file.unlink()
    problem = waiting.prepared.problem.in_precision(float)
    return function(
        replace(waiting, prepared=replace(waiting.prepared, problem=problem))
    )


def _reduce(
    space: SourceSpace | None, has_conditions: bool, loader: Loader, file: Path
) -> Reduced:
    """Prepare a person, and write to ``file`` what only their own fit needs."""
    inputs = loader()
    setup, averages = _set_up(inputs, has_conditions)
    anatomy = find_anatomy(setup.space, None, inputs.subjects_dir)
    shared = space or template_space(setup.space, anatomy)
    affine, prepared = to_template(setup.space, anatomy), prepare_stretch(setup)
    back = np.linalg.inv(affine)
    problem = prepared.problem.with_sensor_error(prepared.least_sensor_error)
    person = make_person(
        problem,
        apply_trans(back, shared.positions),
        rotation_of(back),
        prepared.evoked.times,
        setup.info["sfreq"],
        _plain_average(setup),
        averages.parts if averages else None,
    )
    if not person.gain.any():
        raise ValueError(
            "Its source space lies outside the first person's. Check its trans."
        )
    small = replace(
        prepared, problem=problem.in_precision(np.float32), forward=mne.Forward()
    )
    file.write_bytes(pickle.dumps(Waiting(small, inputs.options, affine, averages)))
    return Reduced(
        person=person,
        has_meg=bool({"mag", "grad"} & set(setup.channels.kinds)),
        conditions=averages.names if averages else [],
        options=inputs.options if space is None else {},
        space=shared if space is None else None,
        likeness=Likeness.of(setup.problem.noise.window, setup.channels.kinds),
    )


def _set_up(inputs: Inputs, has_conditions: bool) -> tuple[Setup, Averages | None]:
    common, inst, effect = automatic_run(inputs.options).common, inputs.inst, None
    if has_conditions:
        inst = as_one_recording(inst)
    elif inputs.effect is not None:
        inst = settled_trials(inst)
        effect = read_effect(inst, inputs.effect, inputs.covariates)
    setup = make_setup(inst, inputs.forward, inputs.noise_cov, effect=effect, **common)
    if not setup.problem.data.any():
        raise ValueError("Its data are all zero. Check the recording.")
    if not has_conditions:
        return setup, None
    return setup, read_averages(inputs.inst, inst, setup, common)


def _plain_average(setup: Setup) -> Sensors:
    window = setup.samples.window
    both = np.stack([window, project(setup.removed, window)], axis=1)
    return {
        (name, k): row
        for name, rows in zip(setup.channels.names, both)
        for k, row in enumerate(rows)
    }
