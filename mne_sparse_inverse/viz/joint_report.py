"""The HTML report of many epochs or components, and a batch's shared parts."""

from collections import Counter
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import mne
import numpy as np

from .access import anatomy_of, record_of, table_of
from .clusters import draw_clusters
from .fields import draw_fit
from .group import draw_group
from .html import facts_html, notes_html, paragraph, sources_html
from .report import SENSORS, add_figure, add_methods
from .sources import draw_sensors

if TYPE_CHECKING:
    import pandas as pd

    from ..results.localization import Localization
    from ..results.record import Record

MAX_SHOWN = 100  # epochs or components that get a figure; a cost limit
PLACED = {"run": "Run", "onset_s": "Onset (s)"}
AXES = ["ori_x", "ori_y", "ori_z"]


def make_joint_report(
    results: dict[int, "Localization"],
    unit: str,
    table: "pd.DataFrame",
    clusters: "pd.DataFrame",
    subject: str | None = None,
    subjects_dir: Any = None,
) -> "mne.Report":
    """Lay out the results of many epochs or components, by their numbers."""
    report = mne.Report(title=f"Source localization by {unit}", verbose="error")
    records = {number: record_of(result) for number, result in results.items()}
    first, title = next(iter(records.values())), unit.capitalize()
    noted: dict[str, dict[int, str]] = {}
    for number, record in records.items():
        for code, text in record.notes.items():
            noted.setdefault(code, {})[number] = text
    if noted:
        notes = {
            code: _joint_note(texts, unit, len(records))
            for code, texts in noted.items()
        }
        report.add_html(facts_html(notes), "Notes")
    counts = sorted(
        Counter(len(record.positions) for record in records.values()).items()
    )
    spread = ", ".join(f"{n} with {count or 'none'}" for count, n in counts)
    report.add_html(
        paragraph(f"{len(table)} sources in {len(records)} {unit}s: {spread}.")
        + clusters_html(clusters, **_cluster_shapes(table, clusters)),
        "Clusters",
    )
    add_figure(report, draw_clusters(table, managed=False), "All sources")
    for label in clusters["cluster"] if unit == "epoch" else ():
        numbers = table.loc[table["cluster"] == label, unit].unique()
        _add_average(
            report, [records[number] for number in numbers], f"Cluster {label}"
        )
    columns = {title: table[unit]}
    columns |= {
        heading: table[name].map("{:.10g}".format)
        for name, heading in PLACED.items()
        if name in table
    }
    columns["Cluster"] = table["cluster"].replace(-1, "stray")
    columns["Orientation"] = [_direction(axis) for axis in table[AXES].to_numpy()]
    hidden = ["start_s"] + ["peak_s"] * (unit == "component")
    report.add_html(sources_html(table.drop(columns=hidden), **columns), "Sources")
    for number, record in list(records.items())[:MAX_SHOWN]:
        rows = table[table[unit] == number]
        figure = draw_fit(record, 0 if len(rows) else None, False, traces=True)
        add_figure(
            report, figure, f"{title} {number}{_when(record)}", _caption(record, rows)
        )
    anatomy = anatomy_of(next(iter(results.values())), subjects_dir, subject)
    add_figure(report, draw_sensors(first, anatomy, managed=False), "Sensors", SENSORS)
    add_methods(report, first)
    return report


def add_group(
    report: "mne.Report", result: "Localization", title: str, link: str
) -> None:
    """Add a group's table and figure to a batch's report."""
    table = sources_html(table_of(result)) + notes_html(result.notes)
    report.add_html(table + link, title)
    add_figure(
        report, draw_group(record_of(result), managed=False), f"{title} (figure)"
    )


