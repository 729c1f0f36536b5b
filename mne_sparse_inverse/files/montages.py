"""A recording's channels: their places, their types, and which are bad."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import mne
from mne.utils import logger, warn

from ..heads.electrodes import (
    Positions,
    UnknownAxes,
    placed,
    read_fiducials,
    sound_montage,
)
from ..heads.nets import EGI, egi_number, warn_of_another_net
from ..heads.sensors import has_position
from ..heads.standard import (
    match_electrodes,
    standard_montage,
    standard_positions,
)
from ..leads import bare_name, kind_by_name
from .opening import read_file
from .positions import read_positions

# Silverman's anterior temporal electrodes lie nearest to FT9 and FT10.
STAND_INS = {"t1": "FT9", "t2": "FT10", "vref": "Cz", "vertexreference": "Cz"}


def find_montage(name: str) -> mne.channels.DigMontage:
    """Read a file of positions, or make one of MNE's montages."""
    if Path(name).is_file():
        return read_file(Path(name), "a montage", read_positions)
    montage = standard_montage(name)
    if montage is None:
        raise ValueError(
            f"--montage {name!r} is neither a file nor one of "
            f"{', '.join(mne.channels.get_builtin_montages())}."
        )
    return montage


def place_electrodes(info: mne.Info, name: str, has_frame: bool) -> None:
    """Set a montage. ``has_frame`` says that a forward or a trans fixes its axes."""
    montage = find_montage(name)
    if Path(name).is_file():
        try:
            montage = sound_montage(montage)
        except UnknownAxes:
            if not has_frame:
                raise
            montage = sound_montage(montage, may_turn=False)
    else:
        montage.apply_trans(mne.channels.compute_native_head_t(montage))
    positions, ours = placed(montage), _electrodes(info)
    pairs = _by_cap_order(name, ours, list(positions)) or match_electrodes(
        ours, positions
    )
    if re.fullmatch(r"biosemi(128|160|256)", name.lower()) and 0 < len(pairs) <= 64:
        warn(
            f"The recording has only {len(pairs)} of the {len(positions)} electrodes "
            f"of {name}, so half of the cap is missing. If it is a smaller cap, give "
            f"--montage biosemi{len(pairs)}."
        )
    if ours and not pairs:
        cure = "Give a montage with the recording's names"
        if all("-" in channel for channel in ours[:3]):
            cure += "; if they are bipolar derivations, use the referential recording"
        raise ValueError(
            f"--montage {name} has none of the recording's electrodes: it has "
            f"{', '.join(list(positions)[:3])}, and the recording "
            f"{', '.join(ours[:3])}. {cure}."
        )
    fiducials = read_fiducials(montage)
    places = {channel: positions[other] for channel, other in pairs.items()}
    warn_of_another_net(ours, places)
    unplaced = [channel for channel in ours if channel not in pairs]
    free = {k: place for k, place in positions.items() if k not in pairs.values()}
    renamed = mne.channels.make_dig_montage(
        places | _stand_ins(unplaced, free, places, name),
        *([] if fiducials is None else fiducials),
        hsp=montage.get_positions()["hsp"],
        coord_frame="head",
    )
    if pairs:
        info.set_montage(renamed, on_missing="ignore", verbose="error")


def _stand_ins(
    names: list[str], free: Positions, placed: Positions, montage: str
) -> Positions:
    """Place a clinical cap's T1 and T2, and an EGI net's reference under any name."""
    highest = max(map(egi_number, [*placed, *free]), default=0)
    if (sister := EGI.get(highest + 1)) and not Path(montage).is_file():
        free = {"Cz": standard_positions(sister)["Cz"]} | free
    wanted = {
        name: STAND_INS.get(bare_name(name))
        or ("Cz" if highest > 1 and egi_number(name) == highest + 1 else "")
        for name in names
    }
    pairs = match_electrodes(sorted({*wanted.values()} - {""}), free)
    found = {
        name: free[pairs[other]] for name, other in wanted.items() if other in pairs
    }
    for name in found:
        logger.info(f"Placing {name} at {wanted[name]}")
    return found


def _by_cap_order(montage: str, ours: list[str], theirs: list[str]) -> dict[str, str]:
    """Pair BioSemi's connectors, A1 to B32, with the 10-20 names of its small caps."""
    if not re.fullmatch(r"biosemi(16|32|64)", montage.lower()):
        return {}
    labels = {f"{'AB'[k // 32]}{k % 32 + 1}": name for k, name in enumerate(theirs)}
    pairs = match_electrodes(ours, labels)
    if 2 * len(pairs) <= len(theirs):
        return {}
    logger.info(
        f"Taking BioSemi's A1, A2, ... for {', '.join(theirs[:2])}, ..., in the order "
        f"of {montage}"
    )
    return {channel: labels[label] for channel, label in pairs.items()}


def leave_out_unplaced(info: mne.Info, montage: str | None) -> None:
    """Set aside the few channels typed EEG that have no place on the head."""
    names = [name for name in _electrodes(info) if name not in info["bads"]]
    lost = [n for n in names if not has_position(info["chs"][info.ch_names.index(n)])]
    if 2 * len(lost) > len(names):
        if montage:
            raise ValueError(
                f"--montage {montage} has no position for {len(lost)} of the "
                f"{len(names)} EEG channels ({', '.join(lost[:4])}). Give this cap's, "
                "or name them in --bads."
            )
        return
    kinds = {name: kind for name in lost if (kind := kind_by_name(name)) != "eeg"}
    if kinds:
        logger.info(f"Taking {', '.join(kinds)} for no EEG, by their names")
        info.set_channel_types(kinds, on_unit_change="ignore", verbose="error")
    if lost := [name for name in lost if name not in kinds]:
        cure = "Name" if montage else "Give their positions with --montage, or name"
        warn(
            f"Leaving out EEG channels with no position: {', '.join(lost)}. {cure} "
            "them in --bads."
        )
        info["bads"] += lost


def mark_bad(info: mne.Info, names: Sequence[str], path: Any) -> None:
    """Mark channels bad, by any unambiguous spelling of their names."""
    pairs = match_electrodes(list(dict.fromkeys(names)), info.ch_names)
    if unknown := [name for name in names if name not in pairs]:
        raise ValueError(
            f"--bads names {', '.join(unknown)}, which {path} lacks. Its channels are "
            f"named like {', '.join(info.ch_names[:4])}."
        )
    info["bads"] = list(dict.fromkeys([*info["bads"], *pairs.values()]))


def _electrodes(info: mne.Info) -> list[str]:
    return [info.ch_names[k] for k in mne.pick_types(info, eeg=True, exclude=[])]
