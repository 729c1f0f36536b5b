"""
Auditory responses in MNE's sample dataset
==========================================

Real MEG and EEG together, on the subject's own MRI. The first run downloads the
dataset.
"""

# %%
import mne

import mne_sparse_inverse as msi

mne.set_log_level("warning")
root = mne.datasets.sample.data_path(update_path=False)
folder = root / "MEG" / "sample"
evokeds = mne.read_evokeds(
    folder / "sample_audvis-ave.fif",
    ["Left Auditory", "Right Auditory"],
    baseline=(None, 0),
)
evoked = mne.combine_evoked(evokeds, "nave")
noise_cov = mne.read_cov(folder / "sample_audvis-cov.fif")

# %%
# A 7 mm grid in the subject's three-layer BEM:
anatomy = {"subject": "sample", "subjects_dir": root / "subjects"}
trans = folder / "sample_audvis_raw-trans.fif"
forward = msi.make_forward(evoked.info, trans=trans, spacing=7, **anatomy)

# %%
# The response at 100 ms comes from both auditory cortices.
result = msi.localize(evoked, forward, noise_cov, tmin=0.07, tmax=0.11)
result.to_data_frame(**anatomy).filter(regex="mni|amp|confidence|region").round(1)

# %%
figure = result.plot(**anatomy)

# %%
# For an overlay in an MRI viewer, write this image with its ``to_filename``.
print(result.to_nifti(**anatomy).shape)
