"""A continuous recording, read piece by piece, with its gaps and bad spans marked."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import mne
import numpy as np
from scipy.ndimage import binary_opening, maximum_filter1d
from scipy.signal import butter, sosfiltfilt

from ..leads import bare_name, kind_by_name
from ..noise.algebra import reciprocal
from .channels import ELECTRODE, KINDS, picked_names
from .samples import bridge_over

BAND = (1.0, 35.0)  # Hz, as for reading an EEG by eye
PAD = 3.0  # s that are read beside a stretch, for the filters to settle
MARGIN = 0.5  # s beside a gap, in which a step may ring
FLAT = 0.1  # s with no change in any channel, which are a gap
SKIPPED = re.compile(r"bad|edge|boundary", re.IGNORECASE)  # annotations of gaps
USUAL = {"eeg": 20e-6, "mag": 500e-15, "grad": 10e-12}  # the RMS of ongoing activity
N_PROBES = 40  # stretches that show the background; a cost limit


@dataclass(frozen=True, eq=False)
class Continuous:
    """A recording, and the rows of its channels that record the brain."""

    raw: mne.io.BaseRaw
    rows: np.ndarray
    kinds: np.ndarray  # of all its channels, corrected by their names

    @property
    def sfreq(self) -> float:
        """The sampling rate."""
        return self.raw.info["sfreq"]

    def rows_of(self, kind: str) -> np.ndarray:
        """Return the good channels of a type, whether they were picked or not."""
        is_bad = np.isin(self.raw.ch_names, self.raw.info["bads"])
        return np.flatnonzero((self.kinds == kind) & ~is_bad)

    def read(
        self, rows: np.ndarray, start: int, stop: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return samples with lines across the gaps, and which are clear of any gap.

        They may reach beyond the recording, whose ends are then held.
        """
        first, last = max(start, 0), min(stop, self.raw.n_times)
        values = self.raw.get_data(rows, first, last, verbose="error")
        changes = np.diff(values[np.isin(rows, self.rows)], prepend=np.nan)
        is_gap = binary_opening(
            ~changes.any(axis=0), np.ones(int(FLAT * self.sfreq) + 1)
        )
        is_gap |= ~np.isfinite(values).all(axis=0)
        for a, b in self._gaps[(self._gaps[:, 1] > first) & (self._gaps[:, 0] < last)]:
            is_gap[max(a - first, 0) : b - first] = True
        values = np.zeros_like(values) if is_gap.all() else bridge_over(values, is_gap)
        good = ~maximum_filter1d(is_gap, 2 * int(MARGIN * self.sfreq) + 1)
        beyond = first - start, stop - last
        return np.pad(values, [(0, 0), beyond], "edge"), np.pad(good, beyond)

    def stretches(
        self, centres: np.ndarray, reach: int, band: tuple[float, float]
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield the filtered samples around each centre, and which of them are good."""
        pad = int(PAD * self.sfreq)
        for centre in centres:
            span = centre - reach - pad, centre + reach + pad + 1
            values, good = self.read(self.rows, *span)
            yield band_pass(values, self.sfreq, band)[:, pad:-pad], good[pad:-pad]

    @cached_property
    def probes(self) -> list[np.ndarray]:
        """Filtered stretches of 2 s from all over the recording, without any gap."""
        reach = int(self.sfreq)
        few = int(np.clip(self.raw.n_times // (2 * reach), 1, N_PROBES))
        for count in (few, 20 * few):  # more, if most of it is gaps
            centres = ((np.arange(count) + 0.5) * self.raw.n_times / count).astype(int)
            found = [
                v[:, ok]
                for v, ok in self.stretches(centres, reach, BAND)
                if ok.mean() > 0.5
            ]
            if found:
                return found
        raise ValueError(
            "The recording is all flat, NaN or annotated bad. Check its annotations, "
            "and add dead channels to info['bads']."
        )

    @cached_property
    def sizes(self) -> dict[str, float]:
        """The RMS of a typical channel of each type, at a typical time."""
        sizes = {}
        for kind in set(kinds := self.kinds[self.rows]):
            parts = (probe[kinds == kind] for probe in self.probes)
            if kind == "eeg":  # whatever the reference
                parts = (part - part.mean(axis=0) for part in parts)
            sizes[kind] = float(np.median([part.std(axis=1) for part in parts]))
        return sizes

    @cached_property
    def scales(self) -> np.ndarray:
        """The matrix that scales each type by its size, and averages the reference."""
        kinds = self.kinds[self.rows]
        is_eeg, sizes = kinds == "eeg", np.array([self.sizes[kind] for kind in kinds])
        reference = np.outer(is_eeg, is_eeg) / max(is_eeg.sum(), 1)
        return (np.eye(len(kinds)) - reference) * reciprocal(sizes)

    @property
    def n_clear(self) -> int:
        """How many samples lie in no annotated gap."""
        starts, stops = np.sort(self._gaps, axis=0).clip(0, self.raw.n_times).T
        # Sorted by themselves, each stop ends the cover that its start has begun.
        covered = stops - np.maximum(starts, np.r_[0, stops[:-1]][: len(stops)])
        return int(self.raw.n_times - covered.clip(0).sum())

    def is_clear(self, samples: np.ndarray) -> np.ndarray:
        """Tell which samples lie in the recording, and in no annotated gap."""
        inside = (samples[:, None] >= self._gaps[:, 0]) & (
            samples[:, None] < self._gaps[:, 1]
        )
        return (samples >= 0) & (samples < self.raw.n_times) & ~inside.any(axis=1)

    @cached_property
    def unit_errors(self) -> dict[str, float]:
        """For each type in wrong units, the power of 1,000 that it is too large by."""
        errors = {
            kind: 1e3 ** round(np.log10(size / USUAL[kind]) / 3)
            for kind, size in self.sizes.items()
            if size and kind in USUAL
        }
        return {kind: error for kind, error in errors.items() if error != 1}

    @cached_property
    def _gaps(self) -> np.ndarray:
        """The first sample of each annotated gap, and the one after it."""
        marks = self.raw.annotations
        is_gap = np.array(
            [bool(SKIPPED.match(text)) for text in marks.description], bool
        )
        starts = np.round((marks.onset[is_gap] - self.raw.first_time) * self.sfreq)
        lengths = np.maximum(np.round(marks.duration[is_gap] * self.sfreq), 1)
        return np.c_[starts, starts + lengths].astype(int)


def read_continuous(raw: Any, picks: Any) -> Continuous:
    """Choose the channels. Those typed EEG and named as an ECG or an EOG are such."""
    if not isinstance(raw, mne.io.BaseRaw):
        raise TypeError(
            f"raw must be a continuous recording, got {type(raw).__name__}. For spikes "
            "that are cut already, use localize or localize_epochs."
        )
    if raw.info["sfreq"] < 2.5 * BAND[1] or raw.times[-1] < 2:
        raise ValueError(
            f"raw has {raw.times[-1]:g} s at {raw.info['sfreq']:g} Hz. Spikes need 2 s "
            f"or more, at {2.5 * BAND[1]:g} Hz or more."
        )
    names, kinds = np.array(raw.ch_names), np.array(raw.get_channel_types(), object)
    is_placed = np.array([np.nan_to_num(ch["loc"][:3]).any() for ch in raw.info["chs"]])
    for k in np.flatnonzero((kinds == "eeg") & ~is_placed):
        kinds[k] = kind_by_name(names[k])
    is_standard = np.array([bool(re.fullmatch(ELECTRODE, bare_name(n))) for n in names])
    is_known = is_placed if is_placed[kinds == "eeg"].any() else is_standard
    if 2 * is_known[kinds == "eeg"].sum() > np.sum(kinds == "eeg"):
        kinds[(kinds == "eeg") & ~is_known] = "misc"  # such as a photic trigger
    usable = np.isin(kinds, KINDS) & np.isin(names, picked_names(raw.info, picks))
    usable &= ~np.isin(names, raw.info["bads"])
    if usable.sum() < 4:
        raise ValueError(
            f"Only {usable.sum()} good MEG or EEG channels are left, and a spike's "
            "field needs 4. Check picks, and the channels in info['bads']."
        )
    return Continuous(raw, np.flatnonzero(usable), kinds)


def band_pass(
    values: np.ndarray, sfreq: float, band: tuple[float, float]
) -> np.ndarray:
    """Filter with no phase shift. The gentle high-pass hardly rings before a spike."""
    low = butter(4, min(band[1], 0.45 * sfreq), fs=sfreq, output="sos")
    high = butter(1, band[0], "highpass", fs=sfreq, output="sos")
    return sosfiltfilt(np.vstack([low, high]), values - values[:, :1])
