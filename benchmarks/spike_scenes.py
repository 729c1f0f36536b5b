"""An unmarked clinical EEG: spikes of large patches in two minutes of real EEG."""

from dataclasses import dataclass
from functools import cache

import mne
import numpy as np
from mne.transforms import apply_trans

import mne_sparse_inverse as msi

from .generators import (
    N_CAPS,
    SCATTER,
    SKULLS,
    patch_of,
    stored,
    summed_fields,
    whole_cortex,
)
from .heads import cached, cap_info
from .ongoing import FIRST_SEED, bridged, read_run

ELECTRODES = "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2"
FOCI = ((58, -12, -18), (45, 30, 25), (52, -15, 45), (38, -78, 15))  # MNI, mm
RADII = (0.02, 0.03)  # m along the cortex
N_PATCHES = 8  # at each focus and side; the first half is for tuning
N_SPIKES, PEAKS, VARIES = 12, (3, 5), 0.25
# The runs at rest last a minute, and are joined.
TUNING_RUNS = (("S001R01", "S001R02"), ("S002R01", "S002R02"), ("S001R03",))
REPORTED_RUNS = (
    *(("S003R01", "S003R02"), ("S001R04",), ("S003R03",), ("S001R05",)),
    *(("S001R06",), ("S001R07",), ("S001R08",)),
)


@dataclass(frozen=True, eq=False)
class SpikeScene:
    """A recording, and for each focus its spikes and its patch."""

    raw: mne.io.BaseRaw
    times: list[np.ndarray]  # s
    patches: list[np.ndarray]  # (n_vertices, 3) each, MNI, m


def rows() -> list[int]:
    """Return the 19 electrodes of the 10-20 system, among the cap's 64."""
    names = [name.strip(".").lower() for name in cap_info().ch_names]
    return [names.index(name) for name in ELECTRODES.lower().split()]


@cache
def clinical_template() -> mne.Forward:
    """Return the template's forward for those electrodes."""
    info = mne.pick_info(cap_info(), rows())
    return cached("clinical", lambda: msi.make_forward(info, subject="fsaverage"))


def spike_free(names: tuple[str, ...]) -> mne.io.BaseRaw:
    """Return some runs on those electrodes, with no annotation but that of a seam."""
    parts = [read_run(n).copy().pick(rows()).set_annotations(None) for n in names]
    return mne.concatenate_raws(parts)


@cache
def _patches() -> list[np.ndarray]:
    """Return the vertices of every patch, by focus, side and draw."""
    surface, rng = whole_cortex(), np.random.default_rng(0)
    in_mni = apply_trans(surface.to_mni, surface.places)
    centres = [
        np.multiply(focus, (side, 1, 1)) / 1e3 + rng.normal(0, SCATTER, 3)
        for focus in FOCI
        for side in (-1, 1)
        for _ in range(N_PATCHES)
    ]
    seeds = (np.linalg.norm(in_mni - centre, axis=1).argmin() for centre in centres)
    return [patch_of(seed, rng.uniform(*RADII)) for seed in seeds]


@cache
def _fields(skull: float) -> np.ndarray:
    return stored(f"foci-{skull}", lambda: summed_fields(skull, _patches()))


def spike_wave(lags: np.ndarray, width: float) -> np.ndarray:
    """Return a spike, its trough and its slow wave."""
    parts = ((1, 0, width), (-0.4, 0.045, 0.018), (0.35, 0.16, 0.05))
    return sum(a * np.exp(-0.5 * ((lags - at) / sigma) ** 2) for a, at, sigma in parts)


def make_spike_scene(seed: int, n_foci: int = 1) -> SpikeScene:
    """Add twelve spikes of each focus. A second one lies on the other side."""
    is_reported, rng = seed >= FIRST_SEED, np.random.default_rng(seed)
    runs = REPORTED_RUNS if is_reported else TUNING_RUNS
    raw = spike_free(runs[seed % len(runs)])
    samples, skull = raw.get_data(), rng.choice(SKULLS)
    cap = rng.integers(N_CAPS // 2) + N_CAPS // 2 * is_reported
    size = np.median((samples - samples.mean(axis=0)).std(axis=1))
    slots = np.arange(2, raw.times[-1] - 2, 2)
    slots = slots[np.abs(slots[:, None] - raw.annotations.onset).min(1, initial=9) > 2]
    times = rng.choice(slots, (n_foci, N_SPIKES), replace=False)
    times += rng.uniform(-0.5, 0.5, times.shape)
    added, patches, side = np.zeros_like(samples), [], rng.integers(2)
    for k, focus in enumerate([seed % len(FOCI), rng.integers(len(FOCI))][:n_foci]):
        draw = rng.integers(N_PATCHES // 2) + N_PATCHES // 2 * is_reported
        index = (2 * focus + (side + k) % 2) * N_PATCHES + draw
        field = -bridged(samples, _fields(skull)[index, cap][rows(), None])
        field *= size * rng.uniform(*PEAKS) / np.abs(field - field.mean()).max()
        waves = spike_wave(raw.times - times[k, :, None], rng.uniform(0.011, 0.017))
        added += field * (rng.uniform(1 - VARIES, 1 + VARIES, N_SPIKES) @ waves)
        surface = whole_cortex()
        patches.append(apply_trans(surface.to_mni, surface.places[_patches()[index]]))
    raw[:] = samples + added
    return SpikeScene(raw, list(np.sort(times)), patches)
