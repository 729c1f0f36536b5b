"""
First steps
===========

Localize a recording with one call, and look at what comes back.
"""

# %%
# A recording
# -----------
# Your own ``evoked`` and ``noise_cov`` go here. We simulate them instead, with
# two sources in the template head. Any :class:`mne.Forward` will do;
# :func:`~mne_sparse_inverse.make_forward` builds one if you have none.
import mne_sparse_inverse as msi

info = msi.simulation.make_template_info("neuromag")
forward = msi.make_forward(info, subject="fsaverage", spacing=10)
scene = msi.simulation.simulate_scene(info, forward, n_sources=2, rng=0)
evoked, noise_cov = scene.evoked, scene.noise_cov

# %%
# The sources
# -----------
# Nothing needs tuning, and the number of sources comes from the data. Keep the
# baseline in ``evoked``, since sources are judged against it, and choose the
# window with ``tmin`` and ``tmax``.
result = msi.localize(evoked, forward, noise_cov, tmin=0)
result.to_data_frame().round(2)

# %%
# The residual should look like noise.
figure = result.plot()

# %%
# On to the rest of MNE
# ---------------------
# ``stc`` is an ordinary source estimate, and ``dipoles`` are ordinary dipoles.
# ``apply`` gives these sources' time courses in other data, such as single trials.
print(result.stc)
print(result.dipoles[0])
print(result.apply(evoked).shape)

# %%
# To keep the result, or to share it::
#
#     result.save("result.h5")
#     result.report().save("report.html")
