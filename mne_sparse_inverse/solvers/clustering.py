"""Clusters of places, as the modes of their density."""

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

WIDTH = 0.012  # m: the usual error of one fit, along each axis
MEMBER = 2.5  # widths from a cluster's centre, which hold 90% of such errors
MAX_STARTS, MAX_STEPS = 500, 100  # cost limits


def find_clusters(
    places: np.ndarray, owners: np.ndarray, n_owners: int, tested: np.ndarray
) -> np.ndarray:
    """Label the places by cluster. One that failed its test is always a stray."""
    labels = np.full(len(places), -1)
    labels[tested] = _label_modes(places[tested], owners[tested], n_owners)
    return labels


def _label_modes(places: np.ndarray, owners: np.ndarray, n_owners: int) -> np.ndarray:
    """Label the places about each mode of their density that enough owners share."""
    labels = np.full(len(places), -1)
    if not len(places):
        return labels
    modes = places[:: -(-len(places) // MAX_STARTS)]
    for _ in range(MAX_STEPS):  # mean shift
        weights = np.exp(-0.5 * cdist(modes, places, "sqeuclidean") / WIDTH**2)
        modes, before = weights @ places / weights.sum(axis=1, keepdims=True), modes
        if np.abs(modes - before).max() < WIDTH / 1000:
            break
    centres: list[np.ndarray] = []
    free = np.ones(len(places), bool)
    for mode in modes[np.argsort(-weights.sum(axis=1))]:
        is_near = free & (np.linalg.norm(places - mode, axis=1) < MEMBER * WIDTH)
        is_new = all(np.linalg.norm(mode - centre) > 2 * WIDTH for centre in centres)
        # Strays gather by chance, in numbers that grow with theirs.
        if is_new and len(set(owners[is_near])) >= max(2, np.sqrt(n_owners)):
            centres.append(mode)
            free &= ~is_near
    if centres:
        gaps, nearest = KDTree(centres).query(places)
        is_member = gaps < MEMBER * WIDTH
        sizes = np.bincount(nearest[is_member], minlength=len(centres))
        labels[is_member] = np.argsort(np.argsort(-sizes, kind="stable"))[
            nearest[is_member]
        ]
    return labels
