"""The tables of all sources, jobs and clusters, and a report."""

import re
from collections import Counter
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import quote

import mne
import numpy as np

from ..analyses.clusters import MNI, label_rows, summarize_clusters
from ..files.outputs import publish, staging, write_table
from ..methods.pipeline import COMMON
from ..viz.clusters import draw_clusters
from ..viz.html import Markup, paragraph, sources_html, table_html
from ..viz.joint_report import add_group, clusters_html
from ..viz.report import add_figure
from .groups import Group
from .manifest import Entry
from .worker import Outcome
from .writing import FIRST_COLUMNS

if TYPE_CHECKING:
    import pandas as pd

CODES = r"(?:^|\. )\(([a-z]+)\) "  # as a worker joins its notes
JOBS = "jobs.tsv"
# Programs count on the places of the columns before these.
LAST_COLUMNS = [
    "p_value",
    "start_s",
    "stop_s",
    "tmin",
    "tmax",
    *("area_cm2", "area_low_cm2", "area_high_cm2", "change_dB"),
    *("epoch", "component"),
    *("peak_gof", "onset_s", "run", "pair", "p_method"),
]
ANATOMY = [*(name.replace("mni", "mri") for name in MNI), *MNI, "hemisphere", "region"]
NEWEST = [
    *(name.replace("mni", "mni152") for name in MNI),
    "region_probability",
    "type",
]


def write_summary(
    ended: list[tuple[Entry, Outcome]], groups: list[Group], folder: Path
) -> "pd.DataFrame":
    """Write the batch's files, and return the table of jobs."""
    import pandas as pd

    rows, sources = [], []
    for entry, outcome in ended:
        about = {
            "recording": str(entry.job.recording),
            "condition": entry.job.label,
            "method": entry.job.method,
        }
        window = {"tmin": entry.job.tmin, "tmax": entry.job.tmax}
        found = []
        if outcome.status != "failed":
            table = pd.read_csv(folder / entry.name / "sources.tsv", sep="\t")
            found = table.to_dict("records")
        sources += [
            {**source, "job": entry.name, "source": k, **about, **window}
            for k, source in enumerate(found, 1)
        ]
        how = {
            "status": outcome.status,
            "n_sources": len(found),
            "message": outcome.message,
            "notes": outcome.notes,
        }
        rows.append({"job": entry.name, "row": entry.row, **about, **how, **window})
    jobs = pd.DataFrame(rows).astype({"tmin": float, "tmax": float})
    jobs.attrs["groups"] = {group.folder: group.message for group in groups}
    table = pd.DataFrame(
        sources, columns=None if sources else [*FIRST_COLUMNS, "job", "source"]
    )
    is_asked = any(e.job.anatomy or e.job.each or e.job.ica for e, _ in ended)
    last = LAST_COLUMNS + ANATOMY * (not is_asked) + NEWEST
    later = [name for name in last if name in table]
    table = table.drop(columns=later).join(table[later])
    grouped, clusters = _clusters(ended, table)
    with staging(folder) as stage:
        write_table(clusters, stage / "clusters.tsv")
        write_table(jobs, stage / JOBS)
        write_table(table, stage / "sources.tsv")
        with mne.use_log_level("error"):
            _report(jobs, grouped, clusters, groups).save(
                stage / "report.html", open_browser=False
            )
        publish(stage, folder)
    return jobs


def _clusters(
    ended: list[tuple[Entry, Outcome]], table: "pd.DataFrame"
) -> tuple["pd.DataFrame", "pd.DataFrame"]:
    """Group all sources, in MNI space if every finished job has an anatomy."""
    done = [(entry, outcome) for entry, outcome in ended if outcome.status != "failed"]
    subjects = {entry.name: entry.job.person for entry, _ in done}
    labels = {entry.name: entry.job.label for entry, _ in done}
    table = table.drop(columns=MNI, errors="ignore")
    table = table.assign(
        subject=table["job"].map(subjects), condition=table["job"].map(labels)
    )
    if done and all(outcome.mni is not None for _, outcome in done):
        table[MNI] = np.reshape(
            [p for _, outcome in done for p in outcome.mni or []], (-1, 3)
        )
    count = len(set(subjects.values()))
    # One person's jobs must agree with each other instead.
    owners = table["subject" if count > 1 else "job"].to_numpy()
    rates = {
        entry.name: entry.job.options.get("false_alarm", COMMON["false_alarm"])
        for entry, _ in done
    }
    table["cluster"] = label_rows(
        table,
        owners,
        count if count > 1 else len(done),
        table["job"].map(rates).to_numpy(float),
    )
    totals = Counter(label for label, _ in {(labels[n], subjects[n]) for n in labels})
    return table, summarize_clusters(table, dict(totals))


def _report(
    jobs: "pd.DataFrame",
    sources: "pd.DataFrame",
    clusters: "pd.DataFrame",
    groups: list[Group],
) -> "mne.Report":
    report = mne.Report(title="Source localization of a batch")
    for group in groups:
        _add_group(report, group)
    counts = (f"{n} {status}" for status, n in jobs["status"].value_counts().items())
    report.add_html(
        paragraph(f"{', '.join(counts)}; {len(sources)} sources."), "Summary"
    )
    failed, done = jobs[jobs["status"] == "failed"], jobs[jobs["status"] != "failed"]
    if len(failed):
        columns = {
            name.capitalize(): failed[name]
            for name in ("job", "row", "recording", "message")
        }
        report.add_html(table_html(columns), "Failed jobs")
    add_figure(report, draw_clusters(sources, managed=False), "All sources")
    report.add_html(clusters_html(clusters), "Clusters")
    windows = [
        " to ".join(
            word if np.isnan(t) else f"{1e3 * t:g}"
            for t, word in zip(pair, ("start", "end"))
        )
        for pair in zip(done["tmin"], done["tmax"])
    ]
    columns = {
        "Job": _links(done["job"]),
        "Condition": done["condition"],
        "Method": done["method"],
        "Window (ms)": windows,
        "Sources": done["n_sources"],
        "Notes": [", ".join(re.findall(CODES, text)) for text in done["notes"]],
    }
    report.add_html(table_html(columns, "msi-facts"), "Finished jobs")
    texts = (done["notes"] + " " + done["message"]).str.strip()
    notes = [
        f"<h6>{link}</h6>{paragraph(text)}"
        for link, text in zip(_links(done["job"]), texts)
        if text
    ]
    if notes:
        report.add_html(
            f'<div class="text-break">{"".join(notes)}</div>', "Notes and warnings"
        )
    if len(sources):
        first = {
            "Job": _links(sources["job"]),
            "Source": sources["source"],
            "Cluster": sources["cluster"].replace(-1, "stray"),
        }
        report.add_html(sources_html(sources, **first), "Sources")
    return report


def _add_group(report: "mne.Report", group: Group) -> None:
    title = f"Group: {group.condition}".rstrip(": ")
    if group.result is None:
        report.add_html(paragraph(f"It failed. {group.message}"), title)
        return
    link = f'<p><a href="{quote(group.folder)}/report.html">Its full report</a></p>'
    add_group(report, group.result, title, link)


def _links(names: "pd.Series") -> list[Markup]:
    """Link each job's name, which may break at its underscores."""
    texts = (escape(name).replace("_", "_<wbr>") for name in names)
    return [
        Markup(f'<a href="{quote(n)}/report.html">{t}</a>')
        for n, t in zip(names, texts)
    ]
