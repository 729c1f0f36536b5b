"""Three axes that show a head from above, from behind and from the side."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from mne.transforms import apply_trans

if TYPE_CHECKING:
    from matplotlib.axes import Axes

PLANES = {"Axial": (0, 1), "Coronal": (0, 2), "Sagittal": (1, 2)}


@dataclass(frozen=True, eq=False)
class Views:
    """Three axes in millimetres, and the way into their frame."""

    axes: list["Axes"]
    transform: np.ndarray  # (4, 4), from the head frame, in metres
    cut: np.ndarray | None = None  # (3,), mm: where the MRI is sliced

    def place(self, positions: np.ndarray) -> np.ndarray:
        """Return head positions in the views' millimetres."""
        return apply_trans(self.transform, positions) * 1e3

    def each(self) -> list[tuple["Axes", list[int], int]]:
        """Return each view with the two coordinates that it shows, and its depth."""
        return [(ax, list(p), 3 - sum(p)) for ax, p in zip(self.axes, PLANES.values())]
