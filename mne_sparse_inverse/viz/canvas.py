"""The look that all figures share."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# The palette of Okabe and Ito, which colour-blind readers can tell apart.
COLORS = ("#D55E00", "#0072B2", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")


def color(source: int) -> str:
    """Return the colour of a source."""
    return COLORS[source % len(COLORS)]


def line_style(source: int) -> str:
    """Return a style that differs once the colours repeat."""
    return ("-", "--", ":")[source // len(COLORS) % 3]


def new_figure(width: float, height: float, managed: bool = True) -> "Figure":
    """Make a figure of a size in inches; pyplot knows only a managed one."""
    if managed:
        from matplotlib.pyplot import figure

        return figure(figsize=(width, height), layout="constrained")
    from matplotlib.figure import Figure

    return Figure((width, height), layout="constrained")


def finish(figure: "Figure", show: bool) -> "Figure":
    """Show a figure if asked to, and if there is a screen."""
    if show and figure.canvas.required_interactive_framework:
        from matplotlib import pyplot

        pyplot.show()
    return figure


def time_axes(axes: "Axes", ylabel: str) -> None:
    """Label a plot against time."""
    axes.set(xlabel="Time (ms)", ylabel=ylabel)
    axes.margins(x=0)
    axes.spines[["top", "right"]].set_visible(False)
