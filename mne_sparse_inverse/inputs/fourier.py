"""A recording's Fourier coefficients, as real columns that solvers take for samples."""

from collections.abc import Iterator
from dataclasses import dataclass

import mne
import numpy as np
from scipy.fft import ifft, rfft, rfftfreq

from .recording import Recording, by_onset, read_blocks, read_samples

SEGMENT = 2.0  # s: the usual length for the spectrum of continuous data
TAPERED = 0.25  # of a segment
GUARD = 3  # bins beside a band, into which that taper leaks
NEIGHBOURS, MIN_BINS = 1.5, 8  # Hz on each side: less than a rhythm's peak is wide


@dataclass(frozen=True, eq=False)
class Spectrum:
    """Coefficients of segments, scaled so that their squares are densities."""

    values: np.ndarray  # (n_segments, n_channels, n_bins), complex
    frequencies: np.ndarray  # (n_bins,), Hz
    is_inside: np.ndarray  # (n_bins,): in the band, and not beside it
    units: np.ndarray  # (n_segments,): a label that dependent segments share

    @property
    def inside(self) -> np.ndarray:
        """The band, (n_segments, n_channels, n_columns)."""
        return _columns(self.values[..., self.is_inside])

    def beside(self, rows: np.ndarray) -> np.ndarray:
        """Return the neighbours, with the slope that ``rows`` show taken out."""
        values, logs = self.values[..., ~self.is_inside], np.log(self.frequencies)
        if values.shape[2] < 2:
            raise ValueError(
                "The window is too short to show frequencies beside the band. Use a "
                "longer one, a narrower band, or a control."
            )
        power = np.median(np.mean(np.abs(values[:, rows]) ** 2, axis=0), axis=0)
        offsets = logs[~self.is_inside] - logs[self.is_inside].mean()
        if power.all() and offsets.min() < 0 < offsets.max():
            values = values * np.exp(
                -np.polyfit(offsets, np.log(power), 1)[0] * offsets / 2
            )
        return _columns(values)


def segment_length(inst: Recording, samples: slice, fmin: float, fmax: float) -> int:
    """Return the samples of one segment: an epoch, or a part of continuous data."""
    length = samples.stop - samples.start
    if not isinstance(inst, mne.io.BaseRaw):
        return length
    seconds = max(SEGMENT, 1 / (fmax - fmin)) if fmax > fmin else SEGMENT
    return min(round(seconds * inst.info["sfreq"]), max(length // MIN_BINS, 1))


def read_spectrum(
    inst: Recording,
    rows: np.ndarray,
    samples: slice,
    band: tuple[float, float],
    length: int,
    mains: np.ndarray,
) -> Spectrum:
    """Transform segments of each epoch, of an average, or of continuous data.

    Channels other than ``rows`` are left at zero. The frequencies ``mains`` are left
    out.
    """
    from scipy.signal import detrend
    from scipy.signal.windows import tukey

    sfreq, (fmin, fmax) = inst.info["sfreq"], band
    frequencies, step = rfftfreq(length, 1 / sfreq), sfreq / length
    if step > fmax:
        raise ValueError(
            f"{length / sfreq:g} s hold no cycle of {fmax:g} Hz. Use a longer window."
        )
    gaps = np.maximum(fmin - frequencies, frequencies - fmax) / step
    is_inside = (gaps <= max(gaps[1:].min(), 0) + 1e-6) & (frequencies > 0)
    reach = GUARD + max(NEIGHBOURS / step, MIN_BINS)
    kept = is_inside | ((gaps > GUARD - 1) & (gaps < reach) & (frequencies > step))
    is_clear = (
        np.abs(frequencies[:, None] - mains).min(axis=1, initial=np.inf) > 1.5 * step
    )
    if not (is_inside & is_clear).any():  # the band was chosen for that very frequency
        mains, is_clear = mains[:0], np.ones_like(is_clear)
    kept &= is_clear
    # The mains are fitted and removed, or they would leak into the bins that are kept.
    phases = 2 * np.pi * np.outer(np.arange(length) / sfreq, mains)
    waves, ramp = (
        np.hstack([np.cos(phases), np.sin(phases)]),
        np.linspace(-1, 1, length)[:, None],
    )
    hum = np.linalg.qr(np.hstack([waves, ramp * waves]))[0]  # their frequency drifts
    taper = tukey(length, TAPERED, sym=False)
    taper /= np.sqrt(sfreq * np.sum(taper**2))
    parts, units = [], []
    for unit, segment in _segments(inst, rows, samples, length):
        if np.ptp(segment, axis=1).any():
            segment = detrend(segment)
            parts.append(rfft((segment - segment @ hum @ hum.T) * taper)[:, kept])
            units.append(unit)
    values = np.zeros((len(parts), inst.info["nchan"], kept.sum()), complex)
    values[:, rows] = np.reshape(parts, (len(parts), len(rows), kept.sum()))
    return Spectrum(values, frequencies[kept], is_inside[kept], np.array(units, int))


def _segments(
    inst: Recording, rows: np.ndarray, samples: slice, length: int
) -> Iterator[tuple[int, np.ndarray]]:
    """Yield each segment that is not annotated bad, with the label of its unit."""
    blocks = read_blocks(inst, rows) if isinstance(inst, mne.BaseEpochs) else None
    for k, start in enumerate(range(samples.start, samples.stop - length + 1, length)):
        data, good = read_samples(inst, rows, slice(start, start + length))
        if isinstance(inst, mne.BaseEpochs):
            yield from zip(
                range(len(data)) if blocks is None else blocks, data[by_onset(inst)]
            )
        elif good.all():
            yield k, data


def band_amplitudes(
    signals: np.ndarray, sfreq: float, fmin: float, fmax: float
) -> np.ndarray:
    """Return the envelope in a band, as the RMS over any leading axis of trials."""
    from scipy.signal import detrend

    n_times = signals.shape[-1]
    frequencies = rfftfreq(n_times, 1 / sfreq)
    gaps = np.maximum(fmin - frequencies, frequencies - fmax)
    is_inside = (gaps <= max(gaps[1:].min(), 0) + 1e-9) & (frequencies > 0)
    analytic = ifft(2 * rfft(detrend(signals)) * is_inside, n_times)
    power = np.abs(analytic.reshape(-1, *signals.shape[-2:])) ** 2
    return np.sqrt(power.mean(axis=0))


def _columns(values: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(values).view(float)
