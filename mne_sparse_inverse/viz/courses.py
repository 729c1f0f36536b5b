"""The sources' time courses over the whole epoch, and a rhythm's spectra."""

from typing import TYPE_CHECKING

import numpy as np

from .canvas import color, time_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ..results.record import Record


def draw_course(axes: "Axes", record: "Record", source: int, peak: int) -> None:
    """Draw one source's moment, with the window marked and any conditions beside it."""
    window, whole = record.data.times * 1e3, record.whole
    if whole is not None and len(whole.times) > len(window):
        axes.axvspan(*window[[0, -1]], color=color(1), alpha=0.12, lw=0)
        if str(source) not in record.turning:  # whose length has no sign
            course = record.filters[source] @ whole.values
            axes.plot(whole.times * 1e3, course * 1e9, color=color(source), lw=1)
        for style, (name, courses) in zip(("--", ":"), record.conditions):
            label = name.replace("$", r"\$")[:24]
            axes.plot(
                whole.times * 1e3,
                courses[source] * 1e9,
                style,
                color="0.25",
                lw=1,
                label=f" {label}",
            )
        if record.conditions:
            axes.legend(frameon=False, fontsize="x-small", handlelength=1.5)
    axes.plot(window, record.amplitudes[source] * 1e9, color=color(source), lw=2)
    axes.axvline(window[peak], color="0.4", lw=0.8, ls=":")
    axes.axhline(0, color="0.7", lw=0.6, zorder=0)
    title = f"Peak at {window[peak]:,.1f} ms"
    if record.noise_levels is not None:
        bound = 1.96e9 * record.noise_levels[source]
        axes.axhspan(
            -bound * (str(source) not in record.turning), bound, color="0.88", zorder=0
        )
        title += "; grey: noise"
    axes.set_title(title, pad=2, size="medium")
    axes.locator_params("x", nbins=4)
    time_axes(axes, "Moment (nA·m)")


def draw_spectrum(axes: "Axes", record: "Record", source: int) -> None:
    """Draw one source's spectrum beside that of its control, with the band marked."""
    axes.axvspan(
        record.options["fmin"], record.options["fmax"], color=color(1), alpha=0.15
    )
    for shade, (name, frequencies, densities) in zip(
        (color(source), "0.35"), record.spectra
    ):
        axes.semilogy(
            frequencies, np.sqrt(densities[source]) * 1e9, color=shade, label=name
        )
    axes.legend(frameon=False, fontsize="small")
    axes.set_title(
        f"{record.columns['change_dB'][source]:+.1f} dB in the band",
        pad=2,
        size="medium",
    )
    axes.set(xlabel="Frequency (Hz)", ylabel="nA·m/√Hz")
    axes.margins(x=0)
    axes.spines[["top", "right"]].set_visible(False)
