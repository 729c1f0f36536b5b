"""Figures that need no screen and no 3-D library."""

from .clusters import plot_clusters
from .cortex import plot_patches
from .fields import plot_fit
from .overview import plot_whitening
from .recording import plot_recording
from .score_maps import plot_comparison, plot_score_map
from .sources import plot_sensors, plot_sources
from .tracking import plot_tracks

__all__ = [
    "plot_clusters",
    "plot_comparison",
    "plot_fit",
    "plot_patches",
    "plot_recording",
    "plot_score_map",
    "plot_sensors",
    "plot_sources",
    "plot_tracks",
    "plot_whitening",
]
