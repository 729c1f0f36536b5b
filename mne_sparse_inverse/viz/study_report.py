"""The HTML report of a study."""

from html import escape
from typing import TYPE_CHECKING

import mne

from .fields import draw_mean_maps
from .html import notes_html, paragraph, sources_html, table_html
from .prose import span_text
from .report import FRAMES, add_figure, add_inputs
from .study import draw_study
from .study_prose import effect_title, results_paragraphs, study_methods

if TYPE_CHECKING:
    import pandas as pd

    from ..results.comparisons import Comparison
    from ..results.study_record import StudyRecord

FIGURE = (
    "Each source with its orientation and its 95% region, beside its mean waveforms "
    "with their 95% intervals over people. The legend gives the number of people."
)
BARS = " Bars mark the spans with p ≤ 0.05, corrected over sources and times."
SOURCES = (
    "The p-value tests the mean over people and conditions. Replication is the share "
    "of random halves of the people that have a source within 25 mm."
)
INFLATED = (
    "A span is chosen because its effect is large, which inflates that effect. For its "
    "size, measure the waveforms in a window that you chose beforehand. A source with "
    "no significant span shows its best sample. The p-values allow for that choice and "
    "the intervals do not, so an interval can exclude zero where there is no effect."
)
MAPS = (
    "Each component's field, as a mean over all averages after they were turned to one "
    "polarity; the same mean of the fits; and what is left. Each column has one scale."
)
HIDDEN = ["x_mm", "hemisphere", "peak_s", "amplitude_nAm", "peak_gof", "n_people"]


def make_study_report(
    study: "StudyRecord", table: "pd.DataFrame", tests: list["Comparison"]
) -> "mne.Report":
    """Lay a study out in the order of a paper."""
    report, record = (
        mne.Report(title="A study's sources", verbose="error"),
        study.sources,
    )
    tests = tests if len(table) else []
    columns = list(dict.fromkeys(t.between.column for t in tests if t.between.column))
    for k, column in enumerate(columns or [None]):
        shown = [test for test in tests if test.between.column in (None, column)]
        caption = (FIGURE + BARS * bool(shown)) * bool(len(table))
        title = "Sources and waveforms" + f" ({k + 1})" * (len(columns) > 1)
        add_figure(report, draw_study(study, table, shown, False), title, caption)
    if len(table):
        html = sources_html(table.drop(columns=HIDDEN))
        report.add_html(html + paragraph(f"{FRAMES} {SOURCES}"), "Sources")
    if record.notes:
        report.add_html(notes_html(record.notes), "Notes")
    if tests:
        html = "".join(map(_effects_html, tests))
        report.add_html(html + paragraph(INFLATED), "Effects")
    results = results_paragraphs(study, table, tests)
    report.add_html("".join(map(paragraph, results)), "Results (a draft)")
    report.add_html(paragraph(study_methods(study, tests)), "Methods (a draft)")
    if len(study.components):
        titles = [span_text(*ends) for ends in study.components]
        figure = draw_mean_maps(record, study.maps, titles, managed=False)
        add_figure(report, figure, "Measured and modelled maps", MAPS)
    add_inputs(report, record)
    return report


def _effects_html(test: "Comparison") -> str:
    rows, title = test.table, effect_title(test).rstrip(",")
    interval = "{effect_nAm:.1f} ({low_nAm:.1f} to {high_nAm:.1f})"
    columns = {
        "Source": rows["source"],
        "Span": list(map(span_text, rows["start_s"], rows["stop_s"])),
        "Groups": rows["groups"],
        "Effect (nAm), 95% interval": list(
            map(interval.format_map, rows.to_dict("records"))
        ),
        "r" if test.between.is_slope else "Hedges' g": rows["effect_size"].map(
            "{:.2f}".format
        ),
        "p": rows["p_value"].map("{:.2g}".format),
        "Significant": [
            "yes" if k in test.significant.index else "no" for k in rows.index
        ],
    }
    if len(test.between.pairs) < 2:
        del columns["Groups"]
    heading = f'<h6 class="mt-3">{escape(title[0].upper() + title[1:])}</h6>'
    caveats = "".join(map(paragraph, test.caveats))
    return heading + table_html(columns, "msi-numbers") + caveats
