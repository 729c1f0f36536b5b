"""
ICA components
==============

Fit one dipole, or a pair, to the map of each independent component.
"""

# %%
# Components
# ----------
# Your own fitted ``ICA`` goes here. We mix one source, one pair of both hemispheres,
# and one loose electrode.
import mne
import numpy as np

import mne_sparse_inverse as msi

mne.set_log_level("warning")
montage = mne.channels.make_standard_montage("biosemi64")
info = mne.create_info(montage.ch_names, 250.0, "eeg").set_montage(montage)
forward = msi.make_forward(info, subject="fsaverage", spacing=10)
gain = forward["sol"]["data"].reshape(64, -1, 3)
rng = np.random.default_rng(0)


def field_at(*place):
    """Return the field of an upward dipole of 1 nAm near a place in metres."""
    return (
        1e-9 * gain[:, np.linalg.norm(forward["source_rr"] - place, axis=1).argmin(), 2]
    )


pair = field_at(-0.04, -0.04, 0.06) + field_at(0.04, -0.04, 0.06)
maps = np.c_[30 * field_at(-0.04, 0.02, 0.09), 20 * pair, 5e-6 * np.eye(64)[10]]
raw = mne.io.RawArray(maps @ rng.laplace(size=(3, 10000)), info)
ica = mne.preprocessing.ICA(3, random_state=0).fit(raw, verbose="error")

# %%
# Their sources
# -------------
# ``gof`` is 100 minus the residual variance. A map that is no brain source gets a
# note instead. On the command line, this is ``--ica FILE``.
results = msi.localize_ica(ica, forward)
for result in results:
    print(result, *result.notes.values(), sep="\n  ")

# %%
both = max(results, key=lambda result: len(result.positions))
figure = msi.viz.plot_sources(both)

# %%
figure = msi.viz.plot_fit(both)
