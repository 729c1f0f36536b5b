"""A whole study: its false alarms, its power, and its time and memory."""

import argparse
import sys
from dataclasses import replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import mne
import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist
from scipy.stats import binomtest

import mne_sparse_inverse as msi
from mne_sparse_inverse.inputs.participants import read_participants
from mne_sparse_inverse.inputs.setup import make_setup

from .cores import each
from .erps import sound_people
from .heads import data_path
from .memory import timed
from .ongoing import FIRST_SEED
from .scoring import percent
from .tables import RESULTS, publish
from .textbook import FOUND, make_erp, template, to_mni

N_DRAWS, N_STUDIES, N_EACH, N_TRIALS, RATE = 300, 10, 12, 80, 0.05
CONTRAST, SPAN = ("b", "a"), (0.08, 0.14)  # s: where the doubled response is over 25%


def sounds_study() -> msi.Study:
    """Return the study of the adults and children who heard two kinds of sound."""
    pairs = zip(sound_people("standard"), sound_people("novel"))
    people = {f"sub-{k:02}": list(pair) for k, pair in enumerate(pairs, 1)}
    forward = msi.make_forward(people["sub-01"][0].info, subject="fsaverage")
    table = data_path() / "erps/sounds/participants.tsv"
    return msi.localize_study(people, forward, participants=table)


def figure() -> None:
    """Draw that study for the manual."""
    drawn = sounds_study().plot(SOUNDS, between="group", show=False)
    drawn.savefig(RESULTS / "study.png", dpi=100)


