"""The test's false alarms for each kind of input, and its power beside a t-test's."""

import argparse
import re
from collections.abc import Iterator
from functools import partial

import mne
import numpy as np
from scipy.stats import binomtest
from tqdm import tqdm

import mne_sparse_inverse as msi

from .cores import each
from .designs import DESIGNS, FITTED, noise_trials
from .erps import as_trials, n400_people, word_people
from .heads import cap_forward
from .ongoing import FIRST_SEED, bridged
from .scoring import percent
from .tables import publish
from .textbook import make_erp, template

N_RUNS, N_POWER = 200, 24
RATE, DEFAULT_RATE = 0.05, 0.01


def _alarms(name: str, rate: float, seed: int) -> list[bool]:
    """Tell which of a seed's results have any p-value within the rate."""
    tables = (result.to_data_frame() for result in DESIGNS[name](seed, rate))
    return [(table["p_value"] <= rate).any() for table in tables]


def _share(name: str, rate: float) -> tuple[int, str]:
    """Count a design's results, and give the share of false alarms."""
    count = N_RUNS // 25 if name == "Single epochs" else N_RUNS
    seeds = range(2 * FIRST_SEED, 2 * FIRST_SEED + count)
    found = np.concatenate(each(partial(_alarms, name, rate), seeds, name))
    low, high = binomtest(int(sum(found)), len(found)).proportion_ci()
    return len(found), f"{np.mean(found):.1%} ({100 * low:.1f} to {100 * high:.1f})"


def _rates(name: str) -> dict:
    """Measure a design. A fitted tail may hold at one rate and not at another."""
    count, share = _share(name, RATE)
    default = _share(name, DEFAULT_RATE)[1] if name in FITTED else ""
    shares = {f"false_alarm={RATE}": share, f"false_alarm={DEFAULT_RATE}": default}
    return {"Design": name, "Runs": count, **shares}


def false_alarms() -> None:
    """Measure each design's rate, with its 95% binomial interval."""
    publish("false_alarms", [_rates(name) for name in DESIGNS])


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
