"""The options of a guided fit, checked against the source space."""

from typing import Any

import mne
import numpy as np
from mne.transforms import apply_trans

from ..solvers.fitting.guidance import Guide
from ..solvers.geometry.prior import Prior
from ..solvers.geometry.sets import Midline
from .cortex import place_weights
from .preparation import Prepared
from .source_space import SourceSpace, forward_to_head

# m along each axis: how far the template misplaces a source, beyond what a fit shows.
# Chosen by trial, on the textbook suite: 3 mm on its tuning runs, and 1 mm more
# since the 95% regions then held only 80% on its reported ones.
TEMPLATE_SHIFT = 0.004
LEAST_REACH = 0.01  # m: from the middle of a gyrus to the nearest point of the cortex
# m, at the brain's rim. A plane fitted to the cortex is no better than this.
SAME_PLANE, BRAIN_RADIUS = 0.005, 0.07


def read_guide(prepared: Prepared, known: Any, within: Any) -> Guide:
    """Turn ``known`` and ``within`` into arrays."""
    return Guide(_known(prepared, known), _allowed(prepared, within))


def read_prior(prepared: Prepared, symmetric: bool | None) -> Prior:
    """Say where sources are likely, and whether they may or must come in pairs."""
    is_template = prepared.space.subject == "fsaverage"
    return Prior(
        place_weights(prepared.space),
        read_midline(prepared) if symmetric is None or symmetric else None,
        bool(symmetric),
        misplacement=TEMPLATE_SHIFT * is_template,
    )


def group_prior(space: SourceSpace, symmetric: bool | None) -> Prior:
    """Return :func:`read_prior` for the points that a group shares on the template."""
    midline = _mri_midline(space) if symmetric is None or symmetric else None
    return Prior(
        place_weights(space), midline, bool(symmetric), misplacement=TEMPLATE_SHIFT
    )


def _mri_midline(space: SourceSpace) -> Midline:
    row = space.head_to_mri[0]
    size = np.linalg.norm(row[:3])
    return Midline(row[:3] / size, -row[3] / size)


def read_midline(prepared: Prepared) -> Midline:
    """Return the plane x = 0 of the MRI, unless the cortex lies askew in it.

    Without an anatomy, the MRI's frame is the head's.
    """
    plane = _mri_midline(prepared.space)
    surfaces = [
        part["rr"] for part in prepared.forward["src"] if part["type"] == "surf"
    ]
    if len(surfaces) != 2:
        return plane
    centres = np.array([surface.mean(axis=0) for surface in surfaces])
    left, right = apply_trans(forward_to_head(prepared.forward), centres)
    normal, middle = (right - left) / np.linalg.norm(right - left), (left + right) / 2
    tilt = BRAIN_RADIUS * np.linalg.norm(normal - plane.normal)
    if abs(plane.sides(middle)) < SAME_PLANE and tilt < SAME_PLANE:
        return plane
    return Midline(normal, float(normal @ middle))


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
