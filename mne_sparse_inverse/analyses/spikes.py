"""From a continuous recording with no marks to where its spikes arise."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import mne
import numpy as np

from ..inputs.continuous import Continuous, read_continuous
from ..inputs.marks import Marked, as_annotations, read_marked, read_marks
from ..inputs.preparation import prepare
from ..inputs.setup import progress
from ..inputs.trace import read_trace
from ..methods.pipeline import Run, announce
from ..methods.registry import find_adapter
from ..results.localization import Localization
from ..results.record import Record
from ..results.spikes import spike_record
from ..solvers.spikes.sorting import sort_spikes, spikes_like
from ..solvers.spikes.trace import BEFORE


@dataclass(frozen=True, eq=False)
class Spikes:
    """The types of a recording, which may be none."""

    types: dict[str, Localization]
    summary: str
    about: dict[str, str] = field(default_factory=dict)  # the files behind them


def find_spikes(
    raw: mne.io.BaseRaw,
    *,
    like: str | Sequence[str] | None = None,
    picks: Any = None,
    verbose: Any = None,
) -> mne.Annotations:
    """Mark the sharp transients that recur in a continuous recording.

    The marks are candidates for an expert to review. This is research software, and no
    medical device. See :doc:`/spikes`.

    Parameters
    ----------
    raw : mne.io.Raw
        EEG or MEG, filtered or not. It need not be loaded, and needs no positions. Gaps
        and spans annotated bad are passed over.
    like : str | list of str | None
        The description of annotations in ``raw`` that mark a few examples. Then only
        events like those are sought, as one type for each description.
    picks : str | array-like | slice | None
        The channels to use, as in MNE; by default all good data channels. Any ECG and
        EOG are used to rule out the heart and the eyes.
    verbose : bool | str | int | None
        As in :func:`mne.verbose`.

    Returns
    -------
    marks : mne.Annotations
        One at each event's peak, for ``raw.set_annotations``. Their descriptions are
        the types, ``"spike 1"``, ``"spike 2"`` and so on, with the likeliest first.

    See Also
    --------
    localize_spikes : The source of each type.

    Examples
    --------
    >>> import mne
    >>> import numpy as np
    >>> import mne_sparse_inverse as msi
    >>> data = np.random.default_rng(0).normal(0, 2e-5, (8, 6000))
    >>> spike = -1e-4 * np.outer([1, 2, 1], np.hanning(12))
    >>> for start in (1000, 2300, 3100, 5000):
    ...     data[:3, start : start + 12] += spike
    >>> raw = mne.io.RawArray(data, mne.create_info(8, 200.0, "eeg"))
    >>> msi.find_spikes(raw).onset.round(1).tolist()
    [5.0, 11.5, 15.5, 25.0]
    """
    with mne.use_log_level(verbose):
        recording = read_continuous(raw, picks)
        types = _detect(recording, like)[0]
    return as_annotations(raw, {n: s / recording.sfreq for n, s in types.items()})


def localize_spikes(
    raw: mne.io.BaseRaw,
    forward: mne.Forward,
    spikes: mne.Annotations | str | Sequence[str] | None = None,
    *,
    method: str = "auto",
    **options: Any,
) -> dict[str, Localization]:
    """Find where each type of spike arises, from the aligned average of its events.

    This is research software, and no medical device. See :doc:`/spikes`.

    Parameters
    ----------
    raw : mne.io.Raw
        As for :func:`find_spikes`. Its background gives the noise.
    forward : mne.Forward
        With free or fixed orientations, on any source space.
    spikes : mne.Annotations | str | list of str | None
        The marks, or the descriptions of some in ``raw``; by default those of
        :func:`find_spikes`. Each description is a type. A mark may lie 70 ms from its
        peak.
    method : str
        One of :data:`METHODS`, or ``"auto"``.
    **options
        Those of :func:`localize`. Time 0 is the average's peak. By default the window
        runs from half its rise to that peak, and holds one source.

    Returns
    -------
    results : dict
        From each type to its :class:`Localization`; empty if there is no spike. Events
        that were chosen for their size pass any test, so ``p_value`` is missing.

    See Also
    --------
    localize_epochs : The source of each single event.

    Examples
    --------
    >>> import mne
    >>> import numpy as np
    >>> import mne_sparse_inverse as msi
    >>> cap = mne.channels.make_standard_montage("biosemi32")
    >>> info = mne.create_info(cap.ch_names, 200.0, "eeg").set_montage(cap)
    >>> forward = msi.make_forward(info, spacing=15)
    >>> data = np.random.default_rng(0).normal(0, 1e-5, (32, 6000))
    >>> spike = 5e-7 * np.outer(forward["sol"]["data"][:, 900], np.hanning(12))
    >>> for start in (1000, 2300, 3100, 5000):
    ...     data[:, start : start + 12] += spike
    >>> list(msi.localize_spikes(mne.io.RawArray(data, info), forward))
    ['spike 1']
    """
    return solve_spikes(raw, forward, spikes, method, options).types


def solve_spikes(
    raw: mne.io.BaseRaw,
    forward: mne.Forward,
    spikes: Any,
    method: str,
    options: dict[str, Any],
) -> Spikes:
    """Do as :func:`localize_spikes` does, and keep the sentence on what was found."""
    run = _run(method, options)
    if not isinstance(forward, mne.Forward):
        raise TypeError(
            f"forward must be a Forward, got {type(forward).__name__}. The order is "
            "(raw, forward, spikes), and make_forward builds one."
        )
    with mne.use_log_level(run.verbose):
        recording = read_continuous(raw, options.get("picks"))
        if spikes is None:
            types, summary = _detect(recording)
        else:
            types = read_marks(raw, spikes, "spikes")
            summary = f"{sum(map(len, types.values()))} marks were given."
            mne.utils.logger.info(summary)
        records = {
            name: _fit_type(run, recording, forward, name, samples, spikes is None)
            for name, samples in types.items()
        }
        return Spikes({name: announce(r) for name, r in records.items()}, summary)


def _run(method: str, options: dict[str, Any]) -> Run:
    """Check the options. The automatic method fits one source unless it is guided."""
    adapter = find_adapter(method, options)
    is_free = method == "auto" and not {"n_sources", "known", "symmetric"} & set(
        options
    )
    defaults = {"n_sources": 1, "symmetric": False} if is_free else {}
    run = Run.of(adapter, defaults | options)
    return replace(run, given=[name for name in run.given if name in options])


def _detect(
    recording: Continuous, like: Any = None
) -> tuple[dict[str, np.ndarray], str]:
    """Return the samples of each type's peaks, and a sentence on what was found."""
    examples = {} if like is None else read_marks(recording.raw, like, "like")
    trace, step = read_trace(recording)
    if not trace.good.any():
        raise ValueError("No second of the recording is free of gaps and bad spans.")
    if like is None:
        found = sort_spikes(trace, partial(progress, title="Sorting"))
        peaks, rivals = found.types, found.rivals
    else:
        marks = [np.round(s / step).astype(int) + BEFORE for s in examples.values()]
        peaks, rivals = spikes_like(trace, marks), []
    types = {
        f"spike {k}": np.round((samples - BEFORE) * step)
        .astype(int)
        .clip(0, recording.raw.n_times - 1)
        for k, samples in enumerate(peaks, 1)
    }
    minutes = trace.good.sum() * step / recording.sfreq / 60
    counts = ", ".join(
        f"{name} ({len(samples)} events)" for name, samples in types.items()
    )
    summary = f"Found {counts or 'no spikes'} in {minutes:.3g} minutes."
    if rivals:
        summary += f" Other recurring transients were set aside: {', '.join(rivals)}."
    if not types:
        summary += (
            " That does not rule out rare or weak ones: mark a few, if you see any."
        )
    mne.utils.logger.info(summary)
    return types, summary


def _fit_type(
    run: Run,
    recording: Continuous,
    forward: mne.Forward,
    name: str,
    samples: np.ndarray,
    is_found: bool,
) -> Record:
    """Fit a type's average over its rise, and one dipole to each end of that rise."""
    marked = read_marked(recording, name, samples)
    window = {"tmin": marked.rise, "tmax": 0.0}
    given = {end: run.common[end] for end in window if run.common[end] is not None}
    record = _fit(run, marked, forward, window | given)
    single = replace(_run("auto", {}), common=run.common)
    ends = [
        _fit(single, marked, forward, {"tmin": t, "tmax": t}) for t in window.values()
    ]
    return spike_record(record, ends, marked, recording, is_found)


def _fit(
    run: Run, marked: Marked, forward: mne.Forward, window: dict[str, float]
) -> Record:
    options = run.common | window | {"picks": None}  # the average holds no others
    with mne.use_log_level("warning"):
        prepared = prepare(marked.average, forward, marked.noise_cov, **options)
        return run.record(*run.solve(prepared))
