"""
Choosing a method
=================

Every method takes the same inputs and returns the same kind of result, so they
are easy to compare. :doc:`/choosing` says when to leave the default.
"""

# %%
# The sources lie on another grid than the one that is searched, as real ones do.
import mne

import mne_sparse_inverse as msi

mne.set_log_level("warning")
info = msi.simulation.make_template_info("ctf151")
forward = msi.make_forward(info, subject="fsaverage", spacing=10)
truth = msi.make_forward(info, subject="fsaverage", spacing=17)
scene = msi.simulation.simulate_scene(
    info, truth, n_sources=3, min_distance=0.04, rng=1
)

results = {
    method: msi.localize(scene.evoked, forward, scene.noise_cov, method=method, tmin=0)
    for method in msi.METHODS
}
for method, result in results.items():
    error = 1e3 * msi.simulation.ospa(result.positions, scene.positions)
    print(f"{method:22} {len(result.positions)} sources, error {error:.1f} mm")

# %%
# Side by side
# ------------
shown = [results[name] for name in ("dipole_search", "saffire", "rap_music")]
figure = msi.viz.plot_comparison(shown, true_positions=scene.positions)

# %%
# A scanning method also shows how it ranked every location.
figure = msi.viz.plot_score_map(results["factor_scan"])

# %%
# ``options`` holds what a method chose, and any of it can be given instead.
print(results["rap_music"].options)
