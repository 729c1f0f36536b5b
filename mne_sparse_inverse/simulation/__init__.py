"""Scenes with known truth, and the metrics that compare an estimate with it."""

from ..heads.template import make_template_info
from .metrics import (
    dle,
    localization_error,
    orientation_error,
    ospa,
    roc_area,
    spatial_dispersion,
)
from .scenes import Scene, simulate_scene

__all__ = [
    "Scene",
    "dle",
    "localization_error",
    "make_template_info",
    "orientation_error",
    "ospa",
    "roc_area",
    "simulate_scene",
    "spatial_dispersion",
]
