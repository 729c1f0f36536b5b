"""How likely a source is at each point of a source space."""

from functools import cache
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from mne.transforms import apply_trans
from scipy.spatial import KDTree

from .source_space import SourceSpace

# Chosen by trial, on the textbook suite's tuning runs.
NEAR_CORTEX = 0.005  # m: how far a person's cortex lies from the template's
OFF_CORTEX = 0.02  # a source's chance elsewhere, over that on the cortex


def place_weights(space: SourceSpace) -> np.ndarray:
    """Favour the cortex in a volume of the template; elsewhere weigh points alike."""
    if space.subject != "fsaverage" or space.kind in ("surface", "mixed"):
        return np.ones(len(space.positions))
    places = apply_trans(space.head_to_mri, space.positions)
    gaps = _template_cortex().query(places, distance_upper_bound=4 * NEAR_CORTEX)[0]
    return OFF_CORTEX + (1 - OFF_CORTEX) * np.exp(-0.5 * (gaps / NEAR_CORTEX) ** 2)


@cache
def _template_cortex() -> KDTree:
    """Read fsaverage5 from nilearn's folder, since importing nilearn takes a second."""
    import nibabel

    package = find_spec("nilearn")
    assert package is not None and package.origin is not None
    folder = Path(package.origin).parent / "datasets" / "data" / "fsaverage5"
    vertices = []
    for side in ("left", "right"):
        white, thickness = (
            nibabel.GiftiImage.from_filename(folder / f"{name}_{side}.gii.gz")
            .darrays[0]
            .data
            for name in ("white", "thick")
        )
        vertices.append(white[thickness > 1])  # mm; the medial wall has none
    return KDTree(np.vstack(vertices) / 1e3)
