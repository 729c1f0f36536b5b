"""Figures that need no screen and no 3-D library."""

from .maps import plot_comparison, plot_score_map
from .tracking import plot_tracks

__all__ = ["plot_comparison", "plot_score_map", "plot_tracks"]