def shuffled(study: msi.Study, seed: int) -> msi.Study:
    """Deal new columns to the people, and swap the conditions of about half of them.

    The sources depend on no label, so they need not be sought again.
    """
    rng, record, count = np.random.default_rng(seed), study._record, len(study.people)
    is_child = record.participants.table["group"] == "child"

    def dealt(*sizes: int) -> np.ndarray:
        return rng.permutation(np.repeat(list("abc")[: len(sizes)], sizes))

    columns = {
        "participant_id": study.people,
        "equal": dealt(count // 2, count - count // 2),
        "unequal": dealt(8, count - 8),
        "three": dealt(8, 16, count - 24),
        "number": rng.lognormal(size=count),
        # The true groups differ greatly, and this column goes with them.
        "confounded": is_child + rng.normal(0, 0.5, count),
        "group": record.participants.table["group"],
    }
    swaps = rng.integers(2, size=count).astype(bool)[:, None, None, None]
    return msi.Study(
        replace(
            record,
            participants=read_participants(columns, study.people),
            courses=np.where(swaps, record.courses[:, ::-1], record.courses),
        )
    )


def relabelled(study: msi.Study, seed: int) -> msi.Study:
    """Deal new columns, and leave the conditions with their true difference."""
    record = replace(shuffled(study, seed)._record, courses=study._record.courses)
    return msi.Study(record)


SOUNDS = ("novel", "standard")
# Each kind of effect: how it is taken away, and the arguments of its test.
EFFECTS = {
    "Contrast": (shuffled, SOUNDS, None, []),
    "Contrast, with a covariate": (shuffled, SOUNDS, None, ["number"]),
    "Groups of 32 and 32": (relabelled, None, "equal", []),
    "Groups of 8 and 56": (relabelled, None, "unequal", []),
    "Groups of 8, 16 and 40": (relabelled, None, "three", []),
    "Slope on a skewed number": (relabelled, None, "number", []),
    "Interaction, 32 and 32": (relabelled, SOUNDS, "equal", []),
    "Interaction, 8 and 56": (relabelled, SOUNDS, "unequal", []),
    "Interaction with a skewed number": (relabelled, SOUNDS, "number", []),
    "Groups of 8 and 56, with a covariate": (relabelled, None, "unequal", ["group"]),
    "Slope that a covariate explains": (relabelled, None, "confounded", ["group"]),
}


def count_false_alarms(study: msi.Study, effect: str, seeds: range) -> int:
    """Count the draws in which any span is significant."""
    draw, contrast, between, covariates = EFFECTS[effect]
    tables = (
        draw(study, seed).compare(contrast, between=between, covariates=covariates)
        for seed in seeds
    )
    return sum(table["p_value"].min() <= RATE for table in tables)


def false_alarms() -> None:
    """Test each kind of effect with the labels of real people shuffled."""
    study, seeds, rows = sounds_study(), range(FIRST_SEED, FIRST_SEED + N_DRAWS), []
    counts = each(
        partial(count_false_alarms, study, seeds=seeds), [*EFFECTS], "Effects"
    )
    for effect, count in zip(EFFECTS, map(int, counts)):
        low, high = binomtest(count, N_DRAWS).proportion_ci()
        share = f"{count / N_DRAWS:.1%} ({100 * low:.1f} to {100 * high:.1f})"
        rows.append({"Effect": effect, f"Of {N_DRAWS} draws": count, "Rate": share})
    publish("study_false_alarms", rows)


def make_study(seed: int, scale: float) -> tuple[dict, pd.DataFrame, np.ndarray]:
    """Return two groups with an auditory and a visual response, and the latter's place.

    The visual one doubles in condition b of the first group.
    """
    people, places = {}, []
    first = seed // FIRST_SEED * FIRST_SEED + 2 * N_EACH * (seed % FIRST_SEED)
    for k in range(2 * N_EACH):
        steady = make_erp(first + k, "Auditory", N_TRIALS)
        visual = make_erp(first + k, "Visual", N_TRIALS, scale)
        is_b = np.arange(N_TRIALS) % 2
        sizes = 1 + is_b * (k < N_EACH)
        people[f"sub-{k}"] = mne.EpochsArray(
            steady.epochs.get_data() + sizes[:, None, None] * visual.signal,
            steady.epochs.info,
            np.c_[np.arange(N_TRIALS), 0 * is_b, 1 + is_b],
            steady.epochs.tmin,
            {"a": 1, "b": 2},
            baseline=(None, 0),
        )
        places.append(visual.centroids)
    groups = np.repeat(["doubled", "same"], N_EACH)
    table = pd.DataFrame({"participant_id": list(people), "group": groups})
    return people, table, np.mean(places, axis=0)


def cluster_p(people: dict[str, mne.BaseEpochs]) -> float:
    """Return the lowest p-value of MNE's cluster test, on averages weighted as ours."""
    differences = []
    for epochs in people.values():
        weights = make_setup(epochs, template(), None, tmin=0).problem.noise.weights
        trials = epochs.get_data(tmin=0)
        trials = trials - trials.mean(axis=1, keepdims=True)
        a, b = (np.average(trials[k::2], 0, weights[k::2]) for k in range(2))
        differences.append((b - a).T)
    adjacency = mne.channels.find_ch_adjacency(epochs.info, "eeg")[0]
    p_values = mne.stats.spatio_temporal_cluster_test(
        np.split(np.array(differences), 2), adjacency=adjacency, seed=0
    )[2]
    return float(p_values.min(initial=1))


def score_study(seed: int, scale: float) -> dict:
    """Test the interaction, and measure its ratio in the sources that hold it."""
    people, table, places = make_study(seed, scale)
    study = msi.localize_study(people, template(), participants=table, tmin=0)
    is_near = cdist(to_mni(study.sources.positions), places).min(axis=1) < FOUND
    rows = study.compare(CONTRAST, between="group").query("p_value <= @RATE")
    is_there = is_near[rows["source"] - 1]
    is_then = (rows["start_s"] <= SPAN[1]) & (rows["stop_s"] >= SPAN[0])
    measures = study.measures(*SPAN).query("group == 'doubled'")
    means = measures[is_near[measures["source"] - 1]].pivot_table(
        "mean_nAm", "source", "condition"
    )
    return {
        "any": len(rows) > 0,
        "right": (is_there & is_then).any(),
        "stray": (~(is_there & is_then)).any(),
        "ratio": means["b"].abs().sum() / means["a"].abs().sum()
        if len(means)
        else None,
        "peer": cluster_p(people) <= RATE,
    }


def power() -> None:
    """Find an interaction, beside MNE's cluster test on the sensors."""
    rows, seeds = [], range(FIRST_SEED, FIRST_SEED + N_STUDIES)
    for scale in (2.0, 1.0, 0.5):
        runs = pd.DataFrame(each(partial(score_study, scale=scale), seeds, "Studies"))
        ratios = runs["ratio"].astype(float)
        rows.append(
            {
                "Size of the response": scale,
                "Found": percent(runs["any"].mean()),
                "In a right source and span": percent(runs["right"].mean()),
                "Elsewhere too": percent(runs["stray"].mean()),
                "Median ratio": round(ratios.median(), 2),
                "Ratio within 20% of 2": percent(ratios.between(1.6, 2.4).mean()),
                "Found by MNE's cluster test": percent(runs["peer"].mean()),
            }
        )
    publish("study_power", rows)


def sizes() -> None:
    """Time the command on the sounds, and on copies of those people with more noise."""
    rows, rng, root = [], np.random.default_rng(0), data_path() / "erps/sounds"
    groups = pd.read_csv(root / "participants.tsv", sep="\t")["group"]
    pairs = list(zip(sound_people("standard"), sound_people("novel")))
    msi.make_forward(pairs[0][0].info, subject="fsaverage")  # fills the cache
    with TemporaryDirectory() as directory:
        folder, names = Path(directory), [f"sub-{k:03}" for k in range(640)]
        for k, name in enumerate(names):
            averages = [average.copy() for average in pairs[k % len(pairs)]]
            for average in averages * (k >= len(pairs)):
                other = pairs[rng.integers(len(pairs))][0]
                average.data += rng.normal(0, 0.1) * other.data[:, ::-1]
                average.apply_baseline(average.baseline)
            mne.write_evokeds(folder / f"{name}-ave.fif", averages)
        table = pd.DataFrame({"participant_id": names, "group": np.resize(groups, 640)})
        table.to_csv(folder / "people.tsv", sep="\t", index=False)
        for count in (64, 192, 640):
            command = [sys.executable, "-m", "mne_sparse_inverse", "study"]
            command += [folder / f"{name}-ave.fif" for name in names[:count]]
            command += ["--participants", folder / "people.tsv", "--between", "group"]
            command += ["--contrast", *SOUNDS, "--subject", "fsaverage", "--jobs", "2"]
            seconds, memory = timed([*command, "--out", folder / str(count)])
            measured = {"Time (s)": round(seconds), "Peak memory (MB)": round(memory)}
            rows.append({"People": count, **measured})
    publish("study_sizes", rows)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (figure, false_alarms, power, sizes)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; else all")
    mne.set_log_level("error")
    for chosen in parser.parse_args().parts or parts:
        parts[chosen]()
