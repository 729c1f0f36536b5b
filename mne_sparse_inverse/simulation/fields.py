"""The fields of simulated sources: on the grid, off it, or extended."""

from dataclasses import dataclass

import mne
import numpy as np


@dataclass(frozen=True, eq=False)
class Points:
    """Where a forward allows sources, in head coordinates."""

    positions: np.ndarray  # (n_points, 3)
    gain: np.ndarray  # (n_channels, n_points, n_orientations)
    axes: np.ndarray  # (n_points, n_orientations, 3): the gain's directions
    normals: np.ndarray  # (n_points, 3); zero where a source may point anywhere

    def field(self, point: int, orientation: np.ndarray) -> np.ndarray:
        """Return the field of a unit dipole."""
        return self.gain[:, point] @ (self.axes[point] @ orientation)


def read_points(forward: mne.Forward, names: list[str]) -> Points:
    """Read the points of a forward, with their gain at the named channels."""
    rows = [forward["sol"]["row_names"].index(name) for name in names]
    n_points = forward["nsource"]
    axes = forward["source_nn"].reshape(n_points, -1, 3)
    normals = np.concatenate(
        [s["nn"][s["vertno"]] * (s["type"] == "surf") for s in forward["src"]]
    )
    return Points(
        forward["source_rr"],
        forward["sol"]["data"][rows].reshape(len(rows), n_points, -1),
        axes,
        axes[:, 0] if axes.shape[1] == 1 else normals,
    )


def random_direction(rng: np.random.Generator) -> np.ndarray:
    """Draw a unit vector uniformly."""
    vector = rng.standard_normal(3)
    return vector / np.linalg.norm(vector)


def between_points(
    grid: np.ndarray, point: int, rng: np.random.Generator
) -> np.ndarray:
    """Draw a position between a point and its neighbours, so inside the head."""
    nearest = np.argsort(np.linalg.norm(grid - grid[point], axis=1))[:19]
    corners = rng.choice(nearest, min(4, len(nearest)), replace=False)
    return rng.dirichlet(np.ones(len(corners))) @ grid[corners]


def patch_field(
    points: Points, centre: int, orientation: np.ndarray, radius: float
) -> np.ndarray:
    """Return the field of a unit moment shared by the points within a radius."""
    distances = np.linalg.norm(points.positions - points.positions[centre], axis=1)
    fields = [
        points.field(i, points.normals[i] if points.normals[i].any() else orientation)
        for i in np.flatnonzero(distances <= radius).tolist()
    ]
    return np.mean(fields, axis=0)


def exact_fields(
    info: mne.Info,
    forward: mne.Forward,
    bem: mne.bem.ConductorModel,
    positions: np.ndarray,
    orientations: np.ndarray,
    shift: np.ndarray,
) -> np.ndarray:
    """Compute the fields of dipoles anywhere, with the anatomy shifted."""
    to_mri = mne.transforms.invert_transform(forward["mri_head_t"])
    sources = mne.setup_volume_source_space(
        pos={
            "rr": mne.transforms.apply_trans(to_mri, positions),
            "nn": mne.transforms.apply_trans(to_mri, orientations, move=False),
        },
        verbose="error",
    )
    shifted = forward["mri_head_t"]["trans"].copy()
    shifted[:3, 3] += shift
    exact = mne.make_forward_solution(
        info, mne.Transform("mri", "head", shifted), sources, bem, verbose="error"
    )
    if exact["nsource"] < len(positions):
        raise ValueError(
            "A simulated source lies outside bem. Pass the head model that the "
            "forward was made with, or a smaller shift."
        )
    points = read_points(exact, [n for n in info.ch_names if n in exact.ch_names])
    return np.column_stack([points.field(*pair) for pair in enumerate(orientations)])
