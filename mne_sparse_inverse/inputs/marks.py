"""Marks in a continuous recording, and the aligned average of their events."""

from dataclasses import dataclass
from typing import Any

import mne
import numpy as np

from ..noise.algebra import reciprocal
from ..solvers.spikes.matching import spread_out
from ..solvers.spikes.timing import REACH, best_shifts, half_rise, peak_near
from .channels import examples
from .continuous import BAND, SKIPPED, Continuous

SPAN = (-0.5, 0.7)  # s around the peak: the average, with its slow wave
BASELINE = (-0.4, -0.15)  # s
LOUD = 4.0  # times the median power: a stretch that is no ordinary background


@dataclass(frozen=True, eq=False)
class Marked:
    """The events of one type."""

    onsets: np.ndarray  # of the marks that can be used, in s from the first sample
    average: mne.Evoked  # with its peak at time 0
    rise: float  # s: when it has half its size
    noise_cov: mne.Covariance  # of the background
    shown: np.ndarray  # (n,): the onsets of some typical events
    singles: np.ndarray  # (n, n_channels, n_times): those events, like the average
    n_skipped: int  # marks in a gap, or beyond the recording


def read_marks(raw: mne.io.BaseRaw, marks: Any, name: str) -> dict[str, np.ndarray]:
    """Return the samples of each description, from annotations or from their names."""
    own = raw.annotations
    if isinstance(marks, mne.Annotations):
        onsets, texts = _from_start(raw, marks), np.array(list(marks.description), str)
        wanted = [text for text in dict.fromkeys(texts) if not SKIPPED.match(text)]
        wanted.sort(key=lambda text: (len(text), text))  # spike 10 comes after spike 9
    else:
        wanted = list(marks) if isinstance(marks, list | tuple) else [marks]
        if not wanted or not all(isinstance(text, str) for text in wanted):
            raise TypeError(
                f"{name} must be mne.Annotations, or the descriptions of some in raw; "
                f"got {marks!r}."
            )
        onsets, texts = own.onset - raw.first_time, np.array(list(own.description), str)
        if unknown := [text for text in wanted if text not in texts]:
            known = examples([repr(str(text)) for text in dict.fromkeys(texts)], 20)
            raise ValueError(
                f"{name} names {unknown[0]!r}, and raw has no such annotation. It has "
                f"{known or 'none'}."
            )
        marks = own
    # A mark that was dragged over a spike has it in its middle.
    samples = np.round((onsets + marks.duration / 2) * raw.info["sfreq"]).astype(int)
    return {str(text): np.unique(samples[texts == text]) for text in wanted}


def as_annotations(
    raw: mne.io.BaseRaw, onsets: dict[str, np.ndarray]
) -> mne.Annotations:
    """Return times from the first sample as ``raw.set_annotations`` takes them."""
    date, counts = raw.info["meas_date"], [len(each) for each in onsets.values()]
    times = np.concatenate([[], *onsets.values()]) + (raw.first_time if date else 0)
    return mne.Annotations(times, 0 * times, np.repeat(list(onsets), counts), date)


def read_marked(recording: Continuous, name: str, samples: np.ndarray) -> Marked:
    """Align some events and average them, with little weight for those in artefacts."""
    sfreq, raw = recording.sfreq, recording.raw
    usable = samples[recording.is_clear(samples)]
    if not len(usable):
        raise ValueError(
            f"All {len(samples)} marks of {name!r} lie in a gap or a bad span, or "
            "beyond the recording. Check their times, which are in seconds."
        )
    first, last = np.round(np.multiply(SPAN, sfreq)).astype(int)
    middle, centres = last + 2 * round(REACH * sfreq) + 1, spread_out(usable)
    cuts = np.array([cut for cut, _ in recording.stretches(centres, middle, BAND)])
    scales = recording.scales
    shifts = best_shifts(scales @ cuts, middle, sfreq)
    cuts = np.array([np.roll(cut, -shift, axis=1) for cut, shift in zip(cuts, shifts)])
    scaled = scales @ cuts
    quiet = np.abs(np.arange(cuts.shape[2]) - middle - 0.1 * sfreq) > 0.25 * sfreq
    powers = np.sum(scaled[..., quiet] ** 2, axis=(1, 2))
    weights = reciprocal(np.maximum(powers, np.median(powers))) + 1e-300
    weights /= weights.sum()
    mean = np.tensordot(weights, scaled, 1)
    peak = peak_near(mean, middle, sfreq)
    rise = (half_rise(mean, peak, sfreq) - peak) / sfreq
    kinds = recording.kinds[recording.rows]
    errors = np.array([[recording.unit_errors.get(kind, 1)] for kind in kinds])
    cuts = cuts[..., peak + first : peak + last + 1] / errors
    info = mne.pick_info(raw.info, recording.rows, verbose="error")
    average = mne.EvokedArray(
        np.tensordot(weights, cuts, 1),
        info,
        first / sfreq,
        name,
        nave=max(round(1 / (weights @ weights)), 1),
        baseline=BASELINE,
        verbose="error",
    )
    # The largest event, a middling one and a small one, so that none flatters the type.
    order = np.argsort(-scaled[..., peak] @ mean[:, peak])
    shown = order[np.unique((len(order) * np.array([0, 0.5, 0.8])).astype(int))]
    return Marked(
        onsets=usable / sfreq,
        average=average,
        rise=rise,
        noise_cov=_background(recording, info, errors),
        shown=centres[shown] / sfreq,
        singles=cuts[shown],
        n_skipped=len(samples) - len(usable),
    )


def _background(
    recording: Continuous, info: mne.Info, errors: np.ndarray
) -> mne.Covariance:
    """Return the covariance of the stretches that hold no large artefact."""
    probes = recording.probes
    powers = np.array([np.mean((recording.scales @ probe) ** 2) for probe in probes])
    kept = [p for p, power in zip(probes, powers) if power <= LOUD * np.median(powers)]
    samples = np.hstack(kept) / errors
    covariance = samples @ samples.T / samples.shape[1]
    return mne.Covariance(
        covariance, info.ch_names, [], [], samples.shape[1], verbose="error"
    )


def _from_start(raw: mne.io.BaseRaw, marks: mne.Annotations) -> np.ndarray:
    """Return the marks' times from the first sample, as ``set_annotations`` reads them.

    Without a date, those that were taken from ``raw`` itself count its first time too.
    """
    if marks.orig_time is None:
        is_own = len(marks) and np.isin(marks.onset, raw.annotations.onset).mean() > 0.5
        return marks.onset - raw.first_time * bool(is_own)
    if raw.info["meas_date"] is None:
        raise ValueError(
            "The marks have an orig_time, and raw has no meas_date. Give marks that "
            "count from its first sample, with orig_time=None."
        )
    offset = (marks.orig_time - raw.info["meas_date"]).total_seconds()
    return marks.onset + offset - raw.first_time
