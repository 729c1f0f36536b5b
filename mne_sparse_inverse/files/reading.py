"""A recording, from its file to the average, trials or stretch to localize."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import mne
import numpy as np
from mne.utils import logger

from ..heads.sensors import has_position
from .conditions import (
    choose_condition,
    list_events,
    match_events,
    pick_trials,
)
from .events import cut_trials, find_events
from .formats import read_any
from .metadata import is_query, queried
from .montages import leave_out_unplaced, mark_bad, place_electrodes
from .opening import read_file
from .pauses import remove_steps
from .triggers import Triggers

AROUND = 5.0  # s each side of a window, over which a continuous file's offset is taken
MAX_WINDOW = 2**23  # channels times samples; solving takes some fifty copies of them


@dataclass(frozen=True)
class OpenFile:
    """An opened file, with its channels placed and its data filtered."""

    path: Path
    contents: Any  # a Raw, Epochs, or a list of Evoked
    triggers: Triggers

    @property
    def is_continuous(self) -> bool:
        """Whether it has yet to be cut into trials."""
        return isinstance(self.contents, mne.io.BaseRaw)

    def select(
        self,
        condition: str | None,
        events: Sequence[str],
        span: Sequence[float] | None,
    ) -> Any:
        """Return a condition, or the trials of some events, within ``span``."""
        contents, path = self.contents, self.path
        if condition is not None and events:
            if not is_query(condition) or isinstance(contents, list):
                raise ValueError(
                    "--condition and --event both choose trials. Drop one, or give "
                    "--condition a query of the trials, such as 'rt > 0.5'."
                )
            return queried(self.select(None, events, span), condition, path)
        if self.is_continuous:
            if events:
                return cut_trials(contents, events, span, path, self.triggers)
            if condition is not None or span or self.triggers.delay:
                names = list(find_events(contents, self.triggers))
                flag = "--condition" if condition else "--epoch" if span else "--delay"
                raise ValueError(
                    f"{path} is continuous, so it has no conditions. Drop {flag}, or "
                    f"give --event one of {list_events(names)}."
                )
            return contents
        if isinstance(contents, list):
            inst = _pick_averages(contents, condition, events, path)
        elif condition and _asks_metadata(contents, condition):
            inst = queried(contents, condition, path)
        else:
            names = list(contents.event_id)
            if any(condition in name.split("/") for name in names):
                events = [str(condition)]
            chosen = match_events(names, events, path)
            chosen = chosen or [names[choose_condition(names, condition, path)]]
            inst = pick_trials(contents, chosen)
        return inst.crop(*span) if span else inst

    @property
    def names(self) -> list[str]:
        """Its conditions, or the events that it could be cut at."""
        if self.is_continuous:
            return list(find_events(self.contents, self.triggers))
        if isinstance(self.contents, list):
            return [evoked.comment or "" for evoked in self.contents]
        return list(self.contents.event_id)

    def conditions(self, wanted: Sequence[str], span: Sequence[float] | None) -> list:
        """Return the averages of some conditions, or all their trials as one item."""
        if not isinstance(self.contents, list):
            return [self.select(None, wanted, span)]
        chosen = match_events(self.names, wanted, self.path)
        picked = [e for e, name in zip(self.contents, self.names) if name in chosen]
        return [evoked.crop(*span) if span else evoked for evoked in picked]

    def named(
        self, name: str, span: Sequence[float] | None, among: Sequence[str] = ()
    ) -> Any:
        """Return a condition; of a continuous file, the trials of an event.

        A query picks ``among`` some events, if any are given.
        """
        if among and is_query(name) and name not in self.names:
            return self.select(name, among, span)
        if self.is_continuous:
            return self.select(None, [name], span)
        return self.select(name, [], span)


def open_recording(
    path: Path,
    *,
    montage: str | None = None,
    bads: Sequence[str] = (),
    band: Sequence[float] | None = None,
    has_forward: bool = False,
    has_trans: bool = False,
    triggers: Triggers | None = None,
    fallback: str | None = None,
) -> OpenFile:
    """Read a file, place its electrodes, mark its bad channels, and filter it.

    The montage ``fallback`` serves if there is no other, and no channel has a place.
    """
    contents = read_file(path, "a recording", read_any)
    for inst in contents if isinstance(contents, list) else [contents]:
        if fallback and not (montage or any(map(has_position, inst.info["chs"]))):
            logger.info(f"The electrodes have no positions; using those of {fallback}")
            montage = fallback
        if montage:
            place_electrodes(inst.info, montage, has_forward or has_trans)
        mark_bad(inst.info, bads, path)
        if montage or not has_forward:
            leave_out_unplaced(inst.info, montage)
        if band:
            _filter(inst, *band)
        if triggers and triggers.delay and not isinstance(inst, mne.io.BaseRaw):
            _delay(inst, triggers.delay)
    return OpenFile(path, contents, triggers or Triggers())


def correct_baseline(inst: Any, noise_window: Any) -> Any:
    """Correct an average or trials, unless that has been done."""
    if inst.baseline is None and inst.times[0] < 0:
        window = noise_window or (None, min(0, inst.times[-1]))
        inst.apply_baseline(tuple(window), verbose="error")
        logger.info("The file had no baseline correction; applied one.")
    return inst


def remove_offset(
    raw: mne.io.BaseRaw, tmin: float | None, tmax: float | None, noise_window: Any
) -> mne.io.BaseRaw:
    """Subtract the noise window's mean, else the median around the window."""
    end = raw.times[-1]
    start, stop = noise_window or ((tmin or 0) - AROUND, (tmax or end) + AROUND)
    start, stop = start or 0, end if stop is None else stop
    if 0 < (last := max(stop, tmax or end) + AROUND) < end:
        raw.crop(tmax=last)
    span = slice(*np.searchsorted(raw.times, [start, stop + 0.5 / raw.info["sfreq"]]))
    if span.start >= span.stop:  # a mistake, which localize names
        return raw
    picks = mne.pick_types(raw.info, meg=True, eeg=True, seeg=True, ecog=True, dbs=True)
    if not len(picks):
        return raw
    raw.load_data(verbose="error")
    quiet = raw.get_data(picks, span.start, span.stop, "omit", verbose="error")
    if quiet.size:
        offsets = dict(zip(picks, (np.mean if noise_window else np.median)(quiet, 1)))
        raw.apply_function(lambda signal, ch_idx: signal - offsets[ch_idx], picks)
        logger.info("Removed each channel's offset from the continuous data.")
    return raw


