"""Whether the forward model has the sensors where the recording does."""

from dataclasses import dataclass

import mne
import numpy as np

from .channels import Channels

MAX_SHIFT = 0.01  # m: sources would be off by as much
# Where make_forward keeps, in a moved electrode's ``loc``, its recorded position and
# the misfit left on the template's scalp.
RECORDED, MISFIT = slice(6, 9), 9
DESCRIBED = "head model: "


@dataclass(frozen=True)
class Placement:
    """How the forward's sensors differ from the recording's, in metres."""

    shift: float
    template_misfit: float  # 0 unless the electrodes were fitted to the template
    head_model: str  # as make_forward described it; empty for any other forward
    between: float = (
        0.0  # from one recording to another that it is compared or pooled with
    )


def check_placement(
    info: mne.Info, forward: mne.Forward, channels: Channels
) -> Placement:
    """Measure the difference, and refuse a forward that was made for another head."""
    ours, theirs = _locations(info, forward, channels)
    is_meg, is_eeg = np.isin(channels.kinds, ("mag", "grad")), channels.kinds == "eeg"
    frames = [info["dev_head_t"], forward["info"].get("dev_head_t")]
    shifts = {"head position": 0.0}
    if None not in frames:
        shifts["head position"] = _distance(
            ours[is_meg, :3], theirs[is_meg, :3], frames
        )
    ours, theirs = ours[is_eeg], theirs[is_eeg]
    shifts["electrode positions"] = _distance(ours[:, :3], theirs[:, :3])
    misfit = 0.0
    if _were_moved(ours, theirs):
        shifts["electrode positions"], misfit = 0.0, float(theirs[:, MISFIT].max())
    for what, shift in shifts.items():
        if shift > MAX_SHIFT:
            raise ValueError(
                f"forward does not match the data in its {what}: the sensors differ by "
                f"{1e3 * shift:.0f} mm. Compute forward from this recording's info."
            )
    return Placement(max(shifts.values()), misfit, _head_model(forward))


def check_same_head(
    info: mne.Info, other: mne.Info, channels: Channels, name: str
) -> float:
    """Return the sensors' shift, unless it is enough to pass for a change in power."""
    known = {channel["ch_name"]: channel["loc"][:3] for channel in other["chs"]}
    ours = np.nan_to_num([info["chs"][k]["loc"][:3] for k in channels.in_data])
    theirs = np.nan_to_num([known.get(name, np.zeros(3)) for name in channels.names])
    frames, is_eeg = [info["dev_head_t"], other["dev_head_t"]], channels.kinds == "eeg"
    coils = ours[np.isin(channels.kinds, ("mag", "grad"))]
    shift = 0.0 if None in frames else _distance(coils, coils, frames)
    if shift > MAX_SHIFT:
        raise ValueError(
            f"{name} has another head position: the sensors differ by "
            f"{1e3 * shift:.0f} mm. Bring the recordings to one position, with the "
            "destination of mne.preprocessing.maxwell_filter."
        )
    if (moved := _distance(ours[is_eeg], theirs[is_eeg])) > MAX_SHIFT:
        raise ValueError(
            f"{name} has other electrode positions: they differ by {1e3 * moved:.0f} "
            "mm. Compare recordings of one session, with one montage."
        )
    return shift


def modelled_info(info: mne.Info, forward: mne.Forward, channels: Channels) -> mne.Info:
    """Keep the channels in use, with any moved electrodes where the model has them."""
    used = mne.pick_info(info, np.sort(channels.in_data), verbose="error")
    electrodes = channels[channels.kinds == "eeg"]
    ours, theirs = _locations(info, forward, electrodes)
    if _were_moved(ours, theirs):
        places = dict(zip(electrodes.names, theirs[:, :3]))
        montage = mne.channels.make_dig_montage(places, coord_frame="head")
        used.set_montage(montage, on_missing="ignore", verbose="error")
    return used


def _head_model(forward: mne.Forward) -> str:
    """Read the description that make_forward left where FIF files keep it."""
    text = str(forward["info"].get("mri_file") or "")
    return text.removeprefix(DESCRIBED) if text.startswith(DESCRIBED) else ""


def _locations(
    info: mne.Info, forward: mne.Forward, channels: Channels
) -> tuple[np.ndarray, np.ndarray]:
    """Return each channel's ``loc`` in the data and in the forward; 0 if unknown."""
    known = {channel["ch_name"]: channel["loc"] for channel in forward["info"]["chs"]}
    names = forward["sol"]["row_names"]
    ours = [info["chs"][k]["loc"] for k in channels.in_data]
    theirs = [known.get(names[k], np.zeros(12)) for k in channels.in_forward]
    return np.nan_to_num(ours).reshape(-1, 12), np.nan_to_num(theirs).reshape(-1, 12)


def _were_moved(ours: np.ndarray, theirs: np.ndarray) -> bool:
    recorded = theirs[:, RECORDED]
    tolerance = 0.01 * np.abs(recorded).max(initial=0)
    return bool(tolerance and _distance(ours[:, :3], recorded) < tolerance)


def _distance(
    ours: np.ndarray, theirs: np.ndarray, frames: list | None = None
) -> float:
    """Return the median distance between the places that both know."""
    known = ours.any(axis=1) & theirs.any(axis=1)
    if frames:
        ours, theirs = map(mne.transforms.apply_trans, frames, (ours, theirs))
    distances = np.linalg.norm(ours - theirs, axis=1)[known]
    return float(np.median(distances)) if known.any() else 0.0
