"""A batch of jobs, on local processes or a Dask cluster."""

import shutil
from contextlib import closing
from functools import partial
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tqdm.auto import tqdm

from ..files.outputs import PARTIAL, check_folder
from .groups import check_group, run_groups
from .manifest import read_manifest
from .pools import CONNECT_SECONDS, check_n_jobs, open_pool, with_bar
from .summary import JOBS, write_summary
from .worker import outdate

if TYPE_CHECKING:
    import pandas as pd


def run_batch(
    manifest: str | PathLike,
    out: str | PathLike,
    *,
    n_jobs: int | None = None,
    scheduler: str | None = None,
    task: str | None = None,
    group: bool = False,
    **common: Any,
) -> "pd.DataFrame":
    """Localize every recording of a manifest, or of a BIDS dataset.

    A rerun skips the jobs that are finished, and redoes those whose inputs or
    options have changed. See :doc:`/batch`.

    Parameters
    ----------
    manifest : path-like
        A table with one row a job. Its columns are ``recording`` and any options
        of the ``localize`` command; paths are relative to it. Or the root of a BIDS
        dataset, with one job a recording.
    out : path-like
        Gets a folder for each job, ``sources.tsv``, ``jobs.tsv``, ``clusters.tsv``
        and ``report.html``.
    n_jobs : int | None
        The number of local processes; by default, or with -1, one a core.
    scheduler : str | None
        The address of a Dask scheduler to use instead. Its workers must see the
        same files.
    task : str | None
        The one task of a BIDS dataset to localize; by default all.
    group : bool
        After the jobs, run :func:`localize_group` for each condition, and write its
        outputs to ``group/<condition>``.
    **common
        Any columns of a manifest, such as ``event="target"``, for every job that
        has no value of its own.

    Returns
    -------
    jobs : pandas.DataFrame
        One row a job. Its ``status`` is "done", "skipped" or "failed", and its
        ``message`` holds the warnings, or the cause of a failure, and ``notes``
        those of its result. ``jobs.attrs["groups"]`` gives each group's folder, with
        the cause if it failed.

    See Also
    --------
    localize_group : The group's part, from Python.

    Examples
    --------
    >>> import mne_sparse_inverse as msi
    >>> info = msi.simulation.make_template_info()
    >>> forward = msi.make_forward(info, subject="fsaverage", spacing=15)
    >>> scene = msi.simulation.simulate_scene(info, forward, min_peak=30, rng=0)
    >>> from pathlib import Path
    >>> scene.evoked.save("a-ave.fif")
    >>> _ = Path("jobs.csv").write_text('''recording
    ... a-ave.fif''')
    >>> head = dict(subject="fsaverage", spacing=15)
    >>> msi.run_batch("jobs.csv", "out", n_jobs=1, **head)["status"].tolist()
    ['done']
    """
    check_n_jobs(n_jobs)
    manifest, folder = Path(manifest).expanduser(), Path(out).expanduser().absolute()
    entries = read_manifest(manifest, task, common)
    _check_out(folder, manifest)
    if group:
        check_group(entries)
    ended, groups = {}, []
    try:
        with open_pool(n_jobs, scheduler, CONNECT_SECONDS) as pool:
            folder.mkdir(parents=True, exist_ok=True)
            with closing(pool.jobs(entries, folder)) as outcomes:
                for outcome in tqdm(outcomes, "Jobs", len(entries), unit="job"):
                    ended[outcome.name] = outcome
                    if outcome.status == "failed":
                        outdate(folder / outcome.name)
            in_order = [(entry, ended[entry.name]) for entry in entries]
            if group:
                groups = run_groups(in_order, folder, partial(with_bar, pool.map))
    finally:
        for leftover in folder.glob(f"{PARTIAL}*"):  # of workers that were killed
            shutil.rmtree(leftover, ignore_errors=True)
    return write_summary(in_order, groups, folder)


def _check_out(folder: Path, manifest: Path) -> None:
    check_folder(folder, overwrite=True)
    is_ours = (folder / JOBS).is_file() and (folder / JOBS).read_bytes().startswith(
        b"job\trow\t"
    )
    for name in (JOBS, "sources.tsv", "clusters.tsv", "report.html"):
        if (folder / name).exists() and (
            not is_ours or manifest.samefile(folder / name)
        ):
            raise FileExistsError(
                f"{folder / name} exists, and no batch wrote it. Use another folder."
            )
