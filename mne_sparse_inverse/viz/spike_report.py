"""The HTML report of a recording's spikes, for someone who reads EEG."""

from html import escape
from typing import TYPE_CHECKING, Any

import mne

from .access import anatomy_of, ends_of, record_of, table_of
from .fields import draw_fit
from .html import code, facts_html, notes_html, paragraph, sources_html
from .prose import methods_paragraph
from .report import FILES, FRAMES, SENSORS, add_figure, add_inputs
from .sources import draw_places, draw_sensors
from .spikes import draw_timeline, draw_traces

if TYPE_CHECKING:
    from ..results.localization import Localization
    from ..results.record import Record

CAUTION = (
    "These are candidates for an expert to review. Normal sharp waves and artefacts "
    "may be marked, and spikes may be missed. This is research software, and no "
    "medical device."
)
SINGLES = "Beside the average are its largest event, a middling one and a small one."
ENDS = (
    "One dipole at half the rise (1), and one at the peak (2). A spike spreads, so the "
    "earlier place is nearer to its origin, and the later one is less noisy. A dipole "
    "lies deeper than the wide patch of cortex that it stands for."
)
HIDDEN = ["peak_s", "start_s", "x_mm"]


def make_spike_report(
    types: dict[str, "Localization"],
    summary: str,
    about: dict[str, str],
    subject: str | None = None,
    subjects_dir: Any = None,
) -> "mne.Report":
    """Lay out all types together, and then each one."""
    import pandas as pd

    report = mne.Report(title="Spikes", verbose="error")
    html = f"<p><strong>{CAUTION}</strong></p>" + paragraph(summary)
    records = {name: record_of(result) for name, result in types.items()}
    if not types:
        report.add_html(html, "Summary")
        files = {name: code(about[name]) for name in FILES if name in about}
        report.add_html(facts_html(files), "Inputs")
        return report
    tables = [table_of(result, subjects_dir, subject) for result in types.values()]
    owners = [
        record for record, table in zip(records.values(), tables) for _ in table.index
    ]
    table = pd.concat(tables).drop(columns=HIDDEN[: 2 + ("region" in tables[0])])
    html += sources_html(
        table,
        Type=[record.data.comment for record in owners],
        Count=[len(_events(record)["onsets"]) for record in owners],
        **{"Per minute": [f"{_rate(record):.3g}" for record in owners]},
    )
    report.add_html(html + paragraph(FRAMES) * ("region" in table), "Summary")
    add_figure(report, draw_timeline(records), "Timeline")
    for k, result in enumerate(types.values(), 1):
        _add_type(report, result, f"Type {k}", subject, subjects_dir)
    first = next(iter(types.values()))
    record, anatomy = record_of(first), anatomy_of(first, subjects_dir, subject)
    add_figure(report, draw_sensors(record, anatomy, False), "Sensors", SENSORS)
    report.add_html(paragraph(methods_paragraph(record, _methods(record))), "Methods")
    add_inputs(report, record)
    return report


def _add_type(
    report: "mne.Report",
    result: "Localization",
    title: str,
    subject: str | None,
    subjects_dir: Any,
) -> None:
    record, ends = record_of(result), ends_of(result)
    events = _events(record)
    count = f"{len(events['onsets'])} events, {_rate(record):.3g} a minute"
    heading = f"<h6>{escape(record.data.comment)}: {count}</h6>"
    report.add_html(heading + notes_html(record.notes), title)
    if len(events["bipolar"]):
        add_figure(
            report, draw_traces(record, True), f"{title}: bipolar montage", SINGLES
        )
    name = "average montage" if len(events["bipolar"]) else "traces"
    add_figure(report, draw_traces(record, False), f"{title}: {name}")
    source = 0 if len(record.positions) else None
    add_figure(report, draw_fit(record, source, False, traces=True), f"{title}: map")
    anatomy = anatomy_of(result, subjects_dir, subject)
    figure = draw_places(record_of(ends), anatomy, 0, managed=False)
    add_figure(report, figure, f"{title}: source", ENDS)
    table = table_of(ends, subjects_dir, subject).assign(peak_gof=events["end_fits"])
    times = [f"{1e3 * time:.0f}" for time in events["end_times"].round(6) + 0]
    html = sources_html(
        table.drop(columns=["peak_s", "amplitude_nAm"]),
        Dipole=["1: half rise", "2: peak"],
        **{"Time (ms)": times},
    )
    report.add_html(html, f"{title}: half rise and peak")


def _events(record: "Record") -> dict:
    assert record.events is not None
    return record.events


def _rate(record: "Record") -> float:
    """Return the events a minute, over the time that is not annotated bad."""
    return 60 * len(_events(record)["onsets"]) / float(_events(record)["clear"])


def _methods(record: "Record") -> list[str]:
    found = (
        "Sharp transients were found as peaks of whitened power, clustered by their "
        "shapes, and sought again with a filter matched to each cluster's average."
    )
    is_found = record.about.get("marks") == "found automatically"
    return [
        found if is_found else "The spikes' marks were given.",
        f"Each type's events were filtered to {record.about.get('band')}, aligned by "
        "cross-correlation and averaged. Sources were fitted to the average, by "
        "default from half its rise to its peak, with the recording's background as "
        "the noise. They were not tested, since the events were chosen for their size.",
    ]
