"""
A real EEG recording, with no MRI
=================================

One person opens and closes the left or the right fist on a visual cue. We find the
response to the cue, and the rhythm that the movement suppresses. The data are from
PhysioNet's EEG Motor Movement/Imagery Dataset (Schalk et al., 2004), and the first run
downloads 10 MB.
"""

# %%
import mne

import mne_sparse_inverse as msi

mne.set_log_level("error")
paths = mne.datasets.eegbci.load_data(1, [3, 4, 7, 8], update_path=False)
raw = mne.concatenate_raws([mne.io.read_raw_edf(path, preload=True) for path in paths])
mne.datasets.eegbci.standardize(raw)
# MNE 1.13 gave the standard positions a new name.
montage = "colin27_1005" if mne.utils.check_version("mne", "1.13") else "standard_1005"
raw.set_montage(montage).filter(0.5, 40)

# %%
# The template stands in for an MRI, and needs no download.
forward = msi.make_forward(raw.info, subject="fsaverage")

# %%
# The response to the cue
# -----------------------
# Give the trials, and not their average. They show the noise, so blinks need not be
# removed first. Read the notes before the table.
cues = mne.Epochs(raw, event_id=["T1", "T2"], tmin=-0.2, tmax=0.5, preload=True)
result = msi.localize(cues, forward, tmin=0.1, tmax=0.3)
result

# %%
figure = result.plot()

# %%
# The rhythm
# ----------
# Power at 15 to 28 Hz during the right fist, against rest. A negative change is a fall.
span = {"tmin": 0.5, "tmax": 3.5, "baseline": None, "preload": True}
right, rest = (mne.Epochs(raw, event_id=[name], **span) for name in ("T2", "T0"))
rhythm = msi.localize_band(right, forward, 15, 28, control=rest, max_sources=3)
rhythm
