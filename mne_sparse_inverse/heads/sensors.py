"""The sensors of a recording, made fit for a forward model."""

from typing import Any

import mne
import numpy as np
from mne.io.constants import FIFF
from mne.transforms import apply_trans

from .electrodes import MIN_ELECTRODES, Positions, placed, sound_montage
from .scalp import MIN_WARP, Scalp, align, fit_warp, is_nominal

# An electrode's ``loc`` has room that MNE leaves unused, and that FIF files keep. A
# moved one holds there its recorded position, and the misfit left on the template.
RECORDED, MISFIT = slice(6, 9), 9


def sound_sensors(
    info: mne.Info, *, may_turn: bool, on_template: bool, may_warp: bool
) -> tuple[mne.Info, np.ndarray | None]:
    """Bring the electrodes to metres and onto the head, in a copy of ``info``.

    If the template is to be warped, also return the affine from this head to its own.
    """
    has_meg = bool({"mag", "grad"} & set(info.get_channel_types()))
    if has_meg and info["dev_head_t"] is None:
        raise ValueError(
            "The head's position in the helmet is unknown: set info['dev_head_t'], or "
            "give a forward made from the original recording."
        )
    is_kit = info.get("kit_system_id") is not None
    if (
        has_meg
        and is_kit
        and not info["dig"]
        and np.allclose(info["dev_head_t"]["trans"], np.eye(4))
    ):
        raise ValueError(
            "This KIT recording was read without its markers, so the head's position "
            "is unknown. Put its own marker (.mrk), point (.elp) and head shape "
            "(.hsp) files beside it, named as it is, or give mrk, elp and hsp to "
            "mne.io.read_raw_kit."
        )
    recorded = _electrodes(info)
    # Beside MEG, the electrodes share the helmet's frame, and must stay in it.
    montage = sound_montage(recorded, may_turn=may_turn and not has_meg)
    warp, misfit = None, 0.0
    if on_template:
        positions, warp, misfit = _on_template(montage, not has_meg, may_warp)
        if positions:
            montage = mne.channels.make_dig_montage(positions, coord_frame="head")
    if montage is recorded:
        return info, warp
    moved = info.copy().set_montage(montage, on_missing="ignore", verbose="error")
    for ours, theirs in zip(moved["chs"], info["chs"]):
        if ours["kind"] == FIFF.FIFFV_EEG_CH:
            ours["loc"][RECORDED], ours["loc"][MISFIT] = theirs["loc"][:3], misfit
        else:
            ours["loc"] = theirs["loc"]
    return moved, warp


def _on_template(
    montage: mne.channels.DigMontage, may_move: bool, may_warp: bool
) -> tuple[Positions, np.ndarray | None, float]:
    """Return electrodes on the scalp, any warp, and the misfit that a fit has left."""
    scalp, positions = Scalp(), placed(montage)
    electrodes = np.reshape(list(positions.values()), (-1, 3))
    is_cap = len(positions) >= MIN_ELECTRODES
    affine = align(positions, scalp) if is_cap and may_move else None
    measured = electrodes[: len(electrodes) * (is_cap and not is_nominal(positions))]
    if (shape := montage.get_positions()["hsp"]) is not None:
        # The template's face is blurred, so only points above the fiducials count.
        measured = np.vstack([measured, shape[shape[:, 2] > 0]])
    warp = None
    if may_warp and len(measured) >= MIN_WARP:
        affine = warp = fit_warp(measured, scalp, affine)
        mne.utils.logger.info(
            f"Warped the template to {len(measured)} digitised points"
        )
    elif affine is not None:
        mne.utils.logger.info("Fitted the electrodes to the template's scalp")
    if not positions:
        return {}, warp, 0.0
    misfit = 0.0
    if affine is not None:
        electrodes = apply_trans(affine, electrodes)
        misfit = float(np.abs(scalp.heights(electrodes)).mean())
    electrodes = scalp.project(scalp.project(electrodes))
    if warp is not None:
        electrodes = apply_trans(np.linalg.inv(warp), electrodes)
    return dict(zip(positions, electrodes)), warp, misfit


