"""Dipoles in a sphere, under white noise: the setting of four of the papers."""

from functools import cache

import mne
import numpy as np

import mne_sparse_inverse as msi

from ..heads import cached, discrete

CENTRE = np.array([0.0, 0.015, 0.045])  # m: the middle of the template's brain
SPHERE = mne.make_sphere_model(CENTRE, None, verbose="error")


@cache
def sensors(system: str) -> mne.Info:
    """Return "neuromag", "ctf151", "ctf275" or "magnetometers", at 1 kHz."""
    is_mag = system == "magnetometers"
    info = msi.simulation.make_template_info("neuromag" if is_mag else system)
    blank = mne.EvokedArray(np.zeros((info["nchan"], 8)), info)
    return blank.pick("mag" if is_mag else "meg").resample(1000).info


def forward_at(system: str, positions: np.ndarray) -> mne.Forward:
    """Compute the forward of given points."""
    return mne.make_forward_solution(sensors(system), None, discrete(positions), SPHERE)


def grid(system: str, step: float, radius: float, lowest: float) -> mne.Forward:
    """Return the forward of a lattice in a ball, cut off below; all in mm."""
    axis = np.arange(-(radius // step), radius // step + 1) * step
    offsets = np.stack(np.meshgrid(axis, axis, axis), axis=-1).reshape(-1, 3)
    distances = np.linalg.norm(offsets, axis=1)
    inside = (distances > 0) & (distances <= radius) & (offsets[:, 2] >= lowest)
    name = f"{system}-{step}-{radius}-{lowest}"
    return cached(name, lambda: forward_at(system, CENTRE + offsets[inside] / 1e3))


def fields(system: str, positions: np.ndarray, axes: np.ndarray) -> np.ndarray:
    """Return the exact fields, (n_channels, n_sources), of unit dipoles."""
    gain = forward_at(system, np.array(positions))["sol"]["data"]
    return np.einsum("cki,ki->ck", gain.reshape(len(gain), -1, 3), np.array(axes))


def draw_position(
    rng: np.random.Generator, nearest: float, farthest: float
) -> np.ndarray:
    """Draw a place uniformly in the upper half of a shell, given in metres."""
    direction = rng.standard_normal(3)
    direction[2] = abs(direction[2])
    radius = np.cbrt(rng.uniform(nearest**3, farthest**3))
    return CENTRE + radius * direction / np.linalg.norm(direction)


def tangent(position: np.ndarray, angle: float) -> np.ndarray:
    """Return the direction at an angle from φ towards θ."""
    x, y, _ = radius = (position - CENTRE).round(6) + 0.0
    along_phi = np.array([-np.sin(np.arctan2(y, x)), np.cos(np.arctan2(y, x)), 0])
    along_theta = np.cross(along_phi, radius / np.linalg.norm(radius))
    return np.cos(angle) * along_phi + np.sin(angle) * along_theta


def record(
    info: mne.Info,
    signal: np.ndarray,
    sizes: np.ndarray | float,
    rng: np.random.Generator,
) -> tuple[mne.Evoked, mne.Covariance]:
    """Add white noise of the given sizes, and return its true covariance."""
    sizes = np.broadcast_to(sizes, len(signal))
    data = signal + sizes[:, None] * rng.standard_normal(signal.shape)
    noise_cov = mne.Covariance(sizes**2, info.ch_names, [], [], 0)
    return mne.EvokedArray(data, info), noise_cov


def relative_noise(info: mne.Info, signal: np.ndarray, snr: float) -> np.ndarray:
    """Return each channel's noise for a ratio of powers, with MNE's mix of types."""
    sizes = np.sqrt(mne.make_ad_hoc_cov(info)["data"])
    return sizes * np.sqrt(np.mean((signal / sizes[:, None]) ** 2) / snr)