def clusters_html(clusters: "pd.DataFrame", **more: Any) -> str:
    """Lay out the summary of each cluster."""
    if clusters.empty:
        return paragraph("The sources form no cluster.")
    first = {"Cluster": clusters["cluster"]}
    if clusters["condition"].any():
        first["Condition"] = clusters["condition"]
    shares = zip(clusters["n_subjects"], clusters["share"])
    first |= {
        "Sources": clusters["n_sources"],
        "Found in": [f"{n} ({share:.0%})" for n, share in shares],
    }
    return sources_html(clusters, **first, **more)


def _joint_note(texts: dict[int, str], unit: str, count: int) -> str:
    """List the results that have a note, and give its sentence for the first."""
    first, where = min(texts), ", ".join(map(str, texts))
    where = f"every {unit}" if len(texts) == count else f"{unit} {where}"
    example = "" if len(set(texts.values())) == 1 else f" In {first}, for example:"
    return f"In {where}.{example} {texts[first]}"


def _cluster_shapes(
    table: "pd.DataFrame", clusters: "pd.DataFrame"
) -> dict[str, list[str]]:
    """Return each cluster's RMS distance from its centre, and its mean orientation."""
    shapes: dict[str, list[str]] = {"Spread (mm)": [], "Mean orientation": []}
    for label in clusters["cluster"]:
        rows = table[table["cluster"] == label]
        variances = rows[["x_mm", "y_mm", "z_mm"]].var(ddof=0)
        shapes["Spread (mm)"].append(f"{np.sqrt(variances.sum()):.0f}")
        # The principal axis, since an orientation and its opposite make the same map.
        axes = rows[AXES].to_numpy()
        axis = np.linalg.svd(axes, full_matrices=False)[2][0]
        shapes["Mean orientation"].append(
            _direction(axis * np.copysign(1, np.sum(axes @ axis)))
        )
    return shapes


def _add_average(report: "mne.Report", records: list["Record"], name: str) -> None:
    """Show the average of some epochs beside the average of their fits."""
    first, data = records[0], records[0].data.copy()
    data.data = np.mean([record.data.data for record in records], axis=0)
    residual = np.mean([record.residual for record in records], axis=0)
    values = [record.whole.values for record in records if record.whole]
    whole = first.whole and replace(first.whole, values=np.mean(values, axis=0))
    power = np.mean(
        [record.data_power - record.residual_power for record in records], axis=0
    )
    average = replace(
        first, data=data, residual=residual, whole=whole, data_power=power
    )
    kinds, peak = np.array(data.get_channel_types()), np.abs(power).argmax()
    left, whole_energy = (
        (kinds == np.unique(kinds)[:, None]) @ v[:, peak] ** 2
        for v in (residual, data.data)
    )
    fit = 100 * (1 - np.mean(left / whole_energy))
    caption = (
        f"The average of its {len(records)} epochs. The average of their fits explains "
        f"{fit:.0f}% of the sensors' variance at the peak."
    )
    add_figure(
        report, draw_fit(average, None, False, traces=True), f"{name}: average", caption
    )


def _direction(axis: np.ndarray) -> str:
    return "{:.1f}, {:.1f}, {:.1f}".format(*axis.round(1) + 0)


def _when(record: "Record") -> str:
    about = record.about
    run = f" of run {about['run']}" if "run" in about else ""
    return f", at {about['onset_s']} s{run}" if "onset_s" in about else ""


def _caption(record: "Record", rows: "pd.DataFrame") -> str:
    if rows.empty:
        return " ".join(
            record.notes.get(code, "") for code in ("empty", "artefact", "sensors")
        )
    texts = []
    for k, row in enumerate(rows.to_dict("records"), 1):
        place = row.get("region") or "{x_mm:.0f}, {y_mm:.0f}, {z_mm:.0f} mm".format(
            **row
        )
        axis = _direction(np.array([row[name] for name in AXES]))
        texts.append(
            f"Source {k}: {place}; {row['amplitude_nAm']:.0f} nAm along {axis}; "
            f"{row['peak_gof']:.0f}% fit at its peak."
        )
    return " ".join(texts)