def has_position(channel: dict) -> bool:
    """Tell whether a channel's place is known."""
    return bool(np.isfinite(channel["loc"][:3]).all() and channel["loc"][:3].any())


def _electrodes(info: mne.Info) -> mne.channels.DigMontage:
    """Gather the channels' own positions, which the digitised points need not be."""
    dig = info["dig"] or []
    fiducials = {
        p["ident"]: p["r"] for p in dig if p["kind"] == FIFF.FIFFV_POINT_CARDINAL
    }
    shape = [p["r"] for p in dig if p["kind"] == FIFF.FIFFV_POINT_EXTRA]
    channels = [info["chs"][k] for k in mne.pick_types(info, eeg=True, exclude=[])]
    is_unknown = bool(dig) and all(
        p["coord_frame"] == FIFF.FIFFV_COORD_UNKNOWN for p in dig
    )
    return mne.channels.make_dig_montage(
        {channel["ch_name"]: channel["loc"][:3] for channel in channels},
        nasion=fiducials.get(FIFF.FIFFV_POINT_NASION),
        lpa=fiducials.get(FIFF.FIFFV_POINT_LPA),
        rpa=fiducials.get(FIFF.FIFFV_POINT_RPA),
        hsp=np.array(shape) if shape else None,
        coord_frame="unknown" if is_unknown else "head",
    )


def sensor_key(info: mne.Info) -> list[Any]:
    """Return all of a recording that its forward depends on."""
    rows = mne.pick_types(info, meg=True, eeg=True, ref_meg=True, exclude=[])
    channels = [info["chs"][k] for k in rows]
    return [
        [
            (c["ch_name"], int(c["kind"]), int(c["coil_type"]), c["loc"].tobytes())
            for c in channels
        ],
        [
            (int(p["kind"]), int(p["ident"]), int(p["coord_frame"]), p["r"].tobytes())
            for p in info["dig"] or []
        ],
        info["dev_head_t"] and info["dev_head_t"]["trans"].tobytes(),
        [np.asarray(comp["data"]["data"]).tobytes() for comp in info["comps"]],
    ]


def located(info: mne.Info) -> mne.Info:
    """Leave out the channels and digitised points that have no position."""
    if not len(mne.pick_types(info, meg=True, eeg=True, ref_meg=False)):
        if "csd" in info.get_channel_types():
            raise ValueError(
                "The data are a surface Laplacian (CSD), for which MNE has no forward "
                "model. Use the EEG from before compute_current_source_density."
            )
        raise ValueError("info has no good MEG or EEG channel to make a forward for.")
    lost = [
        info.ch_names[k]
        for k in mne.pick_types(info, meg=True, eeg=True, ref_meg=False, exclude=[])
        if not has_position(info["chs"][k])
    ]
    for kind in ("eeg", "meg"):
        rows = mne.pick_types(info, meg=kind == "meg", eeg=kind == "eeg", ref_meg=False)
        names = [info.ch_names[k] for k in rows if info.ch_names[k] in lost]
        listed = ", ".join(names[:8])
        finding = f"{len(names)} {kind.upper()} channels have no position ({listed})"
        if 2 * len(names) > len(rows):
            cure = "Set a montage (set_montage, or --montage), or mark them bad."
            if sum("-" in name for name in names) > len(rows) / 2:
                cure += (
                    " If they are bipolar derivations, use the referential recording."
                )
            raise ValueError(
                f"{finding}. {cure if kind == 'eeg' else 'Read their calibration too.'}"
            )
        if names:
            mne.utils.warn(
                f"{finding}, and are left out. Mark them bad to silence this."
            )
    if lost:
        info = mne.pick_info(info, mne.pick_channels(info.ch_names, [], exclude=lost))
    if not all(np.isfinite(point["r"]).all() for point in info["dig"] or []):
        info = info.copy()
        info["dig"][:] = [
            point for point in info["dig"] if np.isfinite(point["r"]).all()
        ]
    return info
