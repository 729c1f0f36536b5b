"""Single spikes, ICA components and rhythms on real EEG, each beside MNE's peer."""

import argparse
import subprocess
import sys
import time

import mne
import numpy as np

import mne_sparse_inverse as msi
from mne_sparse_inverse.simulation import ospa

from .heads import cached, cap_forward, data_path, eeg_bem
from .memory import peak_megabytes
from .ongoing import (
    FIRST_SEED,
    background,
    bridged,
    read_run,
    stretches,
    whitened_norms,
)
from .scoring import percent
from .tables import publish
from .textbook import template

PEOPLE = ("S001", "S002", "S003")
HANDS = {"left": ("T1", (37, -21, 58)), "right": ("T2", (-37, -21, 58))}  # MNI, mm


def in_mni(result: msi.Localization) -> np.ndarray:
    """Return the positions in MNI space, in mm."""
    return result.to_data_frame(subject="fsaverage").filter(like="mni_").to_numpy()


def _source(raw: mne.io.BaseRaw, side: int, rng: np.random.Generator) -> tuple:
    """Draw a place in one hemisphere, and its field with a whitened norm of 1."""
    truth, samples = cap_forward(True), raw.get_data()
    point = rng.choice(np.flatnonzero(side * truth["source_rr"][:, 0] > 0.025))
    field = truth["sol"]["data"][:, 3 * point : 3 * point + 3] @ rng.normal(size=(3, 1))
    field = bridged(samples, field)
    return truth["source_rr"][point], field / whitened_norms(samples, field)


