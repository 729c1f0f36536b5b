"""
Tracking moving sources
=======================

The particle filter is the one method whose sources may appear, move and vanish.
"""

# %%
# One source travels 30 mm, from one grid point to the next. Another lights up
# halfway.
import mne
import numpy as np

import mne_sparse_inverse as msi

mne.set_log_level("warning")
info = msi.simulation.make_template_info("ctf151")
forward = msi.make_forward(info, subject="fsaverage", spacing=7)
scene = msi.simulation.simulate_scene(info, forward, n_sources=0, rng=0)
evoked, times = scene.evoked, scene.evoked.times

gain = forward["sol"]["data"].reshape(len(evoked.data), -1, 3)
for sample in np.flatnonzero((times > 0.04) & (times < 0.24)):
    progress = (times[sample] - 0.04) / 0.2
    places = [(-0.045, 0.03 * progress, 0.085)]
    if progress > 0.5:
        places.append((0.05, 0.01, 0.06))
    for place in places:
        point = np.linalg.norm(forward["source_rr"] - place, axis=1).argmin()
        evoked.data[:, sample] += 10e-9 * gain[:, point, 1]

# %%
result = msi.localize(
    evoked, forward, scene.noise_cov, method="particle_filter", tmin=0
)
figure = msi.viz.plot_tracks(result)

# %%
# ``tracks`` holds each source's position at each sample, and NaN while it is
# silent. ``count_probabilities`` is the posterior over the number of sources.
print(result.tracks.shape, result.count_probabilities.shape)
