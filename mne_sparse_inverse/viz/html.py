"""Tables and notes as HTML. Every text from the user is escaped."""

import re
from html import escape
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    import pandas as pd

# Each heading, the columns under it, and how their values are written.
HEADINGS = {
    "Region": (("region",), "{}"),
    "Side": (("hemisphere",), "{}"),
    "MNI152 x, y, z (mm)": (
        ("mni152_x_mm", "mni152_y_mm", "mni152_z_mm"),
        "{:.0f}, {:.0f}, {:.0f}",
    ),
    "MNI305 x, y, z (mm)": (
        ("mni_x_mm", "mni_y_mm", "mni_z_mm"),
        "{:.0f}, {:.0f}, {:.0f}",
    ),
    "Head x, y, z (mm)": (("x_mm", "y_mm", "z_mm"), "{:.0f}, {:.0f}, {:.0f}"),
    "p": (("p_value",), "{:.1g}"),
    "Fit at peak (%)": (("peak_gof",), "{:.0f}"),
    "Mirrors source": (("pair",), "{:.0f}"),
    "People": (("n_people",), "{:.0f}"),
    "Replication": (("replication",), "{:.2f}"),
    "95% radius (mm)": (("confidence_radius_mm",), "{:.0f}"),
    "Area (cm²), 90% interval": (
        ("area_cm2", "area_low_cm2", "area_high_cm2"),
        "{:.1f} ({:.1f} to {:.1f})",
    ),
    "Change (dB)": (("change_dB",), "{:+.1f}"),
    "Amplitude (nAm)": (("amplitude_nAm",), "{:.1f}"),
    "Peak (ms)": (("peak_s",), "{:.1f}"),
    "Active (ms)": (("start_s", "stop_s"), "{:.1f} to {:.1f}"),
}
LEAST_P = 1e-6  # the model of the noise says nothing of rarer events
STYLE = """<style>
.msi-table {overflow-x: auto}
.msi-table th, .msi-table td {padding: .3em .5em; text-align: left; vertical-align: top}
.msi-table tbody tr {border-top: 1px solid #ccc}
.msi-numbers {font-size: .85em}
.msi-numbers td {white-space: nowrap}
.msi-numbers td:has(a) {white-space: normal; min-width: 9em}
.msi-facts td {overflow-wrap: break-word}
.msi-facts code {overflow-wrap: anywhere}
@media (max-width: 800px) {
  #toc {display: none}
  #content {width: 100%; margin-left: 0; padding: 0}
  .navbar-brand {font-size: 1em !important; white-space: normal}
}
</style>"""


def readable_cells(table: "pd.DataFrame") -> dict[str, list[str]]:
    """Write out the columns that hold anything, under headings with units."""
    cells = {}
    if "change_dB" in table and table["change_dB"].notna().all():  # a band has no peak
        table = table.drop(columns=["peak_s", "start_s", "peak_gof"], errors="ignore")
    if "region_probability" in table:
        odds = table["region_probability"].map(" ({:.0%})".format, na_action="ignore")
        table = table.assign(region=table["region"] + odds.fillna("").astype(str))
    for heading, (names, pattern) in HEADINGS.items():
        if set(names) <= set(table):
            values = (
                table[list(names)] * 1e3
                if names[0].endswith("_s")
                else table[list(names)]
            )
            texts = [
                ""
                if is_blank
                else f"< {LEAST_P:g}"
                if heading == "p" and row[0] < LEAST_P
                else pattern.format(*row)
                for row, is_blank in zip(values.to_numpy(), values.isna().any(axis=1))
            ]
            if any(texts):
                cells[heading] = texts
    return cells


def sources_html(table: "pd.DataFrame", **first: Any) -> str:
    """Lay sources out, after some first columns, or else their numbers."""
    if "mni_x_mm" in table and table["mni_x_mm"].notna().all():  # for room
        hidden = ["x_mm"] * bool(first or "n_people" in table)
        table = table.drop(columns=["hemisphere", *hidden], errors="ignore")
    first = first or {"Source": range(1, len(table) + 1)}
    if not len(table):
        return ""
    cells = readable_cells(table)
    if "Region" in cells:  # a runner-up gets a line of its own
        texts = (escape(text).replace(") or ", ")<br>or ") for text in cells["Region"])
        cells["Region"] = [Markup(text) for text in texts]
    return table_html(first | cells, "msi-numbers")


def notes_html(notes: dict[str, str]) -> str:
    """Lay out notes, with a line for each finding that a group's people share."""
    lines = {
        code: re.sub(r"; in (?=(all )?\d+ (of \d+ )?people)", ".<br>In ", escape(text))
        for code, text in notes.items()
    }
    return facts_html({code: Markup(text) for code, text in lines.items()})


class Markup(str):
    """Text that is HTML already."""


def table_html(columns: dict[str, Any], kind: str = "") -> str:
    """Lay out columns of equal length; a narrow screen scrolls them sideways."""
    head = "".join(f"<th>{escape(name)}</th>" for name in columns)
    rows = "".join(
        f"<tr>{''.join(f'<td>{_text(cell)}</td>' for cell in row)}</tr>"
        for row in zip(*columns.values())
    )
    table = f"<table><thead><tr>{head}</tr></thead><tbody>{rows}</tbody></table>"
    return f'{STYLE}<div class="msi-table {kind}">{table}</div>'


def facts_html(facts: dict[str, Any]) -> str:
    """Lay out names beside their values."""
    rows = "".join(
        f"<tr><th>{escape(name)}</th><td>{_text(value)}</td></tr>"
        for name, value in facts.items()
    )
    return f'{STYLE}<div class="msi-table msi-facts"><table>{rows}</table></div>'


def paragraph(text: str) -> str:
    """Return one paragraph."""
    return f"<p>{escape(text, quote=False)}</p>"


def code(text: str) -> Markup:
    """Return a path or a command, which may break anywhere."""
    return Markup(f"<code>{escape(text, quote=False)}</code>")


def _text(value: Any) -> str:
    if isinstance(value, np.ndarray) and value.dtype == bool:
        value = f"{value.sum()} of {value.size} points"
    if isinstance(value, float):
        value = "" if np.isnan(value) else f"{value:.4g}"
    return value if isinstance(value, Markup) else escape(str(value))
