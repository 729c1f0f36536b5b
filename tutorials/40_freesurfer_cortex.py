"""
A FreeSurfer cortex
===================

Localize on a cortex with loose orientations, name the sources, take a label's
time course, and morph the estimate to another subject.
"""

# %%
# Two subjects
# ------------
# With subjects of your own, skip this step. To need no download, we lay out the
# coarse fsaverage cortex that nilearn ships, and a smaller copy of it, with an
# atlas of two regions a hemisphere.
from pathlib import Path
from tempfile import TemporaryDirectory

import mne
import nibabel
import numpy as np
from nilearn import datasets, surface

import mne_sparse_inverse as msi

mne.set_log_level("warning")
directory = TemporaryDirectory()
subjects_dir = Path(directory.name)
meshes = datasets.fetch_surf_fsaverage("fsaverage5")
for subject, scale in (("fsaverage", 1.0), ("other", 0.9)):
    for name in ("surf", "label", "bem"):
        (subjects_dir / subject / name).mkdir(parents=True)
    for hemi, side in (("lh", "left"), ("rh", "right")):
        white, sphere = (
            surface.load_surf_mesh(meshes[f"{n}_{side}"]) for n in ("white", "sphere")
        )
        stem = subjects_dir / subject / "surf" / hemi
        mne.write_surface(f"{stem}.white", scale * white.coordinates, white.faces)
        for name in ("sphere", "sphere.reg"):
            mne.write_surface(f"{stem}.{name}", sphere.coordinates, sphere.faces)
        nibabel.freesurfer.write_annot(
            subjects_dir / subject / "label" / f"{hemi}.aparc.annot",
            (white.coordinates[:, 1] > -20).astype(int),
            np.array([[0, 114, 178, 0], [213, 94, 0, 0]]),
            ["posterior", "anterior"],
        )
template = Path(mne.__file__).parent / "data" / "fsaverage"
(skull,) = mne.read_bem_surfaces(template / "fsaverage-inner_skull-bem.fif")
mne.write_surface(
    subjects_dir / "fsaverage/bem/inner_skull.surf", 1e3 * skull["rr"], skull["tris"]
)

# %%
# Loose orientations
# ------------------
# For your own subject, also give ``trans``, the coregistration. ℓ1LOC lets each
# current tilt from the normal by as much as the cortex curves around it.
info = msi.simulation.make_template_info("ctf151")
anatomy = {"subject": "fsaverage", "subjects_dir": subjects_dir}
forward = msi.make_forward(info, spacing="ico3", **anatomy)
scene = msi.simulation.simulate_scene(info, forward, n_sources=2, min_peak=20, rng=0)
result = msi.localize(scene.evoked, forward, scene.noise_cov, method="l1_loc", tmin=0)

# %%
# Names
# -----
# Given the anatomy, the table gains MNI coordinates and regions. The figure is
# drawn on the MRI if the subject has one, and else on the cortex.
table = result.to_data_frame(**anatomy)
table.filter(regex="mni|hemi|region").round(1)

# %%
figure = result.plot(**anatomy)

# %%
# A label's time course
# ---------------------
# Nearly all of a label's vertices are silent, so its mean would dilute the
# source. Take the maximum.
labels = mne.read_labels_from_annot(**anatomy)
courses = result.stc.extract_label_time_course(labels, forward["src"], mode="max")
for label, course in zip(labels, courses):
    print(f"{label.name:14} {1e9 * course.max():5.1f} nAm")

# %%
# Morphing
# --------
# :func:`mne.compute_source_morph` works on ``result.stc`` too; this is short for it.
print(result.morph("other", subjects_dir=subjects_dir))
directory.cleanup()

# %%
# MNE's automatic colour limits are zero for a sparse estimate. In its 3-D viewer,
# use the result's own::
#
#     result.stc.plot(subjects_dir=subjects_dir, hemi="both", clim=result.clim)
