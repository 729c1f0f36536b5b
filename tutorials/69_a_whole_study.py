"""
A whole study
=============

Two groups of people hear standard and novel sounds. Find the sources that they share,
test conditions, groups and a number, and get the tables and the report for a paper.
"""

# %%
# The data
# --------
# Your own files go here. We simulate sixteen people with a source in each auditory
# cortex. Novel sounds add a frontal one, which is twice as strong in the young.
from pathlib import Path
from tempfile import mkdtemp

import mne
import numpy as np
import pandas as pd

import mne_sparse_inverse as msi

mne.set_log_level("warning")
folder, rng = Path(mkdtemp()), np.random.default_rng(0)
montage = mne.channels.make_standard_montage("biosemi64")
info = mne.create_info(montage.ch_names, 200.0, "eeg").set_montage(montage)
forward = msi.make_forward(info, subject="fsaverage", spacing=10)
gain = 1e-9 * forward["sol"]["data"].reshape(64, -1, 3)
times = np.arange(-40, 100) / 200
peaks = np.exp(-0.5 * ((times - np.array([[0.1], [0.1], [0.3]])) / 0.025) ** 2)
places = np.array([[-0.05, 0.01, 0.05], [0.045, 0.01, 0.05], [0, 0.05, 0.08]])

participants = pd.DataFrame(
    {
        "participant_id": [f"sub-{k:02}" for k in range(16)],
        "group": ["young", "old"] * 8,
        "years_of_music": rng.integers(0, 15, 16),
    }
)
for name, group in zip(participants["participant_id"], participants["group"]):
    own = places + rng.normal(0, 0.003, (3, 3))
    points = np.linalg.norm(forward["source_rr"] - own[:, None], axis=2).argmin(axis=1)
    fields, averages = gain[:, points, 2] * rng.normal(1, 0.15, 3), []
    for sound, frontal in (("standard", 0), ("novel", 40 if group == "young" else 20)):
        data = fields * [30, 30, frontal] @ peaks + rng.normal(0, 4e-7, (64, 140))
        averages.append(mne.EvokedArray(data, info, times[0], sound).apply_baseline())
    mne.write_evokeds(folder / f"{name}-ave.fif", averages)

# %%
# One set of sources
# ------------------
# Each person is a list of averages whose comments name the conditions. ``Epochs`` are
# better still, if you have them. The search sees neither the conditions' names nor the
# groups.
people = {
    name: mne.read_evokeds(folder / f"{name}-ave.fif")
    for name in participants["participant_id"]
}
study = msi.localize_study(people, forward, participants=participants)
study.sources

# %%
# Read the notes, and then the table. ``Replication`` says how often half of the people
# give the same place. The percentage beside a region says how far to trust its name.
#
# The paper's figure
# ------------------
figure = study.plot(("novel", "standard"), between="group")

# %%
# Tests
# -----
# A contrast with a column of the participants is their interaction. Each p-value is
# corrected over the sources and the times. A source with no significant span shows its
# best sample.
study.compare(("novel", "standard"), between="group").round(3)

# %%
# A number gives a slope. We simulated no effect of music.
study.compare(between="years_of_music", covariates=["group"]).round(3)

# %%
# Sizes
# -----
# The effect in a significant span is inflated, since the span was chosen for it. Take
# sizes from a window that you chose beforehand. This table is ready for R or JASP.
measures = study.measures(0.28, 0.32)
measures.pivot_table("mean_nAm", "source", ["group", "condition"]).round(1)

# %%
# The report
# ----------
# It has the figure, the effects, drafts of the Results and the Methods, and the
# measured maps beside the modelled ones. The saved study needs none of the recordings.
report = study.report(("novel", "standard"), between="group")
report.save(folder / "report.html", open_browser=False)
study.save(folder / "study.h5")
print(msi.read_study(folder / "study.h5"))

# %%
# The same from the command line
# ------------------------------
# The first command takes the files above. The second cuts the continuous recordings of
# a BIDS dataset. For MEG, the third takes a manifest with the columns ``recording``,
# ``subject`` and ``trans``, so that each person has their own head.
#
# .. code-block:: bash
#
#    tests="--contrast novel standard --between group"
#    mne-sparse-inverse study sub-*-ave.fif --participants participants.tsv $tests \
#        --subject fsaverage --out out
#    mne-sparse-inverse study bids_root --task sounds --filter 0.5 40 $tests \
#        --subject fsaverage --out out
#    mne-sparse-inverse study people.tsv --participants participants.tsv $tests \
#        --subjects-dir subjects --out out
