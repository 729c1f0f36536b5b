"""
An ERP and a difference in ERP CORE
===================================

One person sees rows of arrows, and answers with the left or the right hand. We fit the
visual response, and then the difference between the hands. The data are from ERP CORE
(Kappenman, Farrens, Zhang, Stewart and Luck, 2021), and the first run downloads about
100 MB.
"""

# %%
import mne

import mne_sparse_inverse as msi

mne.set_log_level("error")
folder = mne.datasets.erp_core.data_path(update_path=False)
raw = mne.io.read_raw_fif(folder / "ERP-CORE_Subject-001_Task-Flankers_eeg.fif")
raw.pick("eeg").load_data().filter(0.1, 40).resample(256)
# MNE 1.13 gave the standard positions a new name.
montage = "colin27_1005" if mne.utils.check_version("mne", "1.13") else "standard_1005"
raw.set_montage(montage, match_case=False)
forward = msi.make_forward(raw.info, subject="fsaverage")

# %%
# The visual response
# -------------------
# An ERP often comes from both hemispheres. The search weighs a mirrored pair against a
# single source by itself, so no option is needed.
epochs = mne.Epochs(raw, tmin=-0.2, tmax=0.4, event_repeated="drop", preload=True)
visual = msi.localize(epochs["stimulus"], forward, tmin=0.08, tmax=0.2)
visual

# %%
figure = visual.plot()

# %%
# Left hand against right
# -----------------------
# What the two kinds of trial share cancels in their difference. Movements are prepared
# before the key goes down, so the baseline has to lie earlier.
keys = mne.Epochs(
    raw,
    event_id=["response/left", "response/right"],
    tmin=-0.8,
    tmax=0.2,
    baseline=(None, -0.6),
    preload=True,
)
hands = msi.localize_effect(keys, forward, ("left", "right"), tmin=-0.15, tmax=0)
hands
