"""The events on a stimulus channel, as the experiment meant them."""

from dataclasses import dataclass

import mne
import numpy as np
from mne.utils import logger

from ..heads.standard import match_electrodes

LOW_BITS = 2**16 - 1  # above these, BioSemi's amplifier gives its own status
COMBINED = ("STI101", "STI 014", "Status")  # channels that sum up all the lines
SETTLING = 0.002  # s, or one sample: how far apart the lines of one trigger may change
STUCK = 10  # triggers in a row during which a bit stays high, if it is part of none
HELD = 0.1  # if fewer of its steps go to zero, a port holds each code until the next


@dataclass(frozen=True)
class Triggers:
    """The triggers' channel and the bits that count, if given; and their delay."""

    channel: str | None = None
    mask: int | None = None
    delay: float = 0.0  # s by which a stimulus follows its trigger

    @property
    def are_named(self) -> bool:
        """Whether the user said where to read them."""
        return self.channel is not None or self.mask is not None


@dataclass(frozen=True, eq=False)
class Levels:
    """The values that a port takes in turn, from its first sample on."""

    starts: np.ndarray
    values: np.ndarray
    lengths: np.ndarray

    @classmethod
    def of(cls, line: np.ndarray) -> "Levels":
        """Find the steps of a port's samples."""
        starts = np.append(0, np.flatnonzero(np.diff(line)) + 1)
        return cls(starts, line[starts], np.diff(starts, append=len(line)))


def find_codes(raw: mne.io.BaseRaw, triggers: Triggers) -> dict[str, np.ndarray]:
    """Return the samples at which each code begins, on the first port that has it."""
    ports, found = _ports(raw, triggers.channel), dict[str, np.ndarray]()
    if not ports and triggers.mask is not None:
        raise ValueError("--mask needs a trigger channel. Name it with --stim.")
    for port in ports:
        codes = _port_codes(raw, port, triggers.mask)
        if new := [code for code in codes if code not in found]:
            found = codes | found
            logger.info(
                f"Reading the trigger codes {', '.join(new[:12])}"
                f"{', ...' * (len(new) > 12)} from {port}"
                + "; --stim chooses another port"
                * (len(ports) > 1)
            )
    return found


def _ports(raw: mne.io.BaseRaw, name: str | None) -> list[str]:
    stims = [raw.ch_names[k] for k in mne.pick_types(raw.info, stim=True, exclude=[])]
    if name is None:
        usual = (mne.get_config("MNE_STIM_CHANNEL"), *COMBINED)
        return [port for port in usual if port in stims][:1] or sorted(stims)
    if found := match_electrodes([name], raw.ch_names):
        return [found[name]]
    raise ValueError(
        f"--stim names {name!r}, which the recording lacks. Its stimulus channels are "
        f"{', '.join(stims) or 'none'}."
    )


def _port_codes(
    raw: mne.io.BaseRaw, port: str, mask: int | None
) -> dict[str, np.ndarray]:
    line = np.nan_to_num(raw.get_data([port])[0]).round().astype(np.int64)
    if line.min() < 0:  # the highest line was stored as a sign
        line &= LOW_BITS if -line.min() <= 2**15 else 2**32 - 1
    if mask is not None:
        return _by_code(raw, line & mask)
    # High bits that never fall are no part of any code either.
    line &= LOW_BITS if port == "Status" else ~np.bitwise_and.reduce(line) | LOW_BITS
    found = _by_code(raw, line)
    if stuck := _stuck_bits(levels := Levels.of(line)):
        is_idle = levels.values & ~stuck == 0
        idle, active = (np.median(levels.lengths[k]) for k in (is_idle, ~is_idle))
        if 2 * active < idle:  # else two held codes take turns, such as 16 and 17
            mne.utils.warn(
                f"Bit {stuck} of the trigger channel stays high across many triggers, "
                "so it is ignored. If it has a meaning, give the bits that count with "
                "--mask."
            )
        found |= _by_code(raw, line & ~stuck)
    return found


def _by_code(raw: mne.io.BaseRaw, line: np.ndarray) -> dict[str, np.ndarray]:
    """Take each step at which a line rises; of held codes, every step."""
    reach = max(round(SETTLING * raw.info["sfreq"]), 1)
    samples, values = _settled(Levels.of(line), reach)
    samples, before, codes = samples[1:] + raw.first_samp, values[:-1], values[1:]
    is_held = np.sum(codes == 0) < HELD * len(codes)
    is_event = (codes != 0) if is_held else (codes & ~before != 0)
    return {
        str(c): samples[is_event & (codes == c)] for c in np.unique(codes[is_event])
    }


def _settled(levels: Levels, reach: int) -> tuple[np.ndarray, np.ndarray]:
    """Skip each brief mixture of two codes. The later one begins where that did."""
    starts, values = levels.starts[:1].tolist(), levels.values[:1].tolist()
    for start, value in zip(levels.starts[1:].tolist(), levels.values[1:].tolist()):
        old, last = values[max(len(values) - 2, 0)], values[-1]
        is_mixture = last and not (old & value & ~last or last & ~(old | value))
        if is_mixture and len(values) > 1 and start - starts[-1] <= reach:
            values[-1] = value
        else:
            starts.append(start)
            values.append(value)
    return np.array(starts), np.array(values)


def _stuck_bits(levels: Levels) -> int:
    """Return the bits that the channel keeps returning to, as it should to zero."""
    if len(levels.values) < 2 * STUCK:
        return 0
    runs = np.lib.stride_tricks.sliding_window_view(levels.values, 2 * STUCK)
    common = np.bitwise_and.reduce(runs, axis=1)
    is_idle = np.sum(runs == common[:, None], axis=1) >= STUCK
    return int(np.bitwise_or.reduce(common[is_idle]))
