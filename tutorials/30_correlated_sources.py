"""
Correlated sources
==================

Two sources with one waveform, as in both auditory cortices, span one dimension
of the data. A method that looks for one dipole in each dimension cannot see them.
"""

# %%
import mne

import mne_sparse_inverse as msi

mne.set_log_level("warning")
info = msi.simulation.make_template_info("ctf151")
forward = msi.make_forward(info, subject="fsaverage", spacing=10)
scene = msi.simulation.simulate_scene(
    info, forward, n_sources=2, correlation=1.0, min_distance=0.06, min_peak=30, rng=0
)
inputs = (scene.evoked, forward, scene.noise_cov)

# %%
# Without its search over pairs, RAP-MUSIC finds one source at most. With it, both
# come back. The default method fits all dipoles together, so correlation does not
# trouble it.
results = {
    "RAP-MUSIC, no pairs": msi.localize(
        *inputs, method="rap_music", correlated_pairs=False, tmin=0
    ),
    "RAP-MUSIC": msi.localize(*inputs, method="rap_music", tmin=0),
    "Default": msi.localize(*inputs, tmin=0),
}
figure = msi.viz.plot_comparison(results, true_positions=scene.positions)