def make_spikes(seed: int, count: int = 40) -> tuple[mne.Epochs, np.ndarray]:
    """Add a spike to each one-second stretch, from two places in turn."""
    raw, rng = background(seed)
    places, fields = zip(*(_source(raw, side, rng) for side in (-1, 1)))
    times = np.arange(-80, 81) / raw.info["sfreq"]
    wave = np.exp(-0.5 * (times / 0.012) ** 2) - 0.4 * np.exp(
        -0.5 * ((times - 0.15) / 0.05) ** 2
    )
    trials = stretches(raw.get_data(), count, len(times), rng)
    for k, trial in enumerate(trials):
        trial += rng.uniform(12, 25) * fields[k % 2] * wave
    return mne.EpochsArray(trials, raw.info, tmin=-0.5), np.array(places * (count // 2))


def spikes(seeds: range = range(FIRST_SEED, FIRST_SEED + 8)) -> None:
    """Localize 40 spikes a scene; MNE's fit_dipole gets the peaks of the first."""
    rows = []
    for name, window in (("-50 to 50 ms", {"tmin": -0.05, "tmax": 0.05}), ("None", {})):
        errors, seconds, two = [], [], []
        for seed in seeds:
            epochs, places = make_spikes(seed)
            start = time.perf_counter()
            results = msi.localize_epochs(epochs, cap_forward(False), **window)
            seconds.append(time.perf_counter() - start)
            errors += [ospa(fit.positions, [p]) for fit, p in zip(results, places)]
            two.append(msi.cluster_sources(results)["cluster"].max() == 1)
        figures = (np.mean(errors), f"{sum(two)} of {len(two)}", np.median(seconds))
        rows.append(("localize_epochs", name, *figures))
    epochs, places = make_spikes(seeds[0])
    noise_cov = mne.compute_covariance(epochs.apply_baseline((None, -0.05)), tmax=-0.05)
    peaks = mne.EvokedArray(epochs.get_data()[..., 80].T, epochs.info)
    peaks.set_eeg_reference(projection=True)
    heads = {
        "a BEM": eeg_bem(1.0),
        "a sphere": mne.make_sphere_model("auto", "auto", peaks.info),
    }
    for name, bem in heads.items():
        trans, start = data_path() / "auditory/auditory-trans.fif", time.perf_counter()
        found = mne.fit_dipole(peaks, noise_cov, bem, trans)[0].pos
        error = np.minimum(np.linalg.norm(found - places, axis=1), 0.03).mean()
        name = f"MNE fit_dipole with {name}, first scene"
        rows.append((name, "The peak", error, "", time.perf_counter() - start))
    titles = ("Method", "Window", "OSPA (mm)", "Two clusters", "Time for 40 (s)")
    publish(
        "spikes",
        [
            dict(zip(titles, (a, b, f"{1e3 * e:.1f}", c, f"{t:.1f}")))
            for a, b, e, c, t in rows
        ],
    )


def many() -> None:
    """Measure time and peak memory at 200 and 2,000 epochs, each in a new process."""
    rows = []
    for count in (200, 2000):
        code = f"from {__spec__.name} import _measure; _measure({count})"
        seconds, memory = subprocess.check_output(
            [sys.executable, "-c", code], text=True
        ).split()
        rows.append({"Epochs": count, "Time (s)": seconds, "Peak memory (MB)": memory})
    publish("many_epochs", rows)


def _measure(count: int) -> None:
    mne.set_log_level("error")
    epochs, start = make_spikes(FIRST_SEED, count)[0], time.perf_counter()
    msi.localize_epochs(epochs, cap_forward(False), tmin=-0.05, tmax=0.05)
    print(f"{time.perf_counter() - start:.0f} {peak_megabytes():.0f}")


def components(runs: tuple[str, ...] = ("S001R07", "S002R01", "S003R03")) -> None:
    """Compare with the best single dipole of the grid, where that leaves under 10%."""
    gain = template()["sol"]["data"].astype(float)
    bases = np.linalg.qr((gain - gain.mean(axis=0)).T.reshape(-1, 3, len(gain)).mT)[0]
    rows = []
    for run in runs:
        ica = mne.preprocessing.ICA(30, method="infomax", random_state=0)
        ica.fit(read_run(run).copy().filter(1, None), decim=2)
        start = time.perf_counter()
        results = msi.localize_ica(ica, template())
        seconds, maps = time.perf_counter() - start, ica.get_components()
        maps -= maps.mean(axis=0)
        shares = np.sum((bases.mT @ maps) ** 2, axis=1) / np.sum(maps**2, axis=0)
        dipolar = np.flatnonzero(shares.max(axis=0) > 0.9)
        counted = [
            k for k in dipolar if not {"artefact", "sensors"} & set(results[k].notes)
        ]
        best = template()["source_rr"][shares.argmax(axis=0)]
        n_near = sum(
            np.linalg.norm(results[k].positions.mean(axis=0) - best[k]) < 0.02
            for k in counted
            if len(results[k].positions)
        )
        rows.append(
            {
                "Run": run,
                "Dipolar maps of 30": len(dipolar),
                "Noted as no brain": len(dipolar) - len(counted),
                "Others within 20 mm": f"{n_near} of {len(counted)}",
                "Time for 30 (s)": f"{seconds:.1f}",
            }
        )
    publish("components", rows)


def fists(event: str) -> mne.Epochs:
    """Return the first person's trials of one event, from 0.5 to 3.5 s."""
    parts = [
        mne.Epochs(read_run(f"S001R0{k}"), None, event, 0.5, 3.5, None, preload=True)
        for k in (3, 4, 7, 8)
    ]
    return mne.concatenate_epochs(parts)


def rhythms() -> None:
    """Measure the real rhythms, and rest against rest."""
    rows = []
    flicker = mne.read_epochs(data_path() / "flicker/flicker-epo.fif").average()
    forward = cached(
        "flicker", lambda: msi.make_forward(flicker.info, subject="fsaverage")
    )
    for frequency in (6, 12, 18, 9.3):
        found = in_mni(
            msi.localize_band(flicker, forward, frequency - 0.1, frequency + 0.1)
        )
        text = (
            f"First source at y = {found[0, 1]:.0f} mm" if len(found) else "No source"
        )
        rows.append((f"Flicker, averaged, {frequency} Hz", text))
    for person in PEOPLE:
        closed, opened = (read_run(f"{person}R0{k}") for k in (2, 1))
        for name, control in (("eyes open", opened), ("its neighbours", None)):
            result = msi.localize_band(closed, template(), 8, 13, control=control)
            rises = in_mni(result)[result.to_data_frame()["change_dB"] > 0][:2, 1]
            text = (
                f"Strongest rises at y = {' and '.join(f'{y:.0f}' for y in rises)} mm"
            )
            rows.append((f"{person}: alpha with eyes closed, against {name}", text))
    rest = fists("T0")
    for side, (event, hand) in HANDS.items():
        for band in ((8, 13), (15, 28)):
            result = msi.localize_band(fists(event), template(), *band, control=rest)
            falls = in_mni(result)[result.to_data_frame()["change_dB"] < 0]
            gaps = np.linalg.norm(falls - hand, axis=1)
            text = (
                f"The strongest of {len(falls)} falls lies {gaps[0]:.0f} mm from the "
                f"hand area, and the nearest {gaps.min():.0f} mm"
                if len(falls)
                else "No fall"
            )
            rows.append((f"S001: {side} fist, {band[0]}-{band[1]} Hz", text))
    halves = (
        np.split(np.random.default_rng(k).permutation(len(rest)), [28])
        for k in range(60)
    )
    empty = [
        "empty" in msi.localize_band(rest[a], template(), 8, 13, control=rest[b]).notes
        for a, b in halves
    ]
    rows.append(
        (
            f"Rest against rest, {len(empty)} random halves",
            f"Empty in {percent(np.mean(empty))}",
        )
    )
    publish("rhythms", [{"Recording": name, "Result": text} for name, text in rows])


def bursts(seeds: range = range(FIRST_SEED, FIRST_SEED + 16)) -> None:
    """Add a 20 Hz burst of random phase to one of two sets of trials."""
    errors: dict[str, list[float]] = {"localize_band": [], "The peak of MNE's DICS": []}
    for seed in seeds:
        raw, rng = background(seed)
        place, field = _source(raw, rng.choice([-1, 1]), rng)
        trials = rng.permutation(stretches(raw.get_data(), 56, 160, rng))
        phases = 2 * np.pi * (20 * np.arange(160) / 160 + rng.uniform(size=(28, 1, 1)))
        trials[:28] += rng.uniform(1.5, 3) * field * np.hanning(160) * np.sin(phases)
        both = mne.EpochsArray(trials, raw.info).set_eeg_reference(projection=True)
        result = msi.localize_band(
            both[:28], cap_forward(False), 17, 23, control=both[28:]
        )
        errors["localize_band"].append(ospa(result.positions, [place]))
        common, *csds = (
            mne.time_frequency.csd_multitaper(part, 17, 23, bandwidth=2).mean()
            for part in (both, both[:28], both[28:])
        )
        filters = mne.beamformer.make_dics(
            both.info,
            cap_forward(False),
            common,
            pick_ori="max-power",
            real_filter=True,
        )
        ours, theirs = (
            mne.beamformer.apply_dics_csd(csd, filters)[0].data for csd in csds
        )
        peak = cap_forward(False)["source_rr"][np.argmax(ours / theirs)]
        errors["The peak of MNE's DICS"].append(ospa([peak], [place]))
    publish(
        "bursts",
        [
            {"Method": k, "Scenes": len(v), "OSPA (mm)": f"{1e3 * np.mean(v):.1f}"}
            for k, v in errors.items()
        ],
    )


if __name__ == "__main__":
    parts = {
        part.__name__: part for part in (spikes, many, components, rhythms, bursts)
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; else all")
    mne.set_log_level("error")
    for chosen in parser.parse_args().parts or parts:
        parts[chosen]()
