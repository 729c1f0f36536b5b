"""One row a source."""

from os import PathLike
from typing import TYPE_CHECKING, Any

import mne
import numpy as np
from mne.transforms import apply_trans
from scipy.special import chdtri

from ..fsaverage import TO_MNI152
from .anatomy import UNKNOWN, Anatomy
from .atlases import Lut
from .goodness import sensor_gof
from .labels import AREA_COLUMNS
from .record import Record

if TYPE_CHECKING:
    import pandas as pd

MORE = (*AREA_COLUMNS, "change_dB")  # the columns of some results alone
LATER = ("onset_s", "run", "n_people")  # likewise, after peak_gof
CLOSE = 0.5  # of a region's probability: another with as much is printed beside it
CONFIDENCE = float(np.sqrt(chdtri(3, 0.05)))  # standard deviations that hold 95% in 3-D


def source_table(
    record: Record,
    anatomy: Anatomy | None,
    atlas: str | PathLike | None = None,
    lut: Lut = None,
    is_asked: bool = True,
) -> "pd.DataFrame":
    """Tabulate the sources, with their place in the anatomy if there is one.

    Programs count on the order of the columns, so an anatomy that was not asked for
    comes last.
    """
    import pandas as pd

    sizes = np.abs(record.amplitudes)
    columns: dict[str, Any] = {
        **_triple("{}_mm", record.positions * 1e3),
        "peak_s": record.data.times[sizes.argmax(axis=1)],
        "amplitude_nAm": sizes.max(axis=1) * 1e9,
        **_triple("ori_{}", record.orientations),
    }
    if record.uncertainty is not None:
        longest = np.linalg.eigvalsh(record.uncertainty)[:, -1]
        columns["confidence_radius_mm"] = CONFIDENCE * np.sqrt(longest) * 1e3
    placed = {}
    if anatomy is not None:
        mri = apply_trans(record.space.head_to_mri, record.positions)
        placed = _anatomical_columns(anatomy, mri, atlas, lut)
    columns |= placed if is_asked else {}
    columns["p_value"] = record.p_values
    columns["start_s"], columns["stop_s"] = record.spans.T
    more = {name: record.columns[name] for name in MORE if name in record.columns}
    more["peak_gof"] = peak_gofs(record)
    more |= {name: record.columns[name] for name in LATER if name in record.columns}
    partners = np.full(len(sizes), -1) if record.partners is None else record.partners
    more["pair"] = np.where(partners < 0, np.nan, partners + 1)
    more["p_method"] = pd.Series([record.p_method] * len(sizes), dtype=object)
    more |= {} if is_asked else placed
    if anatomy is not None:
        mni = np.transpose([placed[f"mni_{axis}_mm"] for axis in "xyz"]) / 1e3
        more |= _triple("mni152_{}_mm", 1e3 * apply_trans(TO_MNI152, mni))
        shares = _region_shares(record, anatomy, placed["region"], atlas, lut)
        more["region_probability"] = np.array(
            [s.get(n, 0) if s else np.nan for s, n in zip(shares, placed["region"])],
            float,
        )
    if record.members:
        more["replication"] = record.columns.get(
            "replication", np.full(len(sizes), np.nan)
        )
    return pd.DataFrame(columns | more)


def described_table(record: Record, anatomy: Anatomy | None) -> "pd.DataFrame":
    """Return the table for readers: each region with its probability and any rival."""
    table = source_table(record, anatomy)
    if anatomy is None:
        return table
    shares = _region_shares(record, anatomy, list(table["region"]), None, None)
    table["region"] = list(map(_with_odds, table["region"], shares))
    return table.drop(columns="region_probability")


def _with_odds(region: str, shares: dict[str, float]) -> str:
    if not shares:
        return region
    odds = {region: shares.get(region, 0)}
    rivals = [name for name in shares if name not in (region, UNKNOWN)]
    if rivals and shares[rivals[0]] >= CLOSE * odds[region]:
        odds[rivals[0]] = shares[rivals[0]]
    ranked = sorted(odds.items(), key=lambda item: -item[1])
    return " or ".join(f"{name} ({share:.0%})" for name, share in ranked)


def _region_shares(
    record: Record,
    anatomy: Anatomy,
    regions: list[str],
    atlas: str | PathLike | None,
    lut: Lut,
) -> list[dict[str, float]]:
    """Return each source's shares; none without an uncertainty or an atlas."""
    if record.uncertainty is None or not any(regions):
        return [{} for _ in regions]
    to_mri = record.space.head_to_mri
    spreads = to_mri[:3, :3] @ record.uncertainty @ to_mri[:3, :3].T
    places = apply_trans(to_mri, record.positions)
    return anatomy.region_shares(places, np.nan_to_num(spreads), atlas, lut)


def peak_gofs(record: Record) -> np.ndarray:
    """Return the fit on the sensors at each source's peak; in a group, the mean."""
    peaks = record.data.times[np.abs(record.amplitudes).argmax(axis=1)]
    fits = [
        np.interp(peaks, person.data.times, sensor_gof(person.data, person.residual))
        for person in record.members or [record]
    ]
    return np.maximum(np.mean(fits, axis=0), 0)  # a fit that is worse than none


def _anatomical_columns(
    anatomy: Anatomy, mri: np.ndarray, atlas: str | PathLike | None, lut: Lut
) -> dict[str, Any]:
    """Fill what the subject's files allow, and name the file for the rest."""
    mni, regions = np.full_like(mri, np.nan), [""] * len(mri)
    try:
        mni = apply_trans(anatomy.to_mni(), mri)
    except FileNotFoundError as error:
        mne.utils.warn(f"No MNI coordinates: {error}")
    try:
        regions = anatomy.regions(mri, atlas, lut)
    except FileNotFoundError as error:
        if atlas is not None or lut is not None:
            raise
        mne.utils.warn(f"No region names: {error}")
    sideways = np.where(np.isnan(mni[:, 0]), mri[:, 0], mni[:, 0])
    return {
        **_triple("mri_{}_mm", mri * 1e3),
        **_triple("mni_{}_mm", mni * 1e3),
        "hemisphere": [_side(region, x) for region, x in zip(regions, sideways)],
        "region": regions,
    }


def _side(region: str, x: float) -> str:
    """Trust the region's name, since the midline is no plane."""
    if region.startswith(("ctx-lh", "ctx_lh", "Left")) or region.endswith("_L"):
        return "left"
    is_right = region.startswith(("ctx-rh", "ctx_rh", "Right")) or region.endswith("_R")
    return "right" if is_right or x > 0 else "left"


def _triple(pattern: str, vectors: np.ndarray) -> dict[str, np.ndarray]:
    return {pattern.format(axis): values for axis, values in zip("xyz", vectors.T)}
