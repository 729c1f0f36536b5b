"""Each epoch by itself, such as single spikes, against the noise of them all."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import mne
import numpy as np

from ..inputs.preparation import Prepared, prepare_stretch
from ..inputs.recording import find_baseline, find_samples, read_samples
from ..inputs.samples import NoiseAlone, thin_whole
from ..inputs.setup import Setup, make_setup, progress
from ..methods.pipeline import Run, deciding, fill_doc
from ..methods.registry import AUTOMATIC, find_adapter
from ..noise.algebra import project, side_by_side
from ..noise.baseline import MIN_BASELINE
from ..noise.shrinkage import ENOUGH, independent_share, second_moment
from ..noise.single import (
    measured_by_stretch,
    pooled,
    shared_event,
    steady_samples,
    uneventful,
)
from ..noise.trials import MIN_TRIALS
from ..results.localization import Localization
from ..results.notes import named
from ..results.record import Record, Verdict
from ..results.table import peak_gofs
from ..solvers.geometry.dipoles import over_time
from ..solvers.solution import Solution

MAX_NOISE = 6000  # samples behind the noise, from epochs all over; a cost limit
THIN = (
    "The baselines are too few to check the noise on samples held out, so the p-values "
    "are too small: give more epochs or a noise_cov, and trust only places that recur."
)
CHUNK = 50  # epochs that are read, and sent to a worker, at a time


@fill_doc
def localize_epochs(
    epochs: mne.BaseEpochs,
    forward: mne.Forward,
    noise_cov: mne.Covariance | None = None,
    *,
    method: str = "auto",
    n_jobs: int | None = None,
    **options: Any,
) -> list[Localization]:
    """Find the sources of each epoch, such as a single spike.

    See :doc:`/analyses`.

    Parameters
    ----------
    epochs : mne.Epochs
        Each is taken relative to the mean of its own baseline.
    forward : mne.Forward
        With free or fixed orientations, on any source space.
    noise_cov : mne.Covariance | None
        Single-trial noise; by default from the baselines of all the epochs.
    method : str
        One of :data:`METHODS`, or ``"auto"``.
    n_jobs : int | None
        The number of processes, as in joblib.
    **options
        Those of :func:`localize`, such as ``tmin`` and ``tmax``.

    Returns
    -------
    results : list of Localization
        One an epoch. They share one copy of the source space.

    See Also
    --------
    cluster_sources : The places where their sources gather.

    Examples
    --------
    >>> import mne_sparse_inverse as msi
    >>> info = msi.simulation.make_template_info()
    >>> forward = msi.make_forward(info, subject="fsaverage", spacing=15)
    >>> scene = msi.simulation.simulate_scene(info, forward, min_peak=30, rng=0)
    >>> import mne
    >>> import numpy as np
    >>> scenes = [
    ...     msi.simulation.simulate_scene(info, forward, n_sources=0, rng=k)
    ...     for k in range(16)
    ... ]
    >>> noise = np.array([scene.evoked.data for scene in scenes])
    >>> trials = noise[:3] + scene.evoked.data
    >>> epochs = mne.EpochsArray(trials, scene.evoked.info, tmin=-0.2)
    >>> len(msi.localize_epochs(epochs, forward, scene.noise_cov, tmin=0))
    3
    """
    from joblib import Parallel, delayed

    if not isinstance(epochs, mne.BaseEpochs):
        raise TypeError(
            f"epochs must be mne.Epochs, got {type(epochs).__name__}. For one "
            "recording, use localize."
        )
    run = Run.of(find_adapter(method, options), options)
    with mne.use_log_level(run.verbose):
        epochs = epochs if epochs.preload else epochs.copy().drop_bad()
        if not len(epochs):
            raise ValueError("epochs holds none. See its drop_log for the reasons.")
        window = find_samples(
            epochs, run.common["tmin"], run.common["tmax"], "tmin and tmax"
        )
        event = _event(epochs, run)
        window = event or window
        noise, quiet = _noise(epochs, window, run.common["noise_window"], noise_cov)
        times, origin = epochs.times[window], "noise_cov"
        notes = {}
        if noise_cov is None:
            origin = "the epochs' baselines"
            if len(epochs) < MIN_TRIALS:
                noise_cov = _thin_covariance(epochs.info, noise)
            notes = {} if noise_cov is None else {"noise": THIN}
        setup = make_setup(
            NoiseAlone(epochs.info, noise, len(times)),
            forward,
            noise_cov,
            **run.for_noise,
        )
        problem, length = (
            setup.problem,
            min(len(times), len(quiet) or len(epochs.times)),
        )
        if noise.any():
            measured = measured_by_stretch(
                problem.noise, noise[setup.channels.in_data], length
            )
            problem = replace(problem, noise=measured)
        setup = replace(setup.at_times(times, ""), problem=problem)
        tasks = (
            delayed(_solve)(run, setup, chunk, epochs.times, window, quiet, bool(event))
            for chunk in _chunks(epochs, setup, n_jobs)
        )
        records = (
            record
            for done in Parallel(n_jobs, return_as="generator")(tasks)
            for record in done
        )
        results: list[Localization] = []
        for _, record in zip(progress(range(len(epochs))), records, strict=True):
            record.data.info = setup.blank.info
            record.data.comment = f"epoch {len(results)}"
            record = replace(
                record,
                space=setup.space,
                noise_origin=origin,
                notes=_single_notes(record) | notes,
                columns=record.columns
                | _placed(epochs, len(results), len(record.positions)),
                about=record.about
                | {
                    k: f"{v[0]:.10g}"
                    for k, v in _placed(epochs, len(results), 1).items()
                },
            )
            results.append(Localization(record))
        n_empty = sum("empty" in result.notes for result in results)
        mne.utils.logger.info(
            f"Localized {len(results)} epochs; {n_empty} have no source"
        )
    return results


def _placed(epochs: mne.BaseEpochs, index: int, count: int) -> dict[str, np.ndarray]:
    """Return an epoch's onset and run for each source, if the metadata has them."""
    table = epochs.metadata
    names = [
        name
        for name in ("onset_s", "run")
        if table is not None and name in table and table[name].dtype.kind in "fi"
    ]
    return {name: np.full(count, table[name].iloc[index].round(6)) for name in names}


