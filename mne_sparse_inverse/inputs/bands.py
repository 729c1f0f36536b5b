"""A band's coefficients, and those to compare them with."""

from dataclasses import dataclass, replace
from typing import Any

import mne
import numpy as np

from ..noise.trials import MIN_TRIALS
from .channels import examples, match_names
from .fourier import SEGMENT, read_spectrum, segment_length
from .recording import Recording, find_baseline, find_samples

MIN_UNITS = 2  # in each set, to show how power varies
WIDE = 10.0  # Hz: a band that can spare the bins of both mains frequencies


@dataclass(frozen=True, eq=False)
class Sets:
    """The band's columns and those to compare with, (n_segments, n_channels, n)."""

    ours: np.ndarray
    theirs: np.ndarray
    units: tuple[np.ndarray, np.ndarray]  # a label that dependent segments share
    name: str  # of the comparison

    def on_channels(self, rows: np.ndarray) -> "Sets":
        """Keep some channels alone."""
        return replace(self, ours=self.ours[:, rows], theirs=self.theirs[:, rows])


def read_sets(
    inst: Recording,
    control: Any,
    rows: np.ndarray,
    window: slice,
    noise_window: Any,
    band: tuple[float, float],
) -> Sets:
    """Cut the recording and its comparison into segments of one duration."""
    is_locked, mains = isinstance(inst, mne.Evoked), _mains(inst, band)
    other, other_rows, name = inst, rows, "noise_window"
    if control is not None:
        other, name = control, "the control"
        other_rows, span = (
            _control_rows(inst, control, rows),
            control_span(inst, control, window),
        )
    else:
        span = window if noise_window is None else find_baseline(inst, noise_window)
    lengths = [segment_length(inst, window, *band), segment_length(other, span, *band)]
    if not is_locked:  # or they would differ in their bins, and in what leaks into them
        rates = inst.info["sfreq"], other.info["sfreq"]
        seconds = min(length / rate for length, rate in zip(lengths, rates))
        lengths = [min(round(seconds * rate), n) for rate, n in zip(rates, lengths)]
    ours = theirs = read_spectrum(inst, rows, window, band, lengths[0], mains)
    if control is None and noise_window is None:
        columns, name = ours.beside(rows), "the neighbouring frequencies"
    else:
        theirs = read_spectrum(other, other_rows, span, band, lengths[1], mains)
        inside = theirs.inside
        columns = np.zeros((len(inside), inst.info["nchan"], inside.shape[2]))
        columns[:, rows] = inside[:, other_rows]
        if control is not None:
            columns /= np.sqrt(getattr(inst, "nave", 1))
        elif is_locked:
            columns = np.concatenate([columns, theirs.beside(rows)], axis=2)
    counts = [len(np.unique(spectrum.units)) for spectrum in (ours, theirs)]
    if min(counts) < (1 if is_locked else MIN_UNITS):
        raise ValueError(
            f"There are {counts[0]} usable segments that do not overlap, and "
            f"{counts[1]} of {name}. Give more epochs or a longer recording; for one "
            "stretch, give an Evoked."
        )
    together = 1
    if any(isinstance(each, mne.io.BaseRaw) for each in (inst, other)):
        # A rhythm's bursts outlast short segments, so both sets get units of 2 s.
        wanted = round(SEGMENT * inst.info["sfreq"] / lengths[0])
        together = max(min(wanted, min(counts) // MIN_TRIALS), 1)
    units = ours.units // together, theirs.units // together
    return Sets(ours.inside, columns, units, name)


def _mains(inst: Recording, band: tuple[float, float]) -> np.ndarray:
    """Return the mains frequency and its harmonics; if it is unknown, both usual."""
    line_freq = inst.info["line_freq"]
    bases = [line_freq] if line_freq else [50, 60] * (band[1] - band[0] >= WIDE)
    top = min(2 * band[1], inst.info["sfreq"] / 2)
    return np.unique([f for base in bases for f in np.arange(base, top, base)])


def _control_rows(inst: Recording, control: Any, rows: np.ndarray) -> np.ndarray:
    names = np.array(inst.ch_names)[rows]
    matches = match_names(list(names), control.ch_names)
    if (matches < 0).any():
        raise ValueError(
            f"control lacks {examples(names[matches < 0])}. Mark them bad."
        )
    return matches


def control_span(inst: Recording, control: Any, window: slice) -> slice:
    """Take the window of epochs that reach over it, and all of any other control."""
    start, stop = inst.times[[window.start, window.stop - 1]]
    covers = (
        isinstance(control, mne.BaseEpochs)
        and not isinstance(inst, mne.io.BaseRaw)
        and control.times[0] - 1e-6 <= start
        and stop <= control.times[-1] + 1e-6
    )
    if not covers:
        return find_samples(control, None, None, "control")
    return find_samples(control, start, stop, "control")
