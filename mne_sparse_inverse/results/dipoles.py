"""A result's sources as MNE dipoles."""

from typing import Any

import mne
import numpy as np
from scipy.special import ndtri

from .record import Record
from .table import CONFIDENCE


def make_dipoles(record: Record) -> list[mne.Dipole]:
    """Return one dipole a source, over the whole window."""
    times = record.data.times
    gof = goodness_of_fit(record.residual_power, record.data_power)
    places = np.repeat(record.positions[:, None], len(times), axis=1)
    if record.tracks is not None:
        places = np.where(np.isnan(record.tracks), places, record.tracks)
    axes = [
        record.turning.get(str(k), np.tile(axis, (len(times), 1)))
        for k, axis in enumerate(record.orientations)
    ]
    rank = sum(record.options["rank"].values())
    return [
        mne.Dipole(
            times.copy(),
            places[k],
            record.amplitudes[k],
            axes[k],
            gof,
            conf={
                name: np.full(len(times), limit)
                for name, limit in _limits(record, k).items()
            },
            khi2=rank * record.residual_power,
            nfree=np.full(len(times), rank),
        )
        for k in range(len(places))
    ]


def _limits(record: Record, k: int) -> dict[str, float]:
    """Return MNE's 95% limits: in depth, along the dipole, and across it."""
    if record.uncertainty is None:
        return {}
    outward = record.positions[k] - record.space.positions.mean(axis=0)
    axes = np.linalg.qr(np.c_[outward, record.orientations[k], np.eye(3)])[0].T
    covariance, limit = record.uncertainty[k], ndtri(0.975)
    depth, long, trans = limit * np.sqrt(np.vecdot(axes @ covariance, axes))
    moment = np.nan if record.noise_levels is None else limit * record.noise_levels[k]
    volume = 4 / 3 * np.pi * CONFIDENCE**3 * np.sqrt(np.linalg.det(covariance))
    return {
        "vol": volume,
        "depth": depth,
        "long": long,
        "trans": trans,
        "qlong": moment,
        "qtrans": moment,
    }


def goodness_of_fit(left: Any, total: Any) -> Any:
    """Return the explained share of an energy, in percent; 0 if there is none."""
    return 100 * np.where(total > 0, 1 - left / np.where(total > 0, total, 1), 0)
