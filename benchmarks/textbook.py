"""An ERP from patches in both hemispheres, localized with a cap and no MRI."""

from dataclasses import dataclass
from functools import cache

import mne
import numpy as np
import pandas as pd
from mne.transforms import apply_trans
from scipy.spatial.distance import cdist
from scipy.stats import chi2

import mne_sparse_inverse as msi
from mne_sparse_inverse.fsaverage import TEMPLATE_TRANS
from mne_sparse_inverse.simulation import ospa

from .cores import each
from .generators import N_CAPS, RESPONSES, SKULLS, draw_patch, sides_of, vertex_fields
from .heads import cached, cap_info
from .ongoing import EPOCH, FIRST_SEED, JITTER, background, bridged, stretches
from .scoring import percent
from .tables import publish

N_SCENES = 96
FRESH_SEED = 7000  # the template's error was chosen on the scenes from FIRST_SEED
PEAKS = (0.35, 0.6)  # of a generator's field, over the channels' median RMS
FOUND, GHOST = 0.025, 0.04  # m


@dataclass(frozen=True, eq=False)
class Erp:
    """Trials, and the centroids of their generators in MNI space."""

    epochs: mne.BaseEpochs
    centroids: np.ndarray  # (n, 3), m
    response: str
    signal: np.ndarray  # (n_channels, n_times): the average without its noise
    skull: float  # S/m
    cap: int  # the placement of the electrodes


@cache
def template() -> mne.Forward:
    """Return the template's forward for the cap of the ongoing recordings."""
    return cached(
        "cap-template", lambda: msi.make_forward(cap_info(), subject="fsaverage")
    )


