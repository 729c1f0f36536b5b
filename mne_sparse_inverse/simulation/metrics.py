"""Errors of found sources and of source images. Distances are in metres."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

IMAGE_FLOOR = 0.1  # Chang et al. ignore currents under 10% of the largest


def ospa(found: ArrayLike, true: ArrayLike, *, cutoff: float = 0.03) -> float:
    """Compute the optimal sub-pattern assignment (OSPA) error of order 1.

    Sources are matched by least total distance. Each distance is capped at
    ``cutoff``, which every missed or invented source costs as well, and the sum
    is divided by the larger count.

    Parameters
    ----------
    found : array, shape (n_found, 3)
        Estimated positions.
    true : array, shape (n_true, 3)
        True positions.
    cutoff : float
        The largest charge for one source, in metres.

    Returns
    -------
    error : float
        In metres; zero when both sets are empty.

    See Also
    --------
    localization_error : The error of each true source.

    Examples
    --------
    >>> from mne_sparse_inverse import simulation
    >>> round(simulation.ospa([[0, 0, 0.01]], [[0, 0, 0], [0.1, 0, 0]]), 3)
    0.02
    """
    distances = _distances(found, true)
    matched = np.minimum(distances[linear_sum_assignment(distances)], cutoff)
    count = max(distances.shape)
    return float((matched.sum() + cutoff * (count - len(matched))) / max(count, 1))


def localization_error(found: ArrayLike, true: ArrayLike) -> np.ndarray:
    """Compute each true source's distance to the found source matched to it.

    Parameters
    ----------
    found : array, shape (n_found, 3)
        Estimated positions.
    true : array, shape (n_true, 3)
        True positions.

    Returns
    -------
    errors : array, shape (n_true,)
        In metres; NaN for a source that is left without a match.

    See Also
    --------
    ospa : One figure that counts missed and invented sources too.

    Examples
    --------
    >>> from mne_sparse_inverse import simulation
    >>> simulation.localization_error([[0, 0, 0.01]], [[0, 0, 0]]).tolist()
    [0.01]
    """
    distances = _distances(found, true)
    rows, columns = linear_sum_assignment(distances)
    errors = np.full(distances.shape[1], np.nan)
    errors[columns] = distances[rows, columns]
    return errors


def orientation_error(found: ArrayLike, true: ArrayLike) -> np.ndarray:
    """Compute the angles between paired axes, whatever their signs.

    Parameters
    ----------
    found, true : array, shape (..., 3)
        Orientations, of any length.

    Returns
    -------
    angles : array, shape (...)
        In degrees, from 0 to 90.

    See Also
    --------
    localization_error : The error of the places.

    Examples
    --------
    >>> from mne_sparse_inverse import simulation
    >>> simulation.orientation_error([[0, 0, 1]], [[0, 0, 1]]).tolist()
    [0.0]
    """
    found, true = np.asarray(found, float), np.asarray(true, float)
    sine = np.linalg.norm(np.cross(found, true), axis=-1)
    return np.degrees(np.arctan2(sine, np.abs(np.vecdot(found, true))))


def spatial_dispersion(image: ArrayLike, grid: ArrayLike, true: ArrayLike) -> float:
    """Compute how far an image spreads from the true sources.

    This is eq. 10 of Chang, Ahlfors and Lin, "Sparse current source estimation
    for MEG using loose orientation constraints".

    Parameters
    ----------
    image : array, shape (n_points,)
        The current's amplitude at each point.
    grid : array, shape (n_points, 3)
        The points' positions.
    true : array, shape (n_true, 3)
        True positions.

    Returns
    -------
    dispersion : float
        In metres; NaN for an empty image.

    See Also
    --------
    dle : The distance from an image's peaks to the sources.

    Examples
    --------
    >>> from mne_sparse_inverse import simulation
    >>> grid = [[0, 0, 0], [0.01, 0, 0], [0.05, 0, 0]]
    >>> round(simulation.spatial_dispersion([0, 1, 0], grid, [[0, 0, 0]]), 3)
    0.01
    """
    amplitudes, distances = _image(image, grid, true)
    if not amplitudes.any():
        return np.nan
    strong = amplitudes > IMAGE_FLOOR * amplitudes.max()
    spread = (distances[strong].min(axis=1) * amplitudes[strong]) ** 2
    return float(np.sqrt(spread.sum() / np.sum(amplitudes**2)))


def dle(image: ArrayLike, grid: ArrayLike, true: ArrayLike) -> tuple[float, int]:
    """Compute the distance of localisation error (eq. 11 of Chang et al.).

    Parameters
    ----------
    image : array, shape (n_points,)
        The current's amplitude at each point.
    grid : array, shape (n_points, 3)
        The points' positions.
    true : array, shape (n_true, 3)
        True positions.

    Returns
    -------
    error : float
        The mean distance, in metres, from a true source to the strongest of the
        points nearest to it; NaN for an empty image.
    n_missed : int
        True sources with no such point, which ``error`` ignores.

    See Also
    --------
    spatial_dispersion : How far an image spreads.

    Examples
    --------
    >>> from mne_sparse_inverse import simulation
    >>> grid = [[0, 0, 0], [0.01, 0, 0], [0.05, 0, 0]]
    >>> round(simulation.dle([0, 1, 0], grid, [[0, 0, 0]])[0], 3)
    0.01
    """
    amplitudes, distances = _image(image, grid, true)
    strong = amplitudes > IMAGE_FLOOR * amplitudes.max()
    owner = distances.argmin(axis=1)
    errors = [
        distances[np.argmax(amplitudes * (owner == source)), source]
        for source in np.unique(owner[strong])
    ]
    mean = float(np.mean(errors)) if errors else np.nan
    return mean, distances.shape[1] - len(errors)


def roc_area(
    image: ArrayLike, grid: ArrayLike, true: ArrayLike, *, radius: float = 0.0
) -> float:
    """Compute the area under an image's ROC curve (eq. 12 of Chang et al.).

    Parameters
    ----------
    image : array, shape (n_points,)
        The current's amplitude at each point.
    grid : array, shape (n_points, 3)
        The points' positions.
    true : array, shape (n_true, 3)
        True positions.
    radius : float
        A source is detected by its nearest point, or by any point within this
        distance. All other points can only be false detections.

    Returns
    -------
    area : float
        1 for a perfect image, 0.5 for an uninformative one.

    See Also
    --------
    dle : The distance from an image's peaks to the sources.

    Examples
    --------
    >>> from mne_sparse_inverse import simulation
    >>> grid = [[0, 0, 0], [0.01, 0, 0], [0.05, 0, 0]]
    >>> simulation.roc_area([1, 0, 0], grid, [[0, 0, 0]])
    1.0
    """
    from scipy.stats import rankdata

    amplitudes, distances = _image(image, grid, true)
    detects = distances <= np.maximum(distances.min(axis=0), radius)
    hits = (amplitudes[:, None] * detects).max(axis=0)
    others = amplitudes[~detects.any(axis=1)]
    if not len(others):
        raise ValueError("Every point detects a true source: use a smaller radius.")
    ranks = rankdata(np.concatenate([hits, others]))[: len(hits)]
    return float((ranks.mean() - (len(hits) + 1) / 2) / len(others))


def _distances(found: ArrayLike, true: ArrayLike) -> np.ndarray:
    return cdist(_points(found), _points(true))


def _points(values: ArrayLike) -> np.ndarray:
    points = np.asarray(values, float)
    if points.size and points.shape[-1] != 3:
        raise ValueError(f"Positions must have shape (n, 3), got {points.shape}.")
    return points.reshape(-1, 3)


def _image(
    image: ArrayLike, grid: ArrayLike, true: ArrayLike
) -> tuple[np.ndarray, np.ndarray]:
    amplitudes, distances = np.abs(np.asarray(image, float)), _distances(grid, true)
    if amplitudes.shape != distances.shape[:1]:
        raise ValueError(
            f"image must hold one amplitude for each of the {len(distances)} points "
            f"of grid, got shape {amplitudes.shape}. Pick one time sample."
        )
    return amplitudes, distances
