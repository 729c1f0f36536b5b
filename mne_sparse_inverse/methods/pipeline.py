"""What every method shares: the common options, and the way in and out."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, replace
from difflib import get_close_matches
from functools import wraps
from typing import Any

import mne
import numpy as np

from ..inputs.effects import Effect
from ..inputs.preparation import Prepared, prepare
from ..inputs.recording import Recording
from ..results.estimates import Estimate, check_pick_ori
from ..results.localization import Localization
from ..results.record import Record, Verdict, make_record
from ..solvers.solution import Solution
from .checks import check_option

Adapter = Callable[..., Solution]

COMMON: dict[str, Any] = {
    **dict.fromkeys(("tmin", "tmax", "noise_window", "picks", "rank", "pick_ori")),
    "false_alarm": 0.01,
    "rotating": True,
    "cleaned_by": None,
    "verbose": None,
}
# The options that restore a printed algorithm: when they are off, and when given.
SWITCHES = ("refit", "tie_orientations", "joint", "correlated_pairs", "pool_baseline")
SETTINGS = ("support", "misfit", "threshold", "reg")
INPUTS_DOC = """\
inst : mne.Evoked | mne.Epochs | mne.io.Raw
    The recording. Epochs are best: their departures from their mean give the
    noise. Raw counts as one trial.
forward : mne.Forward
    With free or fixed orientations, on any source space.
noise_cov : mne.Covariance | None
    Single-trial noise, which is divided by ``nave``. If ``inst`` is Epochs too, the
    covariance of the trials is shrunk toward it. By default the noise is estimated
    from the trials, else from ``noise_window``."""
COMMON_DOC = """\
tmin, tmax : float | None
    The samples to explain, in seconds; by default all.
noise_window : tuple of float | None
    The baseline, as ``(start, stop)``; by default the span that the data were
    corrected with, else everything before time 0.
picks : str | array-like | slice | None
    The channels to use, as in MNE; by default all good data channels.
rank : None | "info" | "full" | dict
    The rank of the noise, as in :func:`mne.compute_rank`; by default detected.
pick_ori : None | "normal" | "vector"
    The current's magnitude (its signed size, for a fixed forward), its component
    along the normal, or the whole vector.
false_alarm : float
    The chance that noise alone yields any source: exact from eight trials or more,
    approximate from an average.
rotating : bool
    Let a source's orientation change over time where the data ask for it.
cleaned_by : mne.preprocessing.ICA | mne.preprocessing.EOGRegression | None
    The ICA that was applied to the data, with its ``exclude``, or the fitted
    regression. The gain gets the same cleaning.
verbose : bool | str | int | None
    As in :func:`mne.verbose`."""
RETURNS_DOC = """\
Returns
-------
stc : source estimate
    In A·m on every vertex, of the class that matches the source space.
    :func:`localize` returns the rest of the result."""


@dataclass(frozen=True, eq=False)
class Run:
    """A method with its checked options, ready for any number of problems."""

    adapter: Adapter
    specific: dict[str, Any]
    common: dict[str, Any]  # those of ``make_setup``
    pick_ori: str | None
    verbose: Any
    given: list[str]  # the options that differ from their defaults

    @classmethod
    def of(cls, adapter: Adapter, options: dict[str, Any]) -> "Run":
        """Check the options, and fill in the defaults."""
        name = adapter.__name__
        specific = {option.name: option.default for option in _own_options(adapter)}
        check_names(name, options, [*specific, *COMMON])
        defaults = specific | COMMON
        given = [
            k
            for k, v in options.items()
            if v is not defaults[k]
            and not (isinstance(v, str | int | float) and v == defaults[k])
        ]
        specific |= {key: options[key] for key in specific if key in options}
        common = {key: options.get(key, default) for key, default in COMMON.items()}
        for option in _options(adapter):
            check_option(
                name, option.name, option.annotation, (specific | common)[option.name]
            )
        return cls(
            adapter,
            specific,
            common,
            common.pop("pick_ori"),
            common.pop("verbose"),
            given,
        )

    @property
    def for_noise(self) -> dict[str, Any]:
        """The options of a setup whose window and baseline are given as arrays."""
        spans = ("tmin", "tmax", "noise_window")
        return {key: value for key, value in self.common.items() if key not in spans}

    def solve(self, prepared: Prepared) -> tuple[Prepared, Solution]:
        """Solve a problem, which is returned with the sensors' error counted in."""
        if not _is_printed(self.specific):
            problem = prepared.problem.with_sensor_error(prepared.least_sensor_error)
            prepared = replace(prepared, problem=problem)
        solution = self.adapter(prepared, **self.specific)
        # Whitening may hide a broad response that the test sees. Fit that alone.
        problem = prepared.problem
        if (
            not solution.sources
            and (field := problem.evidence.active_field) is not None
        ):
            narrowed = replace(prepared, problem=problem.focused_on(field))
            if (second := self.adapter(narrowed, **self.specific)).sources:
                prepared, solution = narrowed, second
        if not solution.converged:
            mne.utils.warn(
                f"{self.adapter.__name__} did not converge: {solution.advice}"
            )
        return prepared, solution

    def record(
        self, prepared: Prepared, solution: Solution, verdict: Verdict | None = None
    ) -> Record:
        """Return to MNE objects, with the options that were used."""
        check_pick_ori(self.pick_ori, prepared.space)
        times, ranks = prepared.evoked.times, prepared.problem.noise.whitening.ranks
        used = self.specific | self.common | {"tmin": times[0], "tmax": times[-1]}
        used |= {"pick_ori": self.pick_ori, "rank": ranks} | solution.options
        found = {
            key: used.pop(key) for key in solution.options if key not in self.specific
        }
        name = self.adapter.__name__
        if isinstance(cleaning := used.pop("cleaned_by"), mne.preprocessing.ICA):
            found["n_components_removed"] = len(cleaning.exclude)
        elif cleaning is not None:
            found["n_regressors"] = cleaning.coef_.shape[1]
        record = make_record(
            prepared, solution, name, plain(used), plain(found), verdict
        )
        is_set = any(
            self.specific.get(key) is not None for key in ("n_sources", "threshold")
        )
        is_tested = not is_set and bool(used.get("refit", True))
        return replace(record, is_tested=is_tested, given=self.given)


