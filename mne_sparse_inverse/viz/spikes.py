"""Spikes as a reader of EEG sees them: stacked traces, and a timeline."""

from typing import TYPE_CHECKING

import numpy as np

from .canvas import UNITS, color, new_figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from ..results.record import Record

TRACE = 0.2  # inches a channel
# The rows' distance is so many RMS of the background, or a third of the largest swing.
BACKGROUND, SWING = 4.0, 3.0


def draw_timeline(records: dict[str, "Record"]) -> "Figure":
    """Draw one tick a spike, and one row a type."""
    figure = new_figure(10, 0.75 + 0.35 * len(records), managed=False)
    axes = figure.subplots()
    events = [record.events or {} for record in records.values()]
    duration = float(events[0]["duration"])
    unit, size = (
        ("h", 3600) if duration > 7200 else ("min", 60) if duration > 900 else ("s", 1)
    )
    for k, each in enumerate(events):
        axes.vlines(each["onsets"] / size, k - 0.35, k + 0.35, color=color(k), lw=1)
    axes.set_yticks(
        range(len(records)), [name[:30] for name in records], parse_math=False
    )
    axes.set(xlim=(0, duration / size), ylim=(len(records) - 0.5, -0.5))
    axes.set_xlabel(f"Time in the recording ({unit})")
    axes.spines[["top", "right"]].set_visible(False)
    return figure


def draw_traces(record: "Record", is_bipolar: bool) -> "Figure":
    """Draw a type's average beside some single events, all on one scale."""
    assert record.events is not None
    events, names = record.events, record.data.ch_names
    rows, traces = events["referential"], events["traces"]
    kinds = np.array(record.data.get_channel_types())
    kind = kinds[rows[0]]
    if is_bipolar:
        first, second = events["bipolar"].T
        labels = [f"{names[a]} – {names[b]}" for a, b in zip(first, second)]
        traces = traces[:, first] - traces[:, second]
    else:
        reference = traces[:, kinds == kind].mean(axis=1, keepdims=True) * (
            kind == "eeg"
        )
        labels, traces = [names[row] for row in rows], traces[:, rows] - reference
    label, scale = UNITS[kind]
    traces = scale * (traces - np.median(traces, axis=2, keepdims=True))
    background, largest = np.median(traces[1:].std(axis=2)), np.abs(traces).max()
    spacing = _round_up(max(BACKGROUND * background, largest / SWING))
    sign = -1 if kind == "eeg" else 1  # negative is up, as clinicians read it
    figure = new_figure(10, height := 1.1 + TRACE * len(labels), managed=False)
    figure.set_layout_engine(None)  # which would take longer than the drawing
    left = min(0.02 + 0.0075 * max(map(len, labels)), 0.4)
    margins = {"left": left, "right": 0.99, "bottom": 0.55 / height, "wspace": 0.05}
    margins["top"] = 1 - 0.3 / height
    panels = figure.subplots(1, len(traces), squeeze=False, gridspec_kw=margins)[0]
    titles = [f"Average of {len(events['onsets'])}"]
    titles += [f"At {onset:.2f} s" for onset in events["shown"]]
    for k, (axes, values, title) in enumerate(zip(panels, traces, titles)):
        _stack(axes, events["times"], sign * values / spacing, 0.7 if k else 1.1)
        axes.set_title(title, size="medium", y=1)
        axes.set_yticks([])
    panels[0].set_yticks(
        -np.arange(len(labels)), labels, size="small", parse_math=False
    )
    unit = label[label.index("(") + 1 : -1]
    up = "; negative is up" * (sign < 0)
    figure.supxlabel(f"Time (s). Rows are {spacing:g} {unit} apart{up}", size="medium")
    return figure


def _stack(axes: "Axes", times: np.ndarray, values: np.ndarray, width: float) -> None:
    axes.plot(
        times,
        (values - np.arange(len(values))[:, None]).T,
        "0.1",
        lw=width,
        clip_on=False,
    )
    axes.axvline(0, color=color(0), lw=0.8, alpha=0.6, zorder=0)
    axes.set(xlim=times[[0, -1]], ylim=(-len(values) - 1, 2))
    axes.tick_params(labelsize="small", left=False)
    axes.spines[["top", "right", "left"]].set_visible(False)


def _round_up(size: float) -> float:
    """Return the next of 1, 2, 3, 5 or 7 times a power of ten."""
    steps = np.array([1, 2, 3, 5, 7, 10]) * 10 ** np.floor(np.log10(size or 1))
    return float(steps[steps >= size][0])
