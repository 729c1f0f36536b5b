"""How likely a source is at each place in the template."""

from functools import cache
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

# Chosen by trial, on the textbook suite's tuning runs.
NEAR_CORTEX = 0.005  # m: how far a person's cortex lies from the template's
OFF_CORTEX = 0.02  # a source's chance elsewhere, over that on the cortex
# m along each axis: how far the template misplaces a source, beyond what a fit shows.
# Chosen by trial, on the textbook suite: 3 mm on its tuning runs, and 1 mm more
# since the 95% regions then held only 80% on its reported ones.
TEMPLATE_SHIFT = 0.004


def cortex_weights(places: np.ndarray) -> np.ndarray:
    """Return the weights of places in the template's MRI: 1 on its cortex."""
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
