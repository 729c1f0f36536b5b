"""The forward's points and gain, in head coordinates."""

from dataclasses import dataclass

import mne
import numpy as np
from mne.io.constants import FIFF

from ..noise.probes import thin
from ..solvers.fitting.position_posterior import Cortex
from ..solvers.problem import check_memory
from .channels import Channels, examples


@dataclass(frozen=True, eq=False)
class SourceSpace:
    """What results need to know of the forward's source space."""

    kind: str  # "surface", "volume", "discrete" or "mixed"
    subject: str | None
    vertices: list[np.ndarray]
    positions: np.ndarray  # (n_points, 3), m, head frame
    normals: np.ndarray  # (n_points, 3)
    has_normal: np.ndarray  # (n_points,): on a cortex, or fixed
    head_to_mri: np.ndarray  # (4, 4)


def read_source_space(forward: mne.Forward) -> SourceSpace:
    """Describe the points of a forward."""
    src = forward["src"]
    to_head = forward_to_head(forward)
    is_fixed = _n_orient(forward) == 1
    normals = forward["source_nn"]
    if not is_fixed:
        normals = np.concatenate([_normals(space) for space in src])
    normals = normals @ to_head[:3, :3].T
    normals[~normals.any(axis=1)] = (0, 0, 1)
    return SourceSpace(
        src.kind,
        src[0].get("subject_his_id"),
        [np.array(space["vertno"]) for space in src],
        mne.transforms.apply_trans(to_head, forward["source_rr"]).astype(float),
        normals / np.linalg.norm(normals, axis=1, keepdims=True),
        _is_cortical(src) | is_fixed,
        np.linalg.inv(forward["mri_head_t"]["trans"]),
    )


def read_cortex(forward: mne.Forward) -> Cortex | None:
    """Return the dense surfaces behind a forward, if it has any."""
    surfaces = [space for space in forward["src"] if space["type"] == "surf"]
    if not surfaces:
        return None
    to_head = forward_to_head(forward)
    vertices, normals = (np.vstack([s[key] for s in surfaces]) for key in ("rr", "nn"))
    real = normals.any(axis=1)
    return Cortex(
        mne.transforms.apply_trans(to_head, vertices[real]),
        normals[real] @ to_head[:3, :3].T,
        _is_cortical(forward["src"]),
    )


def whitened_gain(
    forward: mne.Forward, channels: Channels, whitener: np.ndarray
) -> np.ndarray:
    """Return the gain, (n_points, n_orient, n_dims), along the head's axes.

    ``convert_forward_solution`` would discard a gain that the user put in.
    """
    n_points, n_orient = forward["nsource"], _n_orient(forward)
    check_memory(
        (n_points, n_orient, len(channels)), "The gain", "Use fewer source points."
    )
    columns = forward["sol"]["data"]
    if len(channels) == len(columns):  # reordering the whitener saves a large copy
        order = np.argsort(channels.in_forward)
        channels, whitener = channels[order], whitener[:, order]
    else:
        columns = columns[channels.in_forward]
    with np.errstate(invalid="ignore"):
        # A gain in single precision, as from a file, gains nothing from double.
        gain = columns.T @ whitener.T.astype(np.result_type(columns, np.float32))
    gain = gain.astype(float, copy=False).reshape(n_points, n_orient, -1)
    is_broken = ~np.isfinite(gain[..., 0]).all(axis=1)
    if is_broken.any():
        dead = ~np.isfinite(columns).any(axis=1)
        if dead.any():
            raise ValueError(
                f"forward holds NaN or infinity in {examples(channels.names[dead])}. "
                "Check those sensors' positions, or mark them bad."
            )
        gain[is_broken] = 0  # as at the very centre of a sphere
    if not (gain[-1].any() or gain.any()):
        raise ValueError("The gain of forward is zero at these channels. Recompute it.")
    if n_orient == 1:
        return gain
    axes = forward["source_nn"].reshape(-1, 3, 3) @ forward_to_head(forward)[:3, :3].T
    return gain if np.all(axes == np.eye(3)) else np.linalg.inv(axes) @ gain


def sample_fields(forward: mne.Forward, channels: Channels) -> np.ndarray:
    """Return the fields of dipoles all over the source space, (n_channels, n)."""
    columns = np.arange(forward["sol"]["data"].shape[1]).reshape(forward["nsource"], -1)
    gain = forward["sol"]["data"][np.ix_(channels.in_forward, thin(columns).ravel())]
    return np.nan_to_num(gain.astype(float), posinf=0, neginf=0)


def _is_cortical(src: mne.SourceSpaces) -> np.ndarray:
    return np.concatenate([np.full(len(s["vertno"]), s["type"] == "surf") for s in src])


def _n_orient(forward: mne.Forward) -> int:
    shape, n_points = np.shape(forward["sol"]["data"]), forward["nsource"]
    n_orient = 1 if forward["source_ori"] == FIFF.FIFFV_MNE_FIXED_ORI else 3
    expected = (len(forward["sol"]["row_names"]), n_orient * n_points)
    if shape != expected or not n_points:
        raise ValueError(
            f"forward['sol']['data'] has shape {shape}, but its channels and "
            f"{n_points} points need {expected}, with at least one point."
        )
    return n_orient


def forward_to_head(forward: mne.Forward) -> np.ndarray:
    """Return the affine from a forward's own frame to the head's."""
    is_mri = forward["coord_frame"] == FIFF.FIFFV_COORD_MRI
    return forward["mri_head_t"]["trans"] if is_mri else np.eye(4)


def _normals(space: dict) -> np.ndarray:
    """Average over each cortical patch where there are patches, as MNE does."""
    if space.get("patch_inds") is None or not len(space["vertno"]):
        return np.array(space["nn"][space["vertno"]], float)
    patches = [space["pinfo"][k] for k in space["patch_inds"]]
    return np.array([space["nn"][patch].sum(axis=0) for patch in patches], float)
