"""The error of each sensor's gain and place, as noise in proportion to the signal.

Whitening magnifies the directions that hold little noise, and with them an error
of a few per cent, until it is a fifth of a strong source. Counted as noise before
whitening, it keeps its true size.
"""

from dataclasses import replace

import numpy as np
from scipy.special import chdtri

from ...noise.algebra import compress, project, spectrum
from ...noise.estimation import Noise
from .activity import Activity

LARGEST_GAIN_ERROR = 0.1  # of a sensor's signal; a channel far beyond it is bad
FALSE_ALARM = 1e-3  # of finding an error where there is none
# Unwhitened noise fills about three dimensions. In 97% of maps its energy stays under
# this many times its mean.
SMOOTH_NOISE = 3.0


def sensor_power(fields: np.ndarray, noise: Noise) -> np.ndarray:
    """Return the energy of whitened columns at each sensor, averaged by type."""
    power = np.sum((noise.whitening.colorer @ fields) ** 2, axis=1)
    for modality in noise.whitening.modalities:
        power[modality.rows] = modality.type_means(power[modality.rows])
    return power


def estimate_sensor_error(activity: Activity, noise: Noise) -> float:
    """Measure the relative error in the directions that no dipole reaches."""
    span = activity.active_span
    rows = project(span, activity.probes.unreached.T).T
    if not span.size or not len(rows):
        return 0.0
    course = np.linalg.svd(span.T @ activity.columns, full_matrices=False)[2][0]
    field = activity.columns @ course
    cosines = activity.support.cosines(course[None], activity.white.shape[1])[0]
    spectra = activity.spectra
    level = (
        cosines**2 @ (spectra.overall / spectra.divisor) * np.mean(np.sum(rows**2, 1))
    )
    seen = np.sum((rows @ field) ** 2)
    if seen <= level * chdtri(len(rows), FALSE_ALARM):
        return 0.0
    passed = np.sum((rows @ noise.whitening.whitener) ** 2, axis=0)
    expected = passed @ sensor_power(field[:, None], noise)
    return float(
        min(np.sqrt((seen - level * len(rows)) / expected), LARGEST_GAIN_ERROR)
    )


def sensor_metric(
    activity: Activity, noise: Noise, fields: np.ndarray
) -> np.ndarray | None:
    """Return a step toward the sensors' own metric, if a whitened fit misses the map.

    Such a fit follows fine detail. Where that is wrong, it gets the size of the
    response wrong too. What it misses on the sensors is then counted as their noise.
    """
    span, strongest = np.linalg.qr(fields.T)[0], activity.signal.fields[:, :1]
    missed, expected = (
        sensor_power(columns, noise)
        for columns in (project(span, strongest), np.eye(len(strongest)))
    )
    excess = np.maximum(missed - SMOOTH_NOISE * expected, 0)
    return with_loading(noise, excess)[1] if excess.any() else None


def with_sensor_error(
    activity: Activity, noise: Noise, size: float
) -> tuple[Noise, np.ndarray]:
    """Whiten noise and error together; also return the step from the old whitener."""
    spectra, span = activity.measured, activity.active_span
    white = activity.white * np.sqrt(activity.spectra.divisor / spectra.divisor)
    signal = compress(span @ (span.T @ activity.support.columns(white)))
    noise, step = with_loading(noise, size**2 * sensor_power(signal, noise))
    identity = np.eye(len(step))
    covariances = step @ (spectra.covariances - identity) @ step + identity
    spectra = replace(spectra, covariances=covariances)
    return replace(
        noise, spectra=spectra, sensor_error=size, loading=identity - step @ step
    ), step


def with_loading(noise: Noise, variances: np.ndarray) -> tuple[Noise, np.ndarray]:
    """Whiten anew with more variance at each sensor; also return that step."""
    old = noise.whitening
    power, axes = spectrum(old.whitener * variances @ old.whitener.T)
    kept = 1 / np.sqrt(1 + np.maximum(power, 0))
    step = axes * kept @ axes.T
    whitening = replace(
        old, whitener=step @ old.whitener, colorer=old.colorer @ (axes / kept @ axes.T)
    )
    baseline = None if noise.baseline is None else step @ noise.baseline
    return replace(noise, whitening=whitening, baseline=baseline), step
