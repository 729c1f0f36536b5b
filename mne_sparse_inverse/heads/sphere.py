"""A spherical head with a grid in it."""

import mne
import numpy as np
from mne.io.constants import FIFF
from scipy.spatial import KDTree

DEFAULT_CENTRE = (0.0, 0.0, 0.04)  # m
DEFAULT_RADIUS = 0.09  # m
SENSOR_CLEARANCE = 0.015  # m: a helmet's wall, and the least that scalp and skull add
INNERMOST = 0.8  # of the brain's radius: the scalp at the temples lies farther out
MIN_POINTS = 10  # MNE fits a sphere to four, but badly

Head = tuple[mne.SourceSpaces, mne.bem.ConductorModel, str]


def sphere_head(
    info: mne.Info, sphere: mne.bem.ConductorModel | None, step: float
) -> Head:
    """Return a grid with the given step in mm, its sphere, and a description."""
    origin = "the given sphere"
    if sphere is None:
        sphere, origin = _fit_sphere(info)
    centre = np.asarray(sphere["r0"], float)
    # The innermost layer is the brain; fields on its very surface are singular.
    radius = sphere["layers"][0]["rad"] - 1e-3 if sphere["layers"] else DEFAULT_RADIUS
    n_steps = int(radius * 1e3 / step)
    axis = np.arange(-n_steps, n_steps + 1) * step * 1e-3
    offsets = np.stack(np.meshgrid(axis, axis, axis), axis=-1).reshape(-1, 3)
    distances = np.linalg.norm(offsets, axis=1)
    points = centre + offsets[(distances > 0) & (distances <= radius)]
    if len(meg := mne.pick_types(info, meg=True, ref_meg=False, exclude=[])):
        coils = np.array([info["chs"][k]["loc"][:3] for k in meg])
        coils = mne.transforms.apply_trans(info["dev_head_t"], coils)
        if np.linalg.norm(coils - centre, axis=1).min() < INNERMOST * radius * bool(
            sphere["layers"]
        ):
            raise ValueError(
                "MEG sensors lie deep inside the head's sphere. Check the head "
                "position, info['dev_head_t'], and the digitised points."
            )
        gaps, nearest = KDTree(coils).query(points)
        inside = np.linalg.norm(points - centre, axis=1) < np.linalg.norm(
            coils[nearest] - centre, axis=1
        )
        points = points[inside & (gaps >= SENSOR_CLEARANCE)]
    src = mne.setup_volume_source_space(
        pos={"rr": points, "nn": np.tile([0.0, 0.0, 1.0], (len(points), 1))},
        verbose="error",
    )
    x, y, z = centre * 1e3
    return src, sphere, f"{origin}, at ({x:.0f}, {y:.0f}, {z:.0f}) mm"


def _fit_sphere(info: mne.Info) -> tuple[mne.bem.ConductorModel, str]:
    kinds = (FIFF.FIFFV_POINT_EXTRA, FIFF.FIFFV_POINT_EEG)
    points = np.reshape(
        [p["r"] for p in info["dig"] or [] if p["kind"] in kinds], (-1, 3)
    )
    has_eeg = "eeg" in info.get_channel_types()
    is_face = len(points) >= MIN_POINTS and not has_eeg and points[:, 1].min() > 0
    if len(points) >= MIN_POINTS and not is_face:
        radius, centre, _ = mne.bem.fit_sphere_to_headshape(
            info, ("extra", "eeg"), units="m", verbose="error"
        )
        sphere = mne.make_sphere_model(centre, radius, verbose="error")
        return sphere, "a sphere fitted to the digitised points"
    if has_eeg:
        raise ValueError(
            f"A sphere for EEG needs {MIN_POINTS} digitised points, got "
            f"{len(points)}. Set a montage (set_montage, or --montage), or "
            "give bem, or pick the MEG channels."
        )
    cause = (
        "The digitised points cover the face alone, too little"
        if is_face
        else "Too few digitised points"
    )
    mne.utils.warn(
        f"{cause} to fit a sphere: using one at (0, 0, 40) mm, with a grid of 90 mm "
        "radius. A head model from the subject's MRI is more accurate."
    )
    sphere = mne.make_sphere_model(DEFAULT_CENTRE, None, verbose="error")
    return (
        sphere,
        "the default sphere"
        + ", since the head points cover too little" * bool(is_face),
    )
