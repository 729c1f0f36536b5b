"""Draw the figure of the README, from the grand average of a real ERP."""

import mne

import mne_sparse_inverse as msi

from .erps import grand_average
from .tables import RESULTS

if __name__ == "__main__":
    mne.set_log_level("error")
    evoked = grand_average()
    forward = msi.make_forward(evoked.info, subject="fsaverage")
    result = msi.localize(evoked, forward, tmin=0.08, tmax=0.12)
    result.plot(show=False).savefig(RESULTS / "overview.png", dpi=100)
