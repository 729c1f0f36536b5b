"""The events on a stimulus channel, as the experiment meant them."""

from dataclasses import dataclass

import mne
import numpy as np

from ..heads.standard import match_electrodes

BIOSEMI_TRIGGERS = 2**16 - 1  # the higher bits are the amplifier's own status
SETTLING = 0.002  # s, or one sample: how far apart the lines of one trigger may rise
STUCK = (
    10  # triggers in a row during which a bit stays high, if it belongs to none of them
)


@dataclass(frozen=True)
class Triggers:
    """The channel that holds the triggers, and the bits that count, if given."""

    channel: str | None = None
    mask: int | None = None


def find_codes(raw: mne.io.BaseRaw, triggers: Triggers) -> dict[str, np.ndarray]:
    """Return the samples at which each code begins."""
    channel, mask = _channel(raw, triggers.channel), triggers.mask
    if channel is None and "stim" not in raw:
        if mask is not None:
            raise ValueError("--mask needs a trigger channel. Name it with --stim.")
        return {}
    if mask is None and channel in (None, "Status") and "Status" in raw.ch_names:
        mask = BIOSEMI_TRIGGERS
    found = _by_code(raw, channel, mask)
    if triggers.mask is None and (stuck := _stuck_bits(raw, channel, mask)):
        meant = (mask or 2**31 - 1) & ~stuck
        mne.utils.warn(
            f"Bit {stuck} of the trigger channel stays high across many triggers, so "
            "it is ignored. If it has a meaning, give the bits that count with --mask."
        )
        found |= _by_code(raw, channel, meant)
    return found


def _channel(raw: mne.io.BaseRaw, name: str | None) -> str | None:
    if name is None:
        return None
    if found := match_electrodes([name], raw.ch_names):
        return found[name]
    stims = [raw.ch_names[k] for k in mne.pick_types(raw.info, stim=True)]
    raise ValueError(
        f"--stim names {name!r}, which the recording lacks. Its stimulus channels are "
        f"{', '.join(stims) or 'none'}."
    )


def _steps(
    raw: mne.io.BaseRaw, channel: str | None, mask: int | None, **options: object
) -> np.ndarray:
    return mne.find_events(
        raw,
        channel,
        shortest_event=1,
        uint_cast=True,
        mask=mask,
        verbose="error",
        **options,
    )


def _by_code(
    raw: mne.io.BaseRaw, channel: str | None, mask: int | None
) -> dict[str, np.ndarray]:
    reach, events = max(round(SETTLING * raw.info["sfreq"]), 1), list[list[int]]()
    for sample, before, code in _steps(raw, channel, mask).tolist():
        is_rising = bool(events) and before == events[-1][1] == before & code
        if is_rising and sample - events[-1][0] <= reach:
            events[-1][1] = code  # more lines of the same trigger
        else:
            events.append([sample, code])
    samples, codes = np.reshape(events, (-1, 2)).astype(int).T
    return {str(code): samples[codes == code] for code in np.unique(codes)}


def _stuck_bits(raw: mne.io.BaseRaw, channel: str | None, mask: int | None) -> int:
    """Return the bits that the channel keeps returning to, as it should to zero."""
    levels = _steps(raw, channel, mask, consecutive=True, output="step")[:, 2]
    stuck = 0
    if len(levels) >= 2 * STUCK:
        runs = np.lib.stride_tricks.sliding_window_view(levels, 2 * STUCK)
        common = np.bitwise_and.reduce(runs, axis=1)
        is_idle = np.sum(runs == common[:, None], axis=1) >= STUCK
        stuck = int(np.bitwise_or.reduce(common[is_idle]))
    return stuck
