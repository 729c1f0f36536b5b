"""
Testing a method on your own sensors
====================================

Before you trust a position, see how far off it tends to be with your sensors,
your head model and your noise.
"""

# %%
# Put your own ``info``, ``forward``, ``bem`` and ``noise_cov`` here.
import matplotlib.pyplot as plt
import mne
import pandas as pd

import mne_sparse_inverse as msi

mne.set_log_level("warning")
info = msi.simulation.make_template_info("ctf151")
bem = mne.make_sphere_model((0, 0.015, 0.045), 0.085)
forward = msi.make_forward(info, bem=bem, spacing=10)
noise_cov = mne.make_ad_hoc_cov(info, std={"mag": 100e-15})

# %%
# Sources off the grid and ongoing brain activity keep the test honest. Here we
# vary the error of coregistration.
rows = []
for shift in (0, 3, 6):
    for seed in range(6):
        scene = msi.simulation.simulate_scene(
            info,
            forward,
            noise_cov,
            n_sources=2,
            bem=bem,
            off_grid=True,
            shift=shift / 1e3,
            background=0.3,
            min_peak=20,
            rng=seed,
        )
        for method in ("dipole_search", "rap_music"):
            result = msi.localize(
                scene.evoked, forward, scene.noise_cov, method=method, tmin=0
            )
            error = 1e3 * msi.simulation.ospa(result.positions, scene.positions)
            rows.append({"shift": shift, "method": method, "error": error})

# %%
# OSPA is the mean distance to the truth, with 30 mm for each source that is
# missed or invented.
errors = pd.DataFrame(rows).pivot_table("error", "shift", "method")
axes = errors.plot(
    marker="o", color=["#D55E00", "#0072B2"], figsize=(5, 3.5), ylim=(0, None)
)
axes.set(xlabel="Coregistration error (mm)", ylabel="Mean OSPA error (mm)")
plt.tight_layout()
