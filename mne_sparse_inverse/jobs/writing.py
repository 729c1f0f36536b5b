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
from ..analyses.spikes import Spikes
from ..files.forwards import save_forward
from ..files.marks import write_marks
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
from ..viz.spike_report import CAUTION, make_spike_report
from .solving import Results

if TYPE_CHECKING:
    import pandas as pd

FIRST_COLUMNS = ["x_mm", "y_mm", "z_mm", "peak_s", "amplitude_nAm"]  # of an empty table

__all__ = ["check_folder", "write_files", "write_outputs"]


@dataclass(frozen=True, eq=False)
class Written:
    """What a terminal or a batch's summary shows of a job."""

    table: "pd.DataFrame"
    notes: dict[str, str]
    mni: np.ndarray | None  # (n_sources, 3), mm


def write_outputs(
    results: Results,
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


def write_files(results: Results, stage: Path, **anatomy: Any) -> Written:
    """Write the table, the saved results and the report."""
    import pandas as pd

    if isinstance(results, Spikes):
        return _write_spikes(results, stage, **anatomy)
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


def _write_spikes(found: Spikes, stage: Path, **anatomy: Any) -> Written:
    """Write the marks, one table for all types, each type's result, and the report."""
    import pandas as pd

    table = shown = pd.DataFrame(columns=[*FIRST_COLUMNS, "type"])
    types, notes = found.types, {"spikes": f"{found.summary} {CAUTION}"}
    with mne.use_log_level("warning"):
        if types:
            table, shown = (
                pd.concat([rows(r, **anatomy).assign(type=n) for n, r in types.items()])
                for rows in (Localization.to_data_frame, Localization._described)
            )
        write_table(table, stage / "sources.tsv")
        write_marks(types, stage / "spikes.tsv")
        for k, result in enumerate(types.values(), 1):
            result.save(stage / f"result-type-{k}.h5")
        report = make_spike_report(types, found.summary, found.about, **anatomy)
        report.save(stage / "report.html", open_browser=False)
    for name, result in types.items():
        for code, text in result.notes.items():
            notes[code] = f"{notes.get(code, '')} {name}: {text}".strip()
    mni = table[MNI].to_numpy(float) if MNI[0] in table else None
    return Written(shown, notes, mni if types else np.zeros((0, 3)))
