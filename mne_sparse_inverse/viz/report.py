"""The HTML report of one recording."""

from base64 import b64encode
from collections.abc import Iterator
from html import escape
from io import BytesIO
from typing import TYPE_CHECKING

import mne
import numpy as np

from .cortex import draw_patches
from .fields import draw_fit, draw_mean_maps
from .group import draw_group
from .html import code, facts_html, notes_html, paragraph, sources_html, table_html
from .overview import draw_whitening
from .prose import methods_paragraph
from .recording import draw_recording
from .score_maps import draw_score_map
from .sources import draw_places, draw_sensors
from .tracking import draw_tracks

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from ..results.anatomy import Anatomy
    from ..results.record import Record

MAX_FITS, MAX_CUTS = 10, 3  # figures of each kind; cost limits
PLACES = "Lines show orientations at the peak, and shaded ellipses the 95% regions."
CUT = " An open circle lies off the slice."
SENSORS = (
    "Electrodes should lie on the scalp, and MEG sensors evenly around it. A gap on "
    "one side, or a sensor in the brain, means a wrong coregistration."
)
MAPS = (
    "The people's mean field at each source's peak, the mean of their fits, and what "
    "is left. Each column has one scale."
)
FRAMES = (
    "MNI152 is the space of papers and atlases, and MNI305 that of fsaverage. A "
    "region's percentage is the share of the source's uncertainty that lies in it."
)
PATTERNS = "For a band, the measured field is the pattern that goes with the change."
FITS = (
    "The fit at the peak (peak_gof) is the share of the sensors' variance that all the "
    "sources explain when this one is strongest. The whitened figure (gof) covers the "
    "whole window and includes the noise, so it is low even for a good fit of a brief "
    "or weak response."
)
FILES = (
    "Recording",
    "Control",
    "Marks",
    "Delay",
    "Trials left out",
    "Forward",
    "Noise covariance",
    "ICA",
    "Coregistration",
    "BEM",
    "Command",
)
WHITENING = (
    "Noise alone has a power near 1. A baseline far from 1 means that the covariance "
    "or nave does not fit these data; one that served to estimate the noise lies "
    "under 1. A residual above the baseline holds activity that no source explains."
)


def make_report(
    record: "Record", anatomy: "Anatomy | None", table: "pd.DataFrame", summary: str
) -> "mne.Report":
    """Lay out a result, from its caveats to the paragraph for a paper."""
    report = mne.Report(title="Source localization", verbose="error")
    if record.notes:
        report.add_html(notes_html(record.notes), "Notes")
    is_band = "change_dB" in record.columns
    has_fit = len(table) > 0 and not is_band
    facts = {
        "Recording": code(record.about["Recording"])
        if "Recording" in record.about and not record.members
        else "",
        "Result": summary,
        "Condition": record.data.comment,
        "Subject": record.space.subject,
        "Converged": "" if record.converged else "no",
    }
    about = facts_html({name: text for name, text in facts.items() if text})
    legend = paragraph(FRAMES) * ("region" in table and len(table) > 0)
    legend += paragraph(FITS) * has_fit
    report.add_html(about + sources_html(table) + legend, "Sources")
    for title, figure, caption in _figures(record, anatomy):
        add_figure(report, figure, title, caption)
    add_methods(report, record)
    return report


def add_figure(
    report: "mne.Report", figure: "Figure", title: str, caption: str | None = None
) -> None:
    """Add a figure as a PNG of 256 colours, which takes a third of the room."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from PIL import Image

    canvas, file = FigureCanvasAgg(figure), BytesIO()
    canvas.draw()
    image = Image.fromarray(np.asarray(canvas.buffer_rgba())[..., :3])
    image.quantize(method=Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(
        file, "png"
    )
    source = f"data:image/png;base64,{b64encode(file.getvalue()).decode()}"
    html = (
        f'<img class="img-fluid d-block mx-auto" alt="{escape(title)}" src="{source}">'
    )
    report.add_html(
        html + (paragraph(caption) if caption else ""), title, tags="figure"
    )


def _figures(
    record: "Record", anatomy: "Anatomy | None"
) -> Iterator[tuple[str, "Figure", str | None]]:
    is_band, count = "change_dB" in record.columns, len(record.positions)
    is_timed = not is_band and "component" not in record.diagnostics
    if record.members:
        yield "The group's sources", draw_group(record, managed=False), PLACES
        power = np.abs(record.amplitudes) if count else record.data_power[None]
        times = record.data.times[np.unique(power.argmax(axis=1))]
        titles = [f"{1e3 * time:.0f} ms" for time in times]
        yield (
            "Maps",
            draw_mean_maps(record, record.mean_maps(times), titles, False),
            MAPS,
        )
        return
    for k in range(min(count, MAX_CUTS)):
        figure = draw_places(record, anatomy, k, managed=False)
        if not figure.axes[0].images:
            yield "Places", figure, PLACES
            break
        yield f"MRI through source {k + 1}", figure, PLACES + CUT * (count > 1)
    if is_timed:
        yield "Recording", draw_recording(record, managed=False), None
    for k in range(min(count, MAX_FITS)):
        caption = PATTERNS if is_band else None
        yield f"Source {k + 1}", draw_fit(record, k, managed=False), caption
    if not count and not is_band:
        yield "Field at the largest sample", draw_fit(record, None, managed=False), None
    if record.patches:
        yield "Patches", draw_patches(record, anatomy, managed=False), None
    if record.scores is not None:
        yield "Score map", draw_score_map(record, managed=False), None
    if record.tracks is not None:
        yield "Tracks", draw_tracks(record, managed=False), None
    yield "Sensors", draw_sensors(record, anatomy, managed=False), SENSORS
    if is_timed:
        yield "Whitening check", draw_whitening(record, managed=False), WHITENING


def add_methods(report: "mne.Report", record: "Record") -> None:
    """Add what it takes to describe the analysis, and to repeat it."""
    report.add_html(paragraph(methods_paragraph(record)), "Methods")
    add_inputs(report, record)


def add_inputs(report: "mne.Report", record: "Record") -> None:
    """Add the people, the files, the options and the versions."""
    if record.members:
        people = {
            "Name": record.diagnostics["people"],
            "Channels": [len(member.data.ch_names) for member in record.members],
            "Left out": [member.about.get("left out", "") for member in record.members],
            "Notes": [", ".join(member.notes) for member in record.members],
        }
        report.add_html(table_html(people, "msi-facts"), "People")
    if files := {
        name: code(record.about[name]) for name in FILES if name in record.about
    }:
        report.add_html(facts_html(files), "Inputs")
    values = record.options | {
        k: v for k, v in record.diagnostics.items() if k != "people"
    }
    # FIF stores times in single precision, which turns 0 into a few nanoseconds.
    values |= {key: round(values[key], 7) + 0 for key in ("tmin", "tmax")}
    html = facts_html(values)
    if record.given is not None:
        given = {name: values.pop(name) for name in record.given if name in values}
        html = (
            f"<h6>Set by you</h6>{facts_html(given) if given else paragraph('None.')}"
        )
        html += (
            f"<h6>Defaults, and values chosen from the data</h6>{facts_html(values)}"
        )
    report.add_html(html, "Options")
    if record.versions:
        report.add_html(facts_html(record.versions), "Versions")
