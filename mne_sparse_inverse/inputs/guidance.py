"""The options of a guided fit, checked against the source space."""

from typing import Any

import mne
import numpy as np
from mne.transforms import apply_trans

from ..solvers.fitting.guidance import Guide
from .preparation import Prepared

LEAST_REACH = 0.01  # m: from the middle of a gyrus to the nearest point of the cortex


def read_guide(prepared: Prepared, known: Any, within: Any) -> Guide:
    """Turn ``known`` and ``within`` into arrays."""
    return Guide(_known(prepared, known), _allowed(prepared, within))


def _known(prepared: Prepared, known: Any) -> np.ndarray:
    try:
        places = np.atleast_2d(np.array([] if known is None else known, float))
    except (TypeError, ValueError):
        places = np.full((1, 1), np.nan)
    if not places.size:
        return np.zeros((0, 3))
    if places.shape[1:] != (3,) or not np.isfinite(places).all():
        raise ValueError(
            f"known must be positions of shape (n, 3), in metres in head coordinates; "
            f"got {known!r}."
        )
    grid = prepared.problem.grid
    gaps = grid.tree.query(places)[0]
    if gaps.max() > max(grid.reach, LEAST_REACH):
        raise ValueError(
            f"The known place {places[gaps.argmax()]} lies {1e3 * gaps.max():.0f} mm "
            "outside the source space. Give metres in head coordinates."
        )
    if len(np.unique(places, axis=0)) < len(places):
        raise ValueError("known holds one place twice. Keep one.")
    if len(places) >= max(len(prepared.problem.data), 2):
        raise ValueError("known holds more places than these channels can tell apart.")
    return places


def _allowed(prepared: Prepared, within: Any) -> np.ndarray:
    n_points = len(prepared.space.positions)
    if within is None:
        return np.ones(n_points, bool)
    is_label = isinstance(within, mne.Label | mne.BiHemiLabel)
    items = [within] if is_label or not np.iterable(within) else list(within)
    if all(isinstance(item, mne.Label | mne.BiHemiLabel) for item in items):
        allowed = np.zeros(n_points, bool)
        for label in items:
            for half in [label.lh, label.rh] if label.hemi == "both" else [label]:
                allowed |= _in_label(prepared, half)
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


def _in_label(prepared: Prepared, label: mne.Label) -> np.ndarray:
    """Mark a label's points on a cortex, and in a volume those nearest to it."""
    space, grid = prepared.space, prepared.problem.grid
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
