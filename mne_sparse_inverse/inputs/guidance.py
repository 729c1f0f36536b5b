"""The options of a guided fit, checked against the source space."""

from typing import Any

import mne
import numpy as np
from mne.transforms import apply_trans

from ..fsaverage import template_to_mni
from ..solvers.fitting.guidance import Guide
from ..solvers.geometry.grid import Grid
from .source_space import SourceSpace

LEAST_REACH = 0.01  # m: from the middle of a gyrus to the nearest point of the cortex
MNI_BOUNDS = (80, 115, 90)  # mm along each axis, which no brain exceeds


def read_guide(
    space: SourceSpace,
    grid: Grid,
    known: Any,
    within: Any,
    n_dims: int,
    n_sources: int | None,
) -> Guide:
    """Turn ``known`` and ``within`` into arrays, for data of so many dimensions."""
    places = _known(grid, known)
    if len(places) >= max(n_dims, 2):
        raise ValueError("known holds more places than these channels can tell apart.")
    if n_sources is not None and n_sources < len(places):
        raise ValueError(
            f"n_sources counts the known sources too, so it must be at least "
            f"{len(places)}; got {n_sources}."
        )
    return Guide(places, _allowed(space, grid, within))


def from_mni(known_mni: Any) -> np.ndarray:
    """Carry places in the template's millimetres to its head coordinates."""
    places = _places(known_mni, "known_mni", "in millimetres in MNI space")
    if places.size and np.abs(places).max() < 1 and places.any():
        raise ValueError("known_mni looks like metres. Give millimetres.")
    if (np.abs(places) > MNI_BOUNDS).any():
        raise ValueError("known_mni holds a place outside the brain. Give millimetres.")
    return apply_trans(np.linalg.inv(template_to_mni()), places / 1e3)


def _places(known: Any, name: str, frame: str) -> np.ndarray:
    try:
        places = np.atleast_2d(np.array([] if known is None else known, float))
    except (TypeError, ValueError):
        places = np.full((1, 1), np.nan)
    if not places.size:
        return np.zeros((0, 3))
    if places.shape[1:] != (3,) or not np.isfinite(places).all():
        raise ValueError(
            f"{name} must be positions of shape (n, 3), {frame}; got {known!r}."
        )
    return places


def _known(grid: Grid, known: Any) -> np.ndarray:
    places = _places(known, "known", "in metres in head coordinates")
    if not len(places):
        return places
    gaps = grid.tree.query(places)[0]
    if gaps.max() > max(grid.reach, LEAST_REACH):
        raise ValueError(
            f"The known place {places[gaps.argmax()]} lies {1e3 * gaps.max():.0f} mm "
            "outside the source space. Give metres in head coordinates."
        )
    if len(np.unique(places, axis=0)) < len(places):
        raise ValueError("known holds one place twice. Keep one.")
    return places


def _allowed(space: SourceSpace, grid: Grid, within: Any) -> np.ndarray:
    n_points = len(space.positions)
    if within is None:
        return np.ones(n_points, bool)
    is_label = isinstance(within, mne.Label | mne.BiHemiLabel)
    items = [within] if is_label or not np.iterable(within) else list(within)
    if all(isinstance(item, mne.Label | mne.BiHemiLabel) for item in items):
        allowed = np.zeros(n_points, bool)
        for label in items:
            for half in [label.lh, label.rh] if label.hemi == "both" else [label]:
                allowed |= _in_label(space, grid, half)
    else:
        allowed = np.asarray(items)
        if allowed.dtype != bool or allowed.shape != (n_points,):
            raise ValueError(
                "within must be an mne.Label, a list of them, or a boolean mask over "
                f"the {n_points} source points of forward."
            )
    if not allowed.any():
        raise ValueError(
            "within is empty: it holds no source point of forward. Give a larger "
            "region, or a finer source space."
        )
    return allowed


def _in_label(space: SourceSpace, grid: Grid, label: mne.Label) -> np.ndarray:
    """Mark a label's points on a cortex, and in a volume those nearest to it."""
    mask = np.zeros(len(space.positions), bool)
    if label.subject and space.subject and label.subject != space.subject:
        raise ValueError(
            f"within is a label of {label.subject!r}, but forward was made for "
            f"{space.subject!r}. Use label.morph first."
        )
    if space.kind in ("surface", "mixed"):
        k = ("lh", "rh").index(label.hemi)
        first = k * len(space.vertices[0])
        mask[first + np.flatnonzero(np.isin(space.vertices[k], label.vertices))] = True
    elif label.pos.any() and space.subject:
        places = apply_trans(np.linalg.inv(space.head_to_mri), label.pos)
        gaps, nearest = grid.tree.query(places)
        mask[nearest[gaps < grid.reach]] = True
    else:
        raise ValueError(
            "within is a label, but forward has no cortex for it. Give a boolean mask "
            "over the source points."
        )
    return mask
