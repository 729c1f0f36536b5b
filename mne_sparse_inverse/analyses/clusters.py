"""The places where the sources of many results gather."""

from collections.abc import Mapping, Sequence
from os import PathLike
from typing import TYPE_CHECKING, Any

import mne
import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from ..results.anatomy import SurfacesDiffer, find_anatomy
from ..results.localization import Localization

if TYPE_CHECKING:
    import pandas as pd

WIDTH = 0.012  # m: the usual error of one fit, along each axis
MEMBER = 2.5  # widths from a cluster's centre, which hold 90% of such errors
MAX_STARTS, MAX_STEPS = 500, 100  # cost limits
SAME_HEAD = 0.003  # m
HEAD, MNI = ([f"{frame}{axis}_mm" for axis in "xyz"] for frame in ("", "mni_"))


def cluster_sources(
    results: Sequence[Localization] | Mapping[Any, Localization],
    *,
    subjects_dir: str | PathLike | None = None,
) -> "pd.DataFrame":
    """Group the sources of many epochs, components or people by place.

    See :doc:`/analyses`.

    Parameters
    ----------
    results : list of Localization | dict of Localization
        The results.
    subjects_dir : path-like | None
        The folder of their FreeSurfer subjects. Sources are grouped in MNI space if
        every result has an anatomy, else in head coordinates.

    Returns
    -------
    table : pandas.DataFrame
        One row a source: ``result``, its index or key; ``cluster``, from 0 for the
        largest and -1 for a stray; then the usual columns.

    See Also
    --------
    localize_group : Fit sources to a group, with a p-value.

    Examples
    --------
    >>> import mne_sparse_inverse as msi
    >>> info = msi.simulation.make_template_info()
    >>> forward = msi.make_forward(info, subject="fsaverage", spacing=15)
    >>> scene = msi.simulation.simulate_scene(info, forward, min_peak=30, rng=0)
    >>> result = msi.localize(scene.evoked, forward, scene.noise_cov)
    >>> msi.cluster_sources([result, result])["cluster"].tolist()
    [0, 0]
    """
    import pandas as pd

    named = (
        dict(results.items() if isinstance(results, Mapping) else enumerate(results))
        if np.iterable(results)
        else {}
    )
    if not named or not all(
        isinstance(result, Localization) for result in named.values()
    ):
        raise TypeError("results must be a list or dict of at least one Localization.")
    in_mni = all(has_mni(result, subjects_dir) for result in named.values())
    if not in_mni and not _share_a_head(list(named.values())):
        mne.utils.warn(
            "The heads differ, and not all have an anatomy, so sources are grouped in "
            "head coordinates. Give subjects_dir, or use subject='fsaverage'."
        )
    tables = [source_rows(result, subjects_dir, in_mni) for result in named.values()]
    table = pd.concat(
        [rows for rows in tables if len(rows)] or tables[:1], ignore_index=True
    )
    owners = np.repeat(np.arange(len(tables)), [len(rows) for rows in tables])
    table.insert(0, "cluster", label_rows(table, list(named.values())))
    keys = list(named)
    table.insert(0, "result", [keys[k] for k in owners])
    return table


def has_mni(result: Localization, subjects_dir: str | PathLike | None) -> bool:
    """Tell whether a result's way to MNI space is known."""
    try:
        find_anatomy(result._contents().space, None, subjects_dir).to_mni()
    except SurfacesDiffer:
        raise
    except (FileNotFoundError, ValueError):
        return False
    return True


def source_rows(
    result: Localization, subjects_dir: str | PathLike | None, in_mni: bool
) -> "pd.DataFrame":
    """Return a result's table, with its anatomical columns if ``in_mni``."""
    if not in_mni:
        return result.to_data_frame()
    with mne.use_log_level("error"):
        subject = result._contents().space.subject
        return result.to_data_frame(subject=subject, subjects_dir=subjects_dir)


def passes_test(result: Localization) -> np.ndarray:
    """Mark a result's sources, but for those that failed the test against noise."""
    return ~(result._contents().p_values > result.options.get("false_alarm", 1))


def label_rows(table: "pd.DataFrame", results: list[Localization]) -> np.ndarray:
    """Label by cluster the rows of a table that lists these results' sources."""
    places = table[MNI if MNI[0] in table else HEAD].to_numpy(float) / 1e3
    counts = [len(result.positions) for result in results]
    owners = np.repeat(np.arange(len(results)), counts)
    tested = np.concatenate([passes_test(result) for result in results])
    return find_clusters(places, owners, len(results), tested)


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


def summarize_clusters(table: "pd.DataFrame", totals: dict[str, int]) -> "pd.DataFrame":
    """Give each cluster a row a condition, with its share of that one's subjects.

    ``table`` has the columns ``cluster``, ``condition`` and ``subject``.
    """
    axes = MNI if MNI[0] in table else HEAD
    groups = table[table["cluster"] >= 0].groupby(["cluster", "condition"])
    rows = groups["subject"].agg(n_sources="size", n_subjects="nunique").reset_index()
    rows["share"] = rows["n_subjects"] / rows["condition"].map(totals).astype(float)
    return rows.join(groups[axes].mean().reset_index(drop=True))


def _share_a_head(results: list[Localization]) -> bool:
    first, *others = {
        id(result._contents().space): result._contents().space for result in results
    }.values()
    return all(
        other.positions.shape == first.positions.shape
        and np.allclose(other.positions, first.positions, atol=SAME_HEAD)
        for other in others
    )
