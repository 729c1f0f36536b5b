"""A job's one result, or its many, as the files of its folder."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import mne
import numpy as np

from ..analyses.clusters import (
    MNI,
    has_mni,
    label_results,
    source_rows,
    summarize_clusters,
)
from ..files.forwards import save_forward
from ..files.outputs import (
    FORWARD,
    check_folder,
    publish,
    staging,
    write_result,
    write_table,
)
from ..methods.localizing import Localization
from ..viz.joint_report import make_joint_report

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["check_folder", "write_files", "write_outputs"]


@dataclass(frozen=True, eq=False)
class Written:
    """What a terminal or a batch's summary shows of a job."""

    table: "pd.DataFrame"
    notes: dict[str, str]
    mni: np.ndarray | None  # (n_sources, 3), mm


def write_outputs(
    results: Localization | list[Localization],
    folder: Path,
    forward: mne.Forward | None = None,
    **anatomy: Any,
) -> Written:
    """Put the files and any forward into a folder, each whole or not at all."""
    with staging(folder) as stage:
        if forward is not None:
            save_forward(forward, stage / FORWARD)
        written = write_files(results, stage, **anatomy)
        publish(stage, folder)
    return written


def write_files(
    results: Localization | list[Localization], stage: Path, **anatomy: Any
) -> Written:
    """Write the table, the saved results and the report."""
    import pandas as pd

    each = results if isinstance(results, list) else [results]
    subjects_dir = anatomy.get("subjects_dir")
    in_mni = has_mni(each[0], subjects_dir)
    rows = pd.concat(
        [source_rows(result, subjects_dir, in_mni) for result in each],
        ignore_index=True,
    )
    mni = rows[MNI].to_numpy(float) if in_mni else None
    if not isinstance(results, list):
        return Written(write_result(results, stage, **anatomy), results.notes, mni)
    unit = "component" if "component" in each[0].diagnostics else "epoch"
    numbered = {
        result.diagnostics.get("component", k): result for k, result in enumerate(each)
    }
    owners = np.repeat(list(numbered), [len(result.positions) for result in each])
    table = rows.copy()
    table.insert(list(rows).index("peak_gof"), unit, owners)
    write_table(table, stage / "sources.tsv")
    labels = label_results(rows, each)
    grouped = table.assign(cluster=labels, subject=owners, condition="")
    clusters = summarize_clusters(grouped, {"": len(each)})
    write_table(
        clusters.drop(columns="condition").rename(columns={"n_subjects": f"n_{unit}s"}),
        stage / "clusters.tsv",
    )
    with mne.use_log_level("warning"):
        for number, result in numbered.items():
            result.save(stage / f"result-{unit}-{number}.h5")
        report = make_joint_report(numbered, unit, grouped, clusters, **anatomy)
        report.save(stage / "report.html", open_browser=False)
    codes = pd.Series(
        [code for result in each for code in result.notes], dtype=str
    ).value_counts()
    notes = {
        str(code): f"In {n} of {len(each)} {unit}s; see the report."
        for code, n in codes.items()
    }
    return Written(table, notes, mni)
