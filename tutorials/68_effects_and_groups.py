"""
From trials to a group's p-value
================================

Find one person's sources, compare two conditions, read single-trial amplitudes,
measure connectivity, and test the difference across a group.
"""

# %%
# An experiment
# -------------
# Your own ``Epochs`` go here. We simulate a visual source that responds in every trial,
# and a parietal one that responds more to targets. Both also carry a 10 Hz rhythm, with
# a quarter of a cycle between them.
import matplotlib.pyplot as plt
import mne
import numpy as np
from mne_connectivity import spectral_connectivity_epochs

import mne_sparse_inverse as msi

mne.set_log_level("warning")
montage = mne.channels.make_standard_montage("biosemi64")
info = mne.create_info(montage.ch_names, 200.0, "eeg").set_montage(montage)
forward = msi.make_forward(info, subject="fsaverage", spacing=10)
gain = 1e-9 * forward["sol"]["data"].reshape(64, -1, 3)
times = np.arange(-40, 120) / 200
is_target = np.arange(80) % 2 == 0


def simulate_person(seed):
    """Return 80 trials of a person whose sources lie a few millimetres astray."""
    rng = np.random.default_rng(seed)
    places = [[0.02, -0.045, 0.06], [-0.035, -0.01, 0.09]] + rng.normal(
        0, 0.003, (2, 3)
    )
    points = np.linalg.norm(forward["source_rr"] - places[:, None], axis=2).argmin(
        axis=1
    )
    sizes = np.c_[np.full(80, 50), 25 + 30 * is_target] * rng.normal(1, 0.2, (80, 2))
    peaks = np.exp(-0.5 * ((times - np.array([[0.1], [0.3]])) / 0.03) ** 2)
    cycles = 10 * times + rng.uniform(size=(80, 1, 1)) + np.array([[0], [0.25]])
    courses = sizes[..., None] * peaks + 10 * np.sin(2 * np.pi * cycles)
    trials = gain[:, points, 2] @ courses + rng.normal(0, 5e-6, (80, 64, len(times)))
    events = np.c_[200 * np.arange(80), np.zeros(80, int), 1 + is_target]
    names = {"standard": 1, "target": 2}
    return mne.EpochsArray(trials, info, events, times[0], names, baseline=(None, 0))


epochs = simulate_person(0)

# %%
# One person's sources
# --------------------
# All the trials choose the sources, whatever their condition. With equal numbers of
# trials in the two, that choice favours neither, so a later comparison is fair.
result = msi.localize(epochs, forward, tmin=0)
result

# %%
# A difference between conditions
# -------------------------------
# The visual source is the same in both conditions, so it drops out.
msi.localize_effect(epochs, forward, ("target", "standard"), tmin=0)

# %%
# Single trials
# -------------
# ``get_sources`` gives ``Epochs`` with one channel a source. MNE's functions take them,
# given ``picks="all"``.
signals = result.get_sources(epochs)
late = result.to_data_frame()["peak_s"].argmax()
amplitudes = 1e9 * signals.get_data("all", tmin=0.28, tmax=0.32)[:, late].mean(axis=1)
figure, axes = plt.subplots(figsize=(6, 2.5), layout="constrained")
axes.hist([amplitudes[~is_target], amplitudes[is_target]], label=list(epochs.event_id))
axes.set(xlabel="Parietal source at 300 ms (nAm)", ylabel="Trials")
legend = axes.legend()

# %%
# Connectivity
# ------------
# Sensor noise leaks into both sources at once, which gives them this correlation even
# if they never interact:
print(result.cross_talk.round(2))

# %%
# Leakage has no time lag. So use a measure that ignores coupling at zero lag, such as
# the weighted phase lag index. Subtract the average first, or the response itself
# counts.
induced = signals.copy().subtract_evoked(signals.average("all"))
coupling = spectral_connectivity_epochs(
    induced.get_data("all"), method="wpli", sfreq=200, fmin=9, fmax=11, faverage=True
)
print(coupling.get_data("dense")[1, 0].round(2))

# %%
# The group
# ---------
# The p-value takes people as the random unit. ``batch --group`` does the same from the
# command line.
people = [simulate_person(seed) for seed in range(10)]
group = msi.localize_group(people, forward, effect=("target", "standard"), tmin=0)
group

# %%
figure = group.plot()