def check_length(inst: Any, tmin: float | None, tmax: float | None) -> None:
    """Refuse a window whose solution and outputs would dwarf the recording."""
    first, last = inst.times[[0, -1]]
    seconds = min(last, np.inf if tmax is None else tmax) - max(
        first, -np.inf if tmin is None else tmin
    )
    longest = MAX_WINDOW / inst.info["nchan"] / inst.info["sfreq"]
    if seconds > longest:
        raise ValueError(
            f"A window of {seconds:.0f} s is too long for these channels, which allow "
            f"{longest:.0f} s. Give --tmin and --tmax, or cut trials with --event."
        )


def _pick_averages(
    averages: list[mne.Evoked], condition: str | None, events: Sequence[str], path: Path
) -> mne.Evoked:
    names = [evoked.comment or "" for evoked in averages]
    if not events:
        return averages[choose_condition(names, condition, path)].copy()
    chosen = match_events(names, events, path)
    picked = [evoked for evoked, name in zip(averages, names) if name in chosen]
    return mne.combine_evoked(picked, "nave") if picked[1:] else picked[0].copy()


def _asks_metadata(epochs: mne.BaseEpochs, condition: str) -> bool:
    """Tell a query, or a column of true and false, from the name of a condition."""
    if any(condition in (name, *name.split("/")) for name in epochs.event_id):
        return False
    columns = () if epochs.metadata is None else epochs.metadata.columns
    return is_query(condition) or any(str(c) in condition.split() for c in columns)


def _delay(inst: Any, seconds: float) -> None:
    """Move time zero, and with it the span that the data were corrected with."""
    shift = -round(seconds * inst.info["sfreq"]) / inst.info["sfreq"]
    (inst if isinstance(inst, mne.Evoked) else inst.load_data()).shift_time(shift)
    if inst.baseline is not None:
        inst.baseline = tuple(end + shift for end in inst.baseline)


def _filter(inst: Any, low: float, high: float) -> None:
    nyquist = inst.info["sfreq"] / 2
    if high >= nyquist:
        raise ValueError(
            f"--filter must end below {nyquist:g} Hz, half the sampling rate."
        )
    if not isinstance(inst, mne.Evoked):
        inst.load_data()
    if low and isinstance(inst, mne.io.BaseRaw):
        remove_steps(inst)
    inst.filter(low or None, high, verbose="warning")
