"""The test's false alarms for each kind of input, and its power beside a t-test's."""

import argparse
import re
from collections.abc import Callable, Iterator

import mne
import numpy as np
from tqdm import tqdm

import mne_sparse_inverse as msi

from .erps import as_trials, n400_people, word_people
from .heads import cap_forward
from .ongoing import EPOCH, FIRST_SEED, background, bridged, stretches
from .scoring import percent
from .tables import publish
from .textbook import make_erp, template

N_RUNS, N_POWER = 64, 24
RATES = (0.01, 0.2)


def noise_trials(
    seed: int, count: int, span: tuple[float, float] = EPOCH
) -> mne.BaseEpochs:
    """Cut stretches of real EEG at random times, from 64 or 32 channels in turn."""
    raw, rng = background(seed)
    rows, length = (
        np.arange(0, 64, 1 + seed // 8 % 2),
        round(np.ptp(span) * raw.info["sfreq"]) + 1,
    )
    trials = rng.permutation(stretches(raw.get_data(rows), count, length, rng))
    return mne.EpochsArray(
        trials, mne.pick_info(raw.info, rows), tmin=span[0], baseline=(None, 0)
    )


def steady_trials(seed: int) -> mne.BaseEpochs:
    """Cut 200 trials of 1.2 s at a steady 5 Hz."""
    raw, rng = background(seed)
    samples, first = raw.get_data(), rng.integers(len(raw.times) - 6600)
    trials = [samples[:, start : start + 192] for start in first + 32 * np.arange(200)]
    return mne.EpochsArray(np.array(trials), raw.info, tmin=-0.2, baseline=(None, 0))


def _from_trials(make: Callable[[int], mne.BaseEpochs]) -> Callable:
    return lambda seed, rate: [
        msi.localize(make(seed), cap_forward(False), tmin=0, false_alarm=rate)
    ]


def _from_average(has_covariance: bool) -> Callable:
    def solve(seed: int, rate: float) -> list[msi.Localization]:
        epochs = noise_trials(seed, 80)
        noise_cov = mne.compute_covariance(epochs, tmax=0) if has_covariance else None
        return [
            msi.localize(
                epochs.average(),
                cap_forward(False),
                noise_cov,
                tmin=0,
                false_alarm=rate,
            )
        ]

    return solve


def _single(seed: int, rate: float) -> list[msi.Localization]:
    epochs = noise_trials(seed, 40, (-0.7, 0.15))
    return msi.localize_epochs(epochs, cap_forward(False), tmin=0, false_alarm=rate)


def _band(seed: int, rate: float) -> list[msi.Localization]:
    epochs = noise_trials(seed, 100, (-0.1, 0.4))
    options = {"control": epochs[20:], "false_alarm": rate, "max_sources": 1}
    return [msi.localize_band(epochs[:20], cap_forward(False), 8, 13, **options)]


def false_alarms() -> None:
    """Count the results with any source, on real EEG with no response."""
    kinds = {
        "80 trials": (_from_trials(lambda seed: noise_trials(seed, 80)), N_RUNS),
        "10 trials": (_from_trials(lambda seed: noise_trials(seed, 10)), N_RUNS),
        "Trials of 1.2 s at a steady 5 Hz": (_from_trials(steady_trials), N_RUNS // 2),
        "Average with a covariance": (_from_average(True), N_RUNS),
        "Average with its baseline alone": (_from_average(False), N_RUNS),
        "Single epochs": (_single, 8),
        "Band, 20 trials against 80": (_band, N_RUNS),
    }
    rows = []
    for name, (solve, count) in kinds.items():
        seeds = tqdm(range(2 * FIRST_SEED, 2 * FIRST_SEED + count), name)
        # A source that passes at the lower rate is reported at the higher one too.
        results = (result for seed in seeds for result in solve(seed, max(RATES)))
        lowest = np.array(
            [min(r.to_data_frame()["p_value"], default=1) for r in results]
        )
        shares = {
            f"false_alarm={rate}": percent(np.mean(lowest <= rate)) for rate in RATES
        }
        rows.append({"Input": name, "Runs": len(lowest), **shares})
    publish("false_alarms", rows)


def t_max(epochs: mne.BaseEpochs, tmin: float, tmax: float | None) -> float:
    """Return the p-value of MNE's test of the highest t over sensors and samples."""
    values = epochs.copy().crop(tmin, tmax).get_data("eeg").reshape(len(epochs), -1)
    return float(mne.stats.permutation_t_test(values, 2000, seed=0)[1].min())


def _recordings() -> Iterator[
    tuple[str, mne.BaseEpochs, mne.Forward, float, float | None]
]:
    for count in (10, 20, 80):
        for seed in range(FIRST_SEED, FIRST_SEED + N_POWER):
            epochs = make_erp(seed, n_trials=count, scale=(20 / count) ** 0.5).epochs
            yield f"Weak textbook ERP, {count} trials", epochs, template(), 0, None
    for name, people, window in (
        ("Words", word_people(), (0.15, 0.21)),
        ("N400", n400_people(), (0.3, 0.6)),
    ):
        forward, rng = (
            msi.make_forward(people[0].info, subject="fsaverage"),
            np.random.default_rng(0),
        )
        for count, n_draws in ((10, 12), (len(people), 1)):
            for _ in range(n_draws):
                chosen = [people[k] for k in rng.permutation(len(people))[:count]]
                yield (
                    f"{name}, {count} people as trials",
                    as_trials(chosen),
                    forward,
                    *window,
                )


def power() -> None:
    """Count the recordings in which each test finds activity, at a rate of 1%."""
    runs: dict[str, list[tuple[bool, ...]]] = {}
    for name, epochs, forward, tmin, tmax in tqdm(_recordings(), "Power"):
        result = msi.localize(epochs, forward, tmin=tmin, tmax=tmax)
        p_value, has_source = t_max(epochs, tmin, tmax), len(result.positions) > 0
        is_heard = has_source or "unexplained" in result.notes
        runs.setdefault(name, []).append(
            (p_value <= 0.01, has_source, is_heard, p_value < 0.005 and not is_heard)
        )
    headings = (
        "MNE's t-max",
        "A source",
        "A source or unexplained",
        "Missed at p < 0.005",
    )
    rows = [
        {
            "Recordings": name,
            "Runs": len(flags),
            **dict(zip(headings, map(percent, np.mean(flags, axis=0)))),
        }
        for name, flags in runs.items()
    ]
    publish("power", rows)


def is_found_at_named_size(forward: mne.Forward, seed: int, count: int) -> float:
    """Add to noise the source that the note ``empty`` names; NaN without a note."""
    epochs, rng = noise_trials(seed, count), np.random.default_rng(seed)
    if not (note := msi.localize(epochs, forward, tmin=0).notes.get("empty")):
        return np.nan
    gain = forward["sol"]["data"].reshape(forward["nchan"], -1, 3)
    gain = gain[mne.pick_channels(forward.ch_names, epochs.ch_names)]
    sizes = np.linalg.norm(gain - gain.mean(axis=0), axis=(0, 2))
    point = rng.choice(np.argsort(np.abs(sizes - np.median(sizes)))[:100])
    moment = rng.standard_normal((3, 1))
    moment *= (
        1e-9 * float(re.findall(r"([\d.]+) nAm", note)[0]) / np.linalg.norm(moment)
    )
    field = bridged(np.hstack(epochs.get_data()), gain[:, point] @ moment)
    epochs.get_data(copy=False)[:] += field * np.exp(
        -0.5 * ((epochs.times - 0.15) / 0.02) ** 2
    )
    return float(len(msi.localize(epochs, forward, tmin=0).positions) > 0)


def named_size() -> None:
    """Count the finds of a source whose size the note ``empty`` has named."""
    rows = []
    for count in (10, 80):
        seeds = tqdm(range(FIRST_SEED, FIRST_SEED + 40), f"{count} trials")
        found = [
            is_found_at_named_size(cap_forward(False), seed, count) for seed in seeds
        ]
        rows.append(
            {"Trials": count, "Runs": len(found), "Found": percent(np.nanmean(found))}
        )
    publish("named_size", rows)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (false_alarms, power, named_size)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; else all")
    mne.set_log_level("error")
    for chosen in parser.parse_args().parts or parts:
        parts[chosen]()