def run(
    adapter: Adapter,
    inst: Recording,
    forward: mne.Forward,
    noise_cov: mne.Covariance | None,
    options: dict[str, Any],
    effect: Effect | None = None,
) -> Localization:
    """Whiten, solve, and return to MNE objects."""
    planned = Run.of(adapter, options)
    with mne.use_log_level(planned.verbose):
        prepared = prepare(inst, forward, noise_cov, effect=effect, **planned.common)
        return announce(planned.record(*planned.solve(prepared)))


def announce(record: Record) -> Localization:
    """Log a result and its notes."""
    result = Localization(record)
    mne.utils.logger.info(f"Found {result}")
    for code, sentence in result.notes.items():
        mne.utils.logger.info(f"Note ({code}): {sentence}")
    return result


def check_names(method: str, options: dict[str, Any], accepted: list[str]) -> None:
    """Refuse options that a method does not have."""
    for name in options:
        if name not in accepted:
            close = get_close_matches(name, accepted, 1)
            hint = f" Did you mean {close[0]!r}?" if close else ""
            raise TypeError(
                f"Method {method!r} has no option {name!r}.{hint} It accepts "
                f"{', '.join(accepted)}."
            )


def deciding(solution: Solution, **options: Any) -> Solution:
    """Record the values that an adapter chose."""
    return replace(solution, options=solution.options | options)


def method(adapter: Adapter) -> Callable[..., Estimate]:
    """Make ``name(inst, forward, noise_cov, *, ...)`` from an adapter.

    An adapter takes a :class:`Prepared` problem and its own options. The common
    options join its signature and its docstring here.
    """

    @wraps(adapter)
    def estimate(
        inst: Recording,
        forward: mne.Forward,
        noise_cov: mne.Covariance | None = None,
        **options: Any,
    ) -> Estimate:
        return run(adapter, inst, forward, noise_cov, options).stc

    signature = inspect.signature(estimate, follow_wrapped=False)
    parameters = [*list(signature.parameters.values())[:3], *_options(adapter)]
    vars(estimate)["__signature__"] = inspect.Signature(parameters)
    return fill_doc(estimate)


def fill_doc(function: Callable[..., Any]) -> Any:
    """Put the shared paragraphs into a docstring."""
    paragraphs = {"inputs": INPUTS_DOC, "common": COMMON_DOC, "returns": RETURNS_DOC}
    function.__doc__ = inspect.cleandoc(function.__doc__ or "") % paragraphs
    return function


def _is_printed(options: dict[str, Any]) -> bool:
    """Tell whether the options ask for a paper's algorithm, on the noise alone."""
    return any(
        options.get(name) is not None and not options[name] for name in SWITCHES
    ) or any(options.get(name) is not None for name in SETTINGS)


def _options(adapter: Adapter) -> list[inspect.Parameter]:
    keyword = inspect.Parameter.KEYWORD_ONLY
    common = (
        inspect.Parameter(name, keyword, default=value, annotation=_kind(value))
        for name, value in COMMON.items()
    )
    return [*_own_options(adapter), *common]


def _kind(default: Any) -> Any:
    return inspect.Parameter.empty if default is None else type(default)


def _own_options(adapter: Callable[[Prepared], Solution]) -> list[inspect.Parameter]:
    return list(inspect.signature(adapter).parameters.values())[1:]


def plain(value: Any) -> Any:
    """Reduce a value to the built-in types that a saved result can hold."""
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        items = [plain(item) for item in value]
        return tuple(items) if isinstance(value, tuple) else items
    if isinstance(value, np.ndarray) and value.dtype == bool:
        return value  # a mask over the source points
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return value if isinstance(value, str | int | float | None) else str(value)
