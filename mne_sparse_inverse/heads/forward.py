"""Choose a head model from what the user has, and compute its forward."""

import logging
from collections.abc import Callable
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import Any

import mne
import numpy as np
from tqdm.auto import tqdm

from ..fsaverage import TEMPLATE_TRANS
from .cache import remembered
from .freesurfer import read_bem, subject_head
from .nets import warn_of_another_net
from .sensors import has_position, located, sensor_key, sound_sensors
from .sphere import sphere_head
from .template import template_bem, template_head

GRID_MM = 7.0  # a few thousand points: seconds to compute, and fine enough to refine
DESCRIBED = "head model: "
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
        The sensors, with their positions. Electrodes in other units or axes are
        brought to metres and head coordinates, and with the template onto its scalp.
    subject : str | None
        ``None`` gives a sphere fitted to the digitised points. MEG with too few
        points gets a sphere at (0, 0, 40) mm, and a warning. ``"fsaverage"``
        needs no files: unless ``subjects_dir`` holds it, the skull that MNE ships
        and the cortex that nilearn ships are used. That template is warped to the
        digitised points, if there are enough and neither ``trans`` nor ``bem``
        is given.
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
        subject's folder has cortical surfaces, else 7 mm.
    verbose : bool | str | int | None
        As in :func:`mne.verbose`.

    Returns
    -------
    forward : mne.Forward
        With free orientations, for all MEG and EEG channels that have a position. That
        of the built-in template is kept in a cache; see :doc:`/anatomy`.

    See Also
    --------
    mne.make_forward_solution : Any forward of MNE's works too.

    Examples
    --------
    >>> import mne_sparse_inverse as msi
    >>> info = msi.simulation.make_template_info()
    >>> forward = msi.make_forward(info, subject="fsaverage", spacing=15)
    >>> forward["nchan"]
    306
    """
    if not isinstance(info, mne.Info):
        raise TypeError(
            f"info must be an mne.Info, got {type(info).__name__}. Pass evoked.info."
        )
    folder = subjects_dir or mne.get_config("SUBJECTS_DIR")
    folder = Path(folder).expanduser() if folder else None
    is_built_in = subject == "fsaverage" and not (
        folder and (folder / subject).is_dir()
    )
    _check_spacing(spacing)
    info = located(info)
    electrodes = [info["chs"][k] for k in mne.pick_types(info, eeg=True, exclude=[])]
    places = {ch["ch_name"]: ch["loc"][:3] for ch in electrodes if has_position(ch)}
    warn_of_another_net(list(places), places)
    is_quiet = mne.utils.logger.getEffectiveLevel() > logging.INFO

    def make() -> mne.Forward:
        bar = "Head model: {desc} {n}/{total} [{elapsed}]"
        with tqdm(total=2, leave=False, disable=is_quiet, bar_format=bar) as steps:
            return _make(info, subject, folder, is_built_in, trans, bem, spacing, steps)

    if is_built_in and trans is None and bem is None:
        forward, lines = remembered((sensor_key(info), spacing), lambda: _logged(make))
        # One cap may serve many recordings, whose other details the forward holds too.
        details = {
            "bads": [n for n in info["bads"] if n in forward.ch_names],
            "meas_id": info["file_id"],
        }
        forward["info"] = mne.Info({**forward["info"], **details})
        for line in lines:
            mne.utils.logger.info(line)
    else:
        forward = make()
    model = forward["info"]["mri_file"].removeprefix(DESCRIBED)
    mne.utils.logger.info(f"Head model: {model}; {forward['nsource']} source points")
    return forward


def _logged(make: Callable[[], mne.Forward]) -> tuple[mne.Forward, list[str]]:
    """Return a forward with the lines that it logs, to be repeated at each use."""
    lines: list[str] = []

    def keep(record: logging.LogRecord) -> bool:
        if record.levelno == logging.INFO:
            lines.append(record.getMessage())
        return record.levelno > logging.INFO

    mne.utils.logger.addFilter(keep)
    try:
        with mne.use_log_level("info"):
            return make(), lines
    finally:
        mne.utils.logger.removeFilter(keep)


def _make(
    info: mne.Info,
    subject: str | None,
    folder: Path | None,
    is_built_in: bool,
    trans: Any,
    bem: Any,
    spacing: float | str | None,
    steps: tqdm,
) -> mne.Forward:
    steps.set_description_str("the skull and the source points")
    may_warp = is_built_in and trans is None and bem is None
    if isinstance(trans, str | PathLike) and str(trans) == "fsaverage":
        trans = None if subject == "fsaverage" else TEMPLATE_TRANS
    on_template = subject == "fsaverage" and trans is None
    # A coregistration belongs to the axes that the electrodes have now.
    info, warp = sound_sensors(
        info, may_turn=trans is None, on_template=on_template, may_warp=may_warp
    )
    has_eeg = "eeg" in info.get_channel_types()
    head: Any = read_bem(Path(bem)) if isinstance(bem, str | PathLike) else bem
    trans = TEMPLATE_TRANS if on_template else trans
    to_head = None
    if warp is not None:  # the head model is then built in head coordinates
        to_head = np.linalg.inv(mne.read_trans(trans)["trans"] @ warp)
        trans = mne.Transform("head", "mri")

    if subject is None:
        if trans is not None or (head is not None and not head["is_sphere"]):
            raise ValueError("trans and a BEM belong to an anatomy: give subject too.")
        src, head, model = sphere_head(info, head, _grid_step(spacing))
    elif is_built_in:
        spacing = spacing if isinstance(spacing, str) else _grid_step(spacing)
        src, head, model = template_head(head, spacing, has_eeg, CLEARANCE_MM, to_head)
    else:
        _check_trans(trans, subject)
        if (
            subject == "fsaverage"
            and folder
            and not any(folder.glob("fsaverage/bem/*"))
        ):
            head = head or template_bem(3 if has_eeg else 1)  # FreeSurfer's has none
        src, head, model = subject_head(
            subject, folder, head, spacing, has_eeg, GRID_MM, CLEARANCE_MM
        )
    if has_eeg and not head["is_sphere"] and len(head["surfs"]) < 3:
        raise ValueError(
            "EEG needs a three-layer BEM, but bem has one layer. Give another, or "
            "pick the MEG channels."
        )
    steps.update()
    steps.set_description_str("the field of each point")
    forward = mne.make_forward_solution(
        info,
        trans,
        src,
        head,
        ignore_ref=not info.compensation_grade and not info["comps"],
        # Sensors on the scalp dip into a sphere, which is no fault of theirs.
        on_inside="ignore" if head["is_sphere"] else "raise",
        verbose="error",
    )
    if to_head is not None:  # MNI coordinates follow from it, and FIF files keep it
        for part in (forward, forward["info"]):
            part["mri_head_t"]["trans"] = to_head
    # FIF files keep this field, which would else name the file of the coregistration.
    description = f"{DESCRIBED}{model}{_layers(head, has_eeg)}"
    forward["info"] = mne.Info({**forward["info"], "mri_file": description})
    return forward


def _layers(head: mne.bem.ConductorModel, has_eeg: bool) -> str:
    """Describe the conductor. Only EEG depends on its conductivities."""
    kind = "shell" if head["is_sphere"] else "BEM layer"
    layers = head["layers"] if head["is_sphere"] else head["surfs"][::-1]
    if not has_eeg:
        return "" if head["is_sphere"] else ", with a BEM of the inner skull"
    values = ", ".join(f"{layer['sigma']:.2g}" for layer in layers)
    return f", with {len(layers)} {kind}s of {values} S/m from the inside out"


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


def _grid_step(spacing: float | str | None) -> float:
    if isinstance(spacing, str):
        raise ValueError(
            f"A sphere has no cortex for spacing={spacing!r}. Give a step in mm, "
            "subject='fsaverage', or a FreeSurfer subject and its subjects_dir."
        )
    return float(spacing or GRID_MM)


def _check_trans(trans: object, subject: str) -> None:
    if trans is None:
        raise ValueError(
            f"Subject {subject!r} needs its coregistration: give trans. "
            "`mne coreg` makes it."
        )
    if isinstance(trans, str | PathLike) and not Path(trans).is_file():
        raise FileNotFoundError(f"{trans} is missing. `mne coreg` makes it.")