def _single_notes(record: Record) -> dict[str, str]:
    """Advise on an empty epoch, and name the sources that its map does not show."""
    notes = dict(record.notes)
    if "empty" in notes:
        finding = notes["empty"].rpartition(": ")[0]
        notes["empty"] = f"{finding}: average the epochs, or narrow the window."
    if any(flags := list(peak_gofs(record) == 0)):
        hidden = (
            f"At the peak of {named(flags)}, an artefact or the background outweighs "
            "the fit on the sensors: look at that epoch, and trust only places that "
            "recur."
        )
        notes["unexplained"] = f"{notes.get('unexplained', '')} {hidden}".strip()
    return notes


def _noise(
    epochs: mne.BaseEpochs,
    window: slice,
    noise_window: Any,
    noise_cov: mne.Covariance | None,
) -> tuple[np.ndarray, np.ndarray]:
    """Return baselines side by side, and the samples of an epoch that they are."""
    samples = np.arange(len(epochs.times))
    quiet = samples[find_baseline(epochs, noise_window)]
    outside = np.setdiff1d(quiet, samples[window])
    quiet = outside if len(outside) >= len(quiet) / 2 else quiet
    count = min(len(epochs), max(MAX_NOISE // (len(quiet) or len(samples)), 2))
    chosen = np.linspace(0, len(epochs) - 1, count).astype(int)
    trials = epochs.get_data(item=chosen, verbose="error")
    if len(quiet) < MIN_BASELINE:
        if noise_cov is not None or count < 2:
            return trials[0, :, :0], quiet[:0]
        departures = (trials - trials.mean(axis=0)) * np.sqrt(count / (count - 1))
        return side_by_side(departures), quiet[:0]
    rows = _data_rows(epochs.info)
    quiet = quiet[steady_samples(np.nan_to_num(trials[:, rows][..., quiet]))]
    trials = trials - trials[..., quiet].mean(axis=2, keepdims=True)
    good = np.nan_to_num(trials[:, rows])
    length = min(window.stop - window.start, len(quiet))
    kept = uneventful(good[..., quiet], good[..., window], epochs.info["sfreq"])
    return pooled(trials[..., quiet], kept, length), quiet


def _thin_covariance(info: mne.Info, noise: np.ndarray) -> mne.Covariance | None:
    """Return the covariance of noise that is too little to hold any of it out."""
    samples = np.nan_to_num(noise)
    n_independent = samples.shape[1] * independent_share(samples)
    if not samples.any() or n_independent >= ENOUGH * len(_data_rows(info)):
        return None
    return mne.Covariance(
        second_moment(samples), info.ch_names, [], [], samples.shape[1]
    )


def _data_rows(info: mne.Info) -> np.ndarray:
    return mne.pick_types(info, meg=True, eeg=True, seeg=True, ecog=True, dbs=True)


def _chunks(
    epochs: mne.BaseEpochs, setup: Setup, n_jobs: int | None
) -> Iterator[np.ndarray]:
    from joblib import effective_n_jobs

    size = min(CHUNK, -(-len(epochs) // effective_n_jobs(n_jobs)))
    every = slice(0, len(epochs.times))
    for first in range(0, len(epochs), size):
        yield read_samples(epochs[first : first + size], setup.channels.in_data, every)[
            0
        ]


def _solve(
    run: Run,
    setup: Setup,
    trials: np.ndarray,
    times: np.ndarray,
    window: slice,
    quiet: np.ndarray,
    is_narrowed: bool,
) -> list[Record]:
    records = []
    with mne.use_log_level("warning"):
        for trial in trials:
            if len(quiet):
                trial = trial - trial[:, quiet].mean(axis=1, keepdims=True)
            whole = thin_whole(times, trial, times[quiet])
            prepared = prepare_stretch(setup, trial[:, window], whole)
            prepared, solution = run.solve(prepared)
            record = run.record(prepared, solution)
            if is_narrowed:
                values = project(setup.removed, trial)
                record = _widened(run, record, prepared, solution, times, values)
            records.append(record)
    return records


def _event(epochs: mne.BaseEpochs, run: Run) -> slice | None:
    """Return the span of the epochs' shared event, if the search is left to find it."""
    if (run.common["tmin"], run.common["tmax"]) != (
        None,
        None,
    ) or run.adapter.__name__ != AUTOMATIC:
        return None
    chosen = np.linspace(0, len(epochs) - 1, min(len(epochs), CHUNK)).astype(int)
    trials = epochs.get_data(_data_rows(epochs.info), item=chosen, verbose="error")
    return shared_event(np.nan_to_num(trials), epochs.info["sfreq"])


def _widened(
    run: Run,
    record: Record,
    prepared: Prepared,
    solution: Solution,
    times: np.ndarray,
    values: np.ndarray,
) -> Record:
    """Keep what was found in the event, with its time courses over the whole epoch."""
    problem = prepared.problem
    data, searched = problem.whitener @ values, record.data.times[[0, -1]].tolist()
    ordered = sorted(solution.sources, key=lambda source: -source.energy)
    solution = over_time(replace(solution, sources=ordered), problem.data, data)
    order = np.argsort(prepared.channels.in_data)
    evoked = mne.EvokedArray(values[order], prepared.evoked.info, verbose="error")
    whole = replace(
        prepared,
        problem=replace(problem, data=data),
        evoked=evoked.shift_time(times[0], relative=False),
        findings=replace(prepared.findings, pulses=np.zeros(len(times), bool)),
    )
    verdict = Verdict(
        record.p_values,
        record.spans,
        record.noise_levels,
        record.notes,
        record.p_method,
    )
    return run.record(whole, deciding(solution, searched=searched), verdict)
