"""The places where the sources of many results gather."""

from collections.abc import Mapping, Sequence
from os import PathLike
from typing import TYPE_CHECKING, Any

import mne
import numpy as np

from ..results.anatomy import SurfacesDiffer, find_anatomy
from ..results.localization import Localization
from ..results.table import source_table
from ..solvers.clustering import find_clusters

if TYPE_CHECKING:
    import pandas as pd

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
    table.insert(0, "cluster", label_results(table, list(named.values())))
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
        return source_table(result._contents(), None)
    with mne.use_log_level("error"):
        subject = result._contents().space.subject
        return result.to_data_frame(subject=subject, subjects_dir=subjects_dir)


def label_rows(
    table: "pd.DataFrame", owners: np.ndarray, n_owners: int, rates: np.ndarray
) -> np.ndarray:
    """Label a table's sources by cluster, given each one's false-alarm rate."""
    places = table[MNI if MNI[0] in table else HEAD].to_numpy(float) / 1e3
    failed = np.asarray(table.get("p_value", 0), float) > rates
    return find_clusters(places, owners, n_owners, ~failed)


def label_results(table: "pd.DataFrame", results: list[Localization]) -> np.ndarray:
    """Label by cluster the rows of a table that lists these results' sources."""
    owners = np.repeat(np.arange(len(results)), [len(r.positions) for r in results])
    rates = np.array([result.options.get("false_alarm", 1) for result in results])
    return label_rows(table, owners, len(results), rates[owners])


def summarize_clusters(table: "pd.DataFrame", totals: dict[str, int]) -> "pd.DataFrame":
    """Give each cluster a row a condition, with its share of that one's subjects.

    ``table`` has the columns ``cluster``, ``condition`` and ``subject``.
    """
    axes = MNI if MNI[0] in table else HEAD
    groups = table[table["cluster"] >= 0].groupby(["cluster", "condition"])
    rows = groups["subject"].agg(n_sources="size", n_subjects="nunique").reset_index()
    rows["share"] = rows["n_subjects"] / rows["condition"].map(totals).astype(float)
    rows = rows.join(groups[axes].mean().reset_index(drop=True))
    if "region" in table:  # the one that most of its sources lie in
        names = groups["region"].agg(lambda column: min(column.mode(), default=""))
        rows["region"] = names.to_numpy()
    return rows


def _share_a_head(results: list[Localization]) -> bool:
    first, *others = {
        id(result._contents().space): result._contents().space for result in results
    }.values()
    return all(
        other.positions.shape == first.positions.shape
        and np.allclose(other.positions, first.positions, atol=SAME_HEAD)
        for other in others
    )
