"""
From a clinical EEG to where its spikes arise
=============================================

Find the spikes in a continuous file, review the marks, and localize each type. The
marks are candidates for an expert to review. This is research software, and no medical
device.
"""

# %%
# The recording
# -------------
# Your own file goes here. We simulate two minutes on the 19 electrodes of the 10-20
# system, with a left temporal and a right frontal focus.
from pathlib import Path
from tempfile import mkdtemp

import mne
import numpy as np
from scipy.signal import lfilter

import mne_sparse_inverse as msi

mne.set_log_level("warning")
folder, rng = Path(mkdtemp()), np.random.default_rng(0)
names = "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2"
info = mne.create_info(names.split(), 200.0, "eeg").set_montage("biosemi64")
forward = msi.make_forward(info, subject="fsaverage", spacing=10)
gain = 1e-9 * forward["sol"]["data"].reshape(19, -1, 3)
times = np.arange(24_000) / 200
ongoing = lfilter([1], [1, -0.95], rng.normal(0, 10, (100, len(times))))
data = gain.reshape(19, -1)[:, rng.integers(gain[0].size, size=100)] @ ongoing
for place, count in (([-0.055, 0.02, 0.02], 15), ([0.04, 0.055, 0.07], 8)):
    point = np.linalg.norm(forward["source_rr"] - place, axis=1).argmin()
    lags = times - rng.uniform(2, 118, (count, 1))
    waves = np.exp(-0.5 * (lags / 0.014) ** 2)
    waves += 0.4 * np.exp(-0.5 * ((lags - 0.15) / 0.05) ** 2)
    inward = [0, 0.015, 0.04] - forward["source_rr"][point]
    field = gain[:, point] @ inward / np.linalg.norm(inward)
    data += 900 * np.outer(field, waves.sum(axis=0))
mne.io.RawArray(data + rng.normal(0, 2e-6, data.shape), info).save(folder / "a_raw.fif")

# %%
# Find the spikes
# ---------------
# The file need not be loaded or filtered. Each description is a type, and the likeliest
# comes first.
raw = mne.io.read_raw(folder / "a_raw.fif")
marks = msi.find_spikes(raw)
print(marks.count())

# %%
# Review them
# -----------
# In the browser, press ``a`` to delete, add or rename marks.
raw.set_annotations(marks)
figure = raw.plot(
    start=marks.onset[0] - 1, scalings={"eeg": 1e-4}, show_scrollbars=False
)

# %%
# If a type was missed, mark three of its spikes and ask for more like them.
examples = raw.copy().set_annotations(marks[marks.description == "spike 2"][:3])
print(len(msi.find_spikes(examples, like="spike 2")))

# %%
# Localize each type
# ------------------
# Name the marks that you kept. Each type's events are aligned and averaged, and one
# source is fitted from half the rise to the peak.
results = msi.localize_spikes(raw, forward, ["spike 1", "spike 2"])
results["spike 1"]

# %%
figure = msi.viz.plot_sources(results["spike 1"])

# %%
# The report
# ----------
# It shows the average and some single spikes in a bipolar and an average montage, the
# map, and the source at half rise and at the peak.
results["spike 1"].report().save(folder / "report.html", open_browser=False)

# %%
# The command does all of this, and puts all types into one report:
#
# .. code-block:: bash
#
#    mne-sparse-inverse localize patient.edf --spikes --subject fsaverage --out out
