"""A continuous recording, resampled and reduced for the detector of spikes."""

import re
from fractions import Fraction

import numpy as np
from scipy.signal import resample_poly

from ..leads import bare_name
from ..noise.algebra import spectrum
from ..solvers.spikes.trace import AFTER, BEFORE, RATE, Trace
from .continuous import BAND, PAD, Continuous, band_pass
from .setup import progress

PIECE, MAX_DIMS = 60.0, 48  # s that are read at a time, and dimensions; cost limits
BY_EYES = re.compile(r"(?:fp|af)([123478])|f([789]|10)")


def read_trace(recording: Continuous) -> tuple[Trace, float]:
    """Return the recording for the detector, and its samples to one of the trace's."""
    ratio = Fraction(RATE / recording.sfreq).limit_denominator(int(recording.sfreq / 8))
    up, down, n_rows = ratio.numerator, ratio.denominator, len(recording.rows)
    ecg, eog = recording.rows_of("ecg"), recording.rows_of("eog")
    eog = eog if "eeg" in recording.sizes else eog[:0]
    rows, kinds = np.r_[recording.rows, ecg, eog], recording.kinds[recording.rows]
    inward, to_channels = _dimensions(recording)
    step, pad = (int(s * recording.sfreq / down) * down for s in (PIECE, PAD))
    n_times = recording.raw.n_times * up // down
    values = np.zeros(
        (len(inward) + len(rows) - n_rows, BEFORE + n_times + AFTER), "f4"
    )
    good = np.zeros(values.shape[1], bool)
    for start in progress(range(0, recording.raw.n_times, step), "Reading"):
        piece, is_good = recording.read(rows, start - pad, start + step + pad)
        others = piece[n_rows:] / (recording.sizes.get("eeg") or 1)
        piece = np.vstack([inward @ piece[:n_rows], others])
        piece = resample_poly(piece - piece[:, :1], up, down, axis=1, padtype="edge")
        piece = band_pass(piece, recording.sfreq * up / down, BAND)
        first = start * up // down
        kept = pad * up // down + np.arange(min(step * up // down, n_times - first))
        span = slice(BEFORE + first, BEFORE + first + len(kept))
        values[:, span], good[span] = piece[:, kept], is_good[kept * down // up]
    ours, hearts, eyes = np.split(values, np.cumsum([len(inward), len(ecg)]))
    numbers = np.unique(kinds, return_inverse=True)[1]
    trace = Trace(ours, good, to_channels, numbers, _by_eyes(recording), hearts, eyes)
    return trace, down / up


def _dimensions(recording: Continuous) -> tuple[np.ndarray, np.ndarray]:
    """Return the way from the channels to the strongest dimensions, and back."""
    plain = recording.scales
    samples = plain @ np.hstack(recording.probes)
    power, axes = spectrum(samples @ samples.T)
    axes = axes[:, : min(np.sum(power > 1e-9 * power[0]), MAX_DIMS)]
    return axes.T @ plain, axes


def _by_eyes(recording: Continuous) -> np.ndarray:
    """Give the side of each channel beside an eye, by its name or else by its place."""
    channels = [recording.raw.info["chs"][k] for k in recording.rows]
    found = [BY_EYES.fullmatch(bare_name(channel["ch_name"])) for channel in channels]
    sides = np.array([(-1) ** int(m[1] or m[2]) if m else 0 for m in found])
    places = np.nan_to_num([channel["loc"][:3] for channel in channels])
    for kind in set(kinds := recording.kinds[recording.rows]):
        if not sides[own := kinds == kind].any() and places[own].any():
            x, y, z = (places[own] - places[own].mean(axis=0)).T
            sides[own] = np.sign(x) * (y > 0.5 * y.max()) * (z < 0.2 * z.max())
    return sides
