"""Draw the figure of the README, from the auditory recording."""

import mne

import mne_sparse_inverse as msi

from .heads import data_path
from .tables import RESULTS

if __name__ == "__main__":
    folder = data_path() / "auditory"
    evokeds = mne.read_evokeds(folder / "auditory-ave.fif", baseline=(None, 0))
    evoked = mne.combine_evoked(evokeds, "nave")
    anatomy = {"subject": "sample", "subjects_dir": data_path() / "subjects"}
    forward = msi.make_forward(
        evoked.info, trans=folder / "auditory-trans.fif", **anatomy
    )
    noise_cov = mne.read_cov(folder / "auditory-cov.fif")
    result = msi.localize(evoked, forward, noise_cov, tmin=0.07, tmax=0.11)
    result.plot(**anatomy).savefig(RESULTS / "overview.png", dpi=100)
