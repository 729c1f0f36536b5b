"""Choose a head model from what the user has, and compute its forward."""

from numbers import Real
from os import PathLike
from pathlib import Path
from typing import Any

import mne
import numpy as np

from .freesurfer import read_bem, subject_head
from .sphere import sphere_head
from .template import TEMPLATE_TRANS, template_head

GRID_MM = 7.0  # a few thousand points: seconds to compute, and fine enough to refine
CLEARANCE_MM = 5.0  # nearer to the skull than this, BEM fields are unreliable


@mne.verbose
def make_forward(
    info: mne.Info,
    *,
    subject: str | None = None,
    subjects_dir: str | PathLike | None = None,
    trans: mne.Transform | str | PathLike | None = None,
    bem: mne.bem.ConductorModel | str | PathLike | None = None,
    spacing: float | str | None = None,
    verbose: bool | str | int | None = None,
) -> mne.Forward:
    """Make a forward model on a sphere, a FreeSurfer subject or the template.

    Parameters
    ----------
    info : mne.Info
        The sensors, with their positions.
    subject : str | None
        ``None`` gives a sphere fitted to the digitised points. MEG with too few
        points gets a sphere at (0, 0, 40) mm, and a warning. ``"fsaverage"``
        needs no files: unless ``subjects_dir`` holds it, a grid in the skull that
        MNE ships is used.
    subjects_dir : path-like | None
        The FreeSurfer folder; by default MNE's ``SUBJECTS_DIR``.
    trans : mne.Transform | path-like | None
        The coregistration, which every subject but ``"fsaverage"`` needs.
    bem : mne.bem.ConductorModel | path-like | None
        A sphere, a BEM solution, or a file of a solution or of surfaces. By
        default it is made from the subject's ``bem`` folder, with one layer for
        MEG and three when there is EEG.
    spacing : float | str | None
        A number gives a volume grid with that step in mm; a name such as
        ``"oct6"`` or ``"ico4"`` gives a cortex. By default ``"oct6"`` if the
        subject has cortical surfaces, else 7 mm.
    verbose : bool | str | int | None
        As in :func:`mne.verbose`.

    Returns
    -------
    forward : mne.Forward
        With free orientations, for all MEG and EEG channels.
    """
    if not isinstance(info, mne.Info):
        raise TypeError(
            f"info must be an mne.Info, got {type(info).__name__}. Pass evoked.info."
        )
    info = _located_sensors(info)
    has_eeg = "eeg" in info.get_channel_types()
    _check_spacing(spacing)
    head: Any = read_bem(Path(bem)) if isinstance(bem, str | PathLike) else bem
    folder = subjects_dir or mne.get_config("SUBJECTS_DIR")
    folder = Path(folder).expanduser() if folder else None
    if subject == "fsaverage" and trans is None:
        trans = TEMPLATE_TRANS

    if subject is None:
        if trans is not None or (head is not None and not head["is_sphere"]):
            raise ValueError("trans and a BEM belong to an anatomy: give subject too.")
        src, head, model = sphere_head(info, head, _grid_step(spacing, "A sphere"))
    elif subject == "fsaverage" and not (folder and (folder / subject).is_dir()):
        step = _grid_step(spacing, "The built-in template")
        src, head, model = template_head(head, step, has_eeg, CLEARANCE_MM)
    else:
        _check_trans(trans, subject)
        src, head, model = subject_head(
            subject, folder, head, spacing, has_eeg, GRID_MM, CLEARANCE_MM
        )
    if has_eeg and not head["is_sphere"] and len(head["surfs"]) < 3:
        raise ValueError(
            "EEG needs a three-layer BEM, but bem has one layer. Give another, or "
            "pick the MEG channels."
        )
    forward = mne.make_forward_solution(info, trans, src, head, verbose="error")
    mne.utils.logger.info(f"Head model: {model}; {forward['nsource']} source points")
    return forward


def _located_sensors(info: mne.Info) -> mne.Info:
    """Leave out bad electrodes with no position, and refuse good ones."""
    if not len(mne.pick_types(info, meg=True, eeg=True, ref_meg=False)):
        raise ValueError("info has no good MEG or EEG channel to make a forward for.")
    lost = [
        info.ch_names[k]
        for k in mne.pick_types(info, eeg=True, exclude=[])
        if not np.nan_to_num(info["chs"][k]["loc"][:3]).any()
    ]
    if good := [name for name in lost if name not in info["bads"]]:
        raise ValueError(
            f"{len(good)} EEG channels have no position ({', '.join(good[:4])}). Set "
            "a montage (set_montage, or --montage), or mark them bad."
        )
    if not lost:
        return info
    return mne.pick_info(info, mne.pick_channels(info.ch_names, [], exclude=lost))


def _check_spacing(spacing: object) -> None:
    is_name = isinstance(spacing, str) and (
        spacing == "all" or spacing[:3] in ("ico", "oct") and spacing[3:].isdigit()
    )
    is_step = isinstance(spacing, Real) and 1 <= float(spacing) <= 50
    if not (spacing is None or is_name or is_step):
        raise ValueError(
            "spacing must be a grid step from 1 to 50 mm, or a cortical spacing such "
            f"as 'oct6' or 'ico4', got {spacing!r}."
        )


def _grid_step(spacing: float | str | None, head: str) -> float:
    if isinstance(spacing, str):
        raise ValueError(
            f"{head} has no cortex for spacing={spacing!r}. Give a step in mm, or a "
            "FreeSurfer subject and its subjects_dir."
        )
    return float(spacing or GRID_MM)


def _check_trans(trans: object, subject: str) -> None:
    if trans is None:
        raise ValueError(
            f"Subject {subject!r} needs its coregistration: give trans. "
            "`mne coreg` makes it."
        )
    if isinstance(trans, str | PathLike) and not (
        trans == "fsaverage" or Path(trans).is_file()
    ):
        raise FileNotFoundError(f"{trans} is missing. `mne coreg` makes it.")
