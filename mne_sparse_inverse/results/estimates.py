"""The one place where source estimates are made."""

from dataclasses import dataclass
from typing import Any, TypeAlias

import mne
import numpy as np

from ..inputs.source_space import SourceSpace
from ..solvers.problem import check_memory

Estimate: TypeAlias = (
    mne.SourceEstimate
    | mne.VolSourceEstimate
    | mne.MixedSourceEstimate
    | mne.VectorSourceEstimate
    | mne.VolVectorSourceEstimate
    | mne.MixedVectorSourceEstimate
)
CLASSES = {
    "surface": (mne.SourceEstimate, mne.VectorSourceEstimate),
    "volume": (mne.VolSourceEstimate, mne.VolVectorSourceEstimate),
    "discrete": (mne.VolSourceEstimate, mne.VolVectorSourceEstimate),
    "mixed": (mne.MixedSourceEstimate, mne.MixedVectorSourceEstimate),
}


@dataclass(frozen=True, eq=False)
class Image:
    """Values at some points of a source space: (n, n_times) or (n, 3, n_times)."""

    points: np.ndarray  # ascending
    values: np.ndarray
    tmin: float
    tstep: float

    @property
    def clim(self) -> dict[str, Any]:
        """Colour limits that show the sources."""
        values = self.values
        sizes = np.linalg.norm(values, axis=1) if values.ndim == 3 else np.abs(values)
        limits = np.array([0.02, 0.1, 0.6]) * (sizes.max(initial=0) or 1e-9)
        is_signed = values.ndim == 2 and (values < 0).any()
        return {"kind": "value", "pos_lims" if is_signed else "lims": list(limits)}

    def sparse(self, space: SourceSpace) -> Estimate:
        """Make an estimate on these points alone."""
        active = np.isin(np.arange(len(space.positions)), self.points)
        masks = np.split(active, np.cumsum([len(v) for v in space.vertices])[:-1])
        vertices = [numbers[mask] for numbers, mask in zip(space.vertices, masks)]
        return self._estimate(space, vertices, self.values.copy())

    def dense(self, space: SourceSpace) -> Estimate:
        """Make an estimate on every point, which MNE's morphing needs."""
        shape = (len(space.positions), *self.values.shape[1:])
        check_memory(
            shape,
            "The estimate on every vertex",
            "Use sparse_stc or apply of the result of localize, or a shorter window.",
        )
        values = np.zeros(shape)
        values[self.points] = self.values
        return self._estimate(
            space, [numbers.copy() for numbers in space.vertices], values
        )

    def _estimate(
        self, space: SourceSpace, vertices: list[np.ndarray], values: np.ndarray
    ) -> Estimate:
        kind = CLASSES[space.kind][values.ndim - 2]
        return kind(values, vertices, self.tmin, self.tstep, space.subject)


def check_pick_ori(pick_ori: object, space: SourceSpace) -> None:
    """Refuse an orientation that the source space cannot give."""
    if pick_ori == "normal" and not (
        space.has_normal.all() or space.kind == "discrete"
    ):
        raise ValueError(
            f"pick_ori='normal' needs normals, which a {space.kind} space lacks. "
            "Use 'vector' or None."
        )


def picked_currents(
    space: SourceSpace, points: np.ndarray, currents: np.ndarray, pick_ori: str | None
) -> tuple[np.ndarray, np.ndarray]:
    """Sum the currents at each distinct point, and pick their orientation."""
    points, rows = np.unique(points, return_inverse=True)
    summed = np.zeros((len(points), *currents.shape[1:]))
    for row, current in zip(rows, currents):
        summed[row] += current
    normals = space.normals[points, :, None]
    if summed.shape[1] == 1:
        return points, normals * summed if pick_ori == "vector" else summed[:, 0]
    if pick_ori == "normal":
        return points, np.sum(normals * summed, axis=1)
    return points, summed if pick_ori == "vector" else np.linalg.norm(summed, axis=1)
