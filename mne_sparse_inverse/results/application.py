"""The time courses of known sources in other data."""

from typing import Any, Self

import mne
import numpy as np

from ..inputs.channels import examples, match_names
from ..inputs.recording import Recording, check_recording, read_samples
from .record import Record

BLOCK = 10_000  # samples of a long recording that are read at a time
OFFSET = 0.05  # of a source's peak: the least offset that is worth a warning


# MNE's spectra know epochs by their direct bases.
class SourceEpochs(mne.EpochsArray, mne.BaseEpochs):
    """Epochs of sources, whose channels MNE's own baseline correction passes over."""

    def apply_baseline(self, baseline: Any = (None, 0), *, verbose: Any = None) -> Self:
        """Subtract each source's mean over a span, as :class:`mne.Epochs` does."""
        super().apply_baseline(baseline, verbose=verbose)
        values = self.get_data(copy=False)
        mne.baseline.rescale(values, self.times, baseline, copy=False, verbose="error")
        return self


def apply_filters(record: Record, inst: Recording) -> np.ndarray:
    """Pass a recording through a result's spatial filters."""
    check_recording(inst)
    ours = record.data.info
    rows = match_names(ours.ch_names, inst.ch_names, loosely=True)
    lost = (rows < 0) | np.isin(np.array(inst.ch_names)[rows], inst.info["bads"])
    if lost.any():
        raise ValueError(
            f"inst lacks, or marks bad, {examples(np.array(ours.ch_names)[lost])}. "
            "Interpolate them, or localize again with those channels marked bad."
        )
    kinds = np.array(inst.get_channel_types())[rows]
    if (kinds == "csd").any():
        raise ValueError(
            "inst is a surface Laplacian (CSD), and the sources were fitted to "
            "voltages. Use the EEG from before compute_current_source_density."
        )
    grades = [ours.compensation_grade, inst.info.compensation_grade]
    if None not in grades and grades[0] != grades[1]:
        raise ValueError(
            f"inst has compensation grade {grades[1]}, but the sources have "
            f"{grades[0]}. Call apply_gradient_compensation on its Raw."
        )
    n_times = len(inst.times)
    blocks = (slice(k, min(k + BLOCK, n_times)) for k in range(0, n_times, BLOCK))
    parts = [record.filters @ read_samples(inst, rows, b)[0] for b in blocks]
    courses = np.concatenate(parts, axis=-1)
    _check_baseline(record, inst, courses)
    return courses


def source_signals(record: Record, inst: Recording) -> Recording:
    """Return the sources' time courses as a recording of the same kind."""
    if not len(record.positions):
        raise ValueError(
            "There is no source to give a signal for. See the result's notes."
        )
    if isinstance(inst, mne.BaseEpochs) and not inst.preload:
        inst = inst.copy().drop_bad(verbose="error")
    courses = apply_filters(record, inst)
    info = source_info(record.positions, inst.info)
    with mne.use_log_level("error"):
        if isinstance(inst, mne.io.BaseRaw):
            raw = mne.io.RawArray(courses, info, inst.first_samp)
            marks = inst.annotations.copy()
            marks.ch_names[:] = [()] * len(marks)
            if marks.orig_time is None:  # such onsets are set from the first sample
                marks.onset -= inst.first_time
            return raw.set_annotations(marks)
        if isinstance(inst, mne.BaseEpochs):
            signals = _epochs_like(inst, courses, info)
        else:
            signals = mne.EvokedArray(
                courses, info, 0, inst.comment, inst.nave, inst.kind
            )
            signals.shift_time(inst.times[0], relative=False)
    signals.baseline = inst.baseline
    return signals


def source_info(positions: np.ndarray, like: mne.Info) -> mne.Info:
    """Make one channel for each source, with a recording's rate, filters and date."""
    names = [f"source {k + 1}" for k in range(len(positions))]
    channels = mne.create_info(names, like["sfreq"], "dipole")["chs"]
    for channel, position in zip(channels, positions):
        channel["loc"][:3] = position
    kept = (
        "highpass",
        "lowpass",
        "meas_date",
        "line_freq",
        "subject_info",
        "dev_head_t",
    )
    base = dict(mne.create_info(names, like["sfreq"], "dipole"))
    return mne.Info(base | {key: like[key] for key in kept} | {"chs": channels}).copy()


def _epochs_like(
    epochs: mne.BaseEpochs, courses: np.ndarray, info: mne.Info
) -> mne.BaseEpochs:
    signals = SourceEpochs(
        courses,
        info,
        epochs.events.copy(),
        event_id=dict(epochs.event_id),
        on_missing="ignore",
        metadata=epochs.metadata,
        selection=epochs.selection.copy(),
        drop_log=epochs.drop_log,
        raw_sfreq=getattr(epochs, "_raw_sfreq", None),  # at which the events count
    )
    signals.shift_time(epochs.times[0], relative=False)
    if epochs.annotations is not None:
        marks = epochs.annotations.copy()
        marks.ch_names[:] = [()] * len(marks)
        signals.set_annotations(marks)
    return signals


def _check_baseline(record: Record, inst: Recording, courses: np.ndarray) -> None:
    """Warn if the fit's data were corrected by their baseline, and these are not."""
    if record.corrected is None or getattr(inst, "baseline", None) or not courses.size:
        return
    start, stop = record.corrected
    inside = (inst.times >= start - 1e-9) & (inst.times <= stop + 1e-9)
    if isinstance(inst, mne.io.BaseRaw) or not inside.any():
        offsets = np.median(courses, axis=-1)
    else:
        offsets = courses[..., inside].mean(axis=-1)
    sizes = np.sqrt(np.mean(offsets.reshape(-1, len(record.filters)) ** 2, axis=0))
    if np.any(sizes > OFFSET * np.abs(record.amplitudes).max(axis=1)):
        mne.utils.warn(
            f"The sources were fitted to data with a baseline correction ({start:.3g} "
            f"to {stop:.3g} s), but inst has none, so their signals have an offset of "
            f"up to {1e9 * sizes.max():.2g} nAm. Call apply_baseline on epochs or an "
            "average, or high-pass continuous data."
        )