def make_erp(
    seed: int, response: str | None = None, n_trials: int = 80, scale: float = 1.0
) -> Erp:
    """Add one of the textbook responses, by default each in turn, to real EEG."""
    raw, rng = background(seed)
    response = response or list(RESPONSES)[seed % len(RESPONSES)]
    cap = rng.integers(N_CAPS // 2) + N_CAPS // 2 * (seed >= FIRST_SEED)
    skull = rng.choice(SKULLS)
    gain, samples = vertex_fields(skull)[:, cap], raw.get_data()
    size = scale * np.median((samples - samples.mean(axis=0)).std(axis=1))
    first, last = np.round(np.multiply(EPOCH, raw.info["sfreq"]))
    times = np.arange(first, last + 1) / raw.info["sfreq"]
    noise, centroids = stretches(samples, n_trials, len(times), rng), []
    signals = np.zeros_like(noise)
    for generator in RESPONSES[response]:
        peaks = rng.normal(generator.peak, 0.005) + rng.normal(0, 0.008, n_trials)
        for side in sides_of(generator):
            vertices, currents, centroid = draw_patch(
                np.multiply(generator.place, side) / 1e3,
                np.multiply(generator.direction, side),
                rng,
            )
            field = bridged(samples, (currents @ gain[vertices])[:, None])
            field *= size * rng.uniform(*PEAKS) / np.abs(field - field.mean()).max()
            lags = times - peaks[:, None, None] - rng.normal(0, 0.003)
            waves = np.exp(-0.5 * (lags / generator.width) ** 2)
            signals += field * waves * rng.normal(1, JITTER, (n_trials, 1, 1))
            centroids.append(centroid)
    epochs = mne.EpochsArray(
        noise + signals, raw.info, tmin=times[0], baseline=(None, 0)
    )
    return Erp(epochs, np.array(centroids), response, signals.mean(axis=0), skull, cap)


def to_mni(positions: np.ndarray) -> np.ndarray:
    """Carry positions from the template's head coordinates to MNI space."""
    return apply_trans(mne.read_trans(TEMPLATE_TRANS), positions)


def score(found: np.ndarray, spreads: np.ndarray | None, true: np.ndarray) -> dict:
    """Compare sources, in the template's head coordinates, with MNI centroids."""
    true = apply_trans(np.linalg.inv(mne.read_trans(TEMPLATE_TRANS)["trans"]), true)
    gaps = cdist(found, true)
    inside = np.nan
    if spreads is not None:
        offsets = found - true[gaps.argmin(axis=1)]
        distances = np.einsum("ki,kij,kj->k", offsets, np.linalg.inv(spreads), offsets)
        inside = np.sum(distances < chi2.ppf(0.95, 3))
    return {
        "ospa": 1e3 * ospa(found, true),
        "n_true": len(true),
        "n_sources": len(found),
        "n_found": np.sum(gaps.min(axis=0, initial=np.inf) < FOUND),
        "ghost": bool(np.any(gaps.min(axis=1) > GHOST)),
        "n_inside": inside,
    }


def summary(runs: pd.DataFrame) -> dict:
    """Return the suite's columns."""
    return {
        "Scenes": len(runs),
        "OSPA (mm)": f"{runs['ospa'].mean():.1f} ± {runs['ospa'].sem():.1f}",
        "Found": percent(runs["n_found"].sum() / runs["n_true"].sum()),
        "Scenes with a ghost": percent(runs["ghost"].mean()),
        "In 95% region": percent(
            runs["n_inside"].sum(min_count=1) / runs["n_sources"].sum()
        ),
    }


def eloreta_power(
    inst: mne.BaseEpochs | mne.Evoked,
    forward: mne.Forward,
    noise_cov: mne.Covariance | None = None,
) -> np.ndarray:
    """Return eLORETA's power at each point and sample after time 0."""
    return np.sum(eloreta(inst, forward, noise_cov) ** 2, axis=1)


def eloreta(
    inst: mne.BaseEpochs | mne.Evoked,
    forward: mne.Forward,
    noise_cov: mne.Covariance | None = None,
) -> np.ndarray:
    """Return eLORETA's currents after time 0, (n_points, 3, n_times)."""
    inst = inst.copy()
    if "eeg" in inst:
        inst.set_eeg_reference(projection=True)
    if noise_cov is None:
        noise_cov = mne.compute_covariance(inst, tmax=0)
        noise_cov = mne.cov.regularize(noise_cov, inst.info)
    inverse = mne.minimum_norm.make_inverse_operator(
        inst.info, forward, noise_cov, loose=1.0, depth=None
    )
    evoked = (inst if isinstance(inst, mne.Evoked) else inst.average()).crop(0)
    options = {"method": "eLORETA", "pick_ori": "vector"}
    return mne.minimum_norm.apply_inverse(evoked, inverse, **options).data


def peaks(power: np.ndarray, positions: np.ndarray, count: int) -> np.ndarray:
    """Return the highest local maxima of each point's greatest power."""
    highest, found = power.max(axis=1), []
    for point in np.argsort(-highest):
        near = np.linalg.norm(positions - positions[point], axis=1) < 0.015
        if highest[point] >= highest[near].max():
            found.append(point)
        if len(found) == count:
            break
    return positions[found]


def _run(seed: int) -> tuple[dict, dict]:
    """Score one scene: ours, and eLORETA's peaks."""
    erp, forward = make_erp(seed), template()
    result = msi.localize(erp.epochs, forward)
    ours = score(result.positions, result.uncertainty, erp.centroids)
    power = eloreta_power(erp.epochs, forward)
    found = peaks(power, forward["source_rr"], len(erp.centroids))
    return ours | {"response": erp.response}, score(found, None, erp.centroids)


def textbook() -> None:
    """Score the automatic method beside the peaks of eLORETA."""
    seeds = range(FRESH_SEED, FRESH_SEED + N_SCENES)
    ours, theirs = zip(*each(_run, seeds, "Textbook"))
    methods = {"Automatic": ours, "Peaks of MNE's eLORETA, told the count": theirs}
    publish(
        "textbook",
        [{"Method": k, **summary(pd.DataFrame(runs))} for k, runs in methods.items()],
    )
    groups = pd.DataFrame(ours).groupby("response", sort=False)
    publish("textbook_responses", [{"Response": k, **summary(v)} for k, v in groups])


if __name__ == "__main__":
    mne.set_log_level("error")
    textbook()
