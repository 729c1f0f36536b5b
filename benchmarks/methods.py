"""Our methods and MNE's, as functions from a scene to positions."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import mne
import numpy as np
from mne.inverse_sparse import gamma_map, mixed_norm

import mne_sparse_inverse as msi
from mne_sparse_inverse.inputs.setup import make_setup
from mne_sparse_inverse.simulation import Scene

from .ongoing import TrialScene

MERGE = 0.015  # m: a peer's point this near to a stronger one is merged into it

# Positions, and their sizes (for a peer's threshold) or covariances, if any.
Found = dict[str, np.ndarray | None]


def ours(scene: Scene, forward: mne.Forward, **options) -> Found:
    """Run one of our methods, as a user would."""
    inputs = (scene.evoked, forward, scene.noise_cov)
    if isinstance(scene, TrialScene) and options.pop("from_trials", False):
        inputs = (scene.epochs, forward, None)
    result = msi.localize(*inputs, tmin=0, **options)
    return {"positions": result.positions, "uncertainty": result.uncertainty}


def music(function: Callable, scene: Scene, forward: mne.Forward) -> Found:
    """Run MNE's RAP-MUSIC or TRAP-MUSIC, told the number of sources."""
    evoked, noise_cov = _peer_inputs(scene)
    dipoles = function(evoked, forward, noise_cov, len(scene.positions))
    return {"positions": np.array([dipole.pos[0] for dipole in dipoles])}


def sparse(function: Callable, scene: Scene, forward: mne.Forward, **options) -> Found:
    """Run one of MNE's sparse solvers, and merge the points that lie together."""
    evoked, noise_cov = _peer_inputs(scene)
    dipoles = function(
        evoked,
        forward,
        noise_cov,
        loose=1.0,
        depth=0.9,
        return_as_dipoles=True,
        **options,
    )
    return _merged(dipoles)


def image(scene: Scene, forward: mne.Forward, method: str) -> Found:
    """Return a paper's own image, to be scored as those of MNE's solvers are."""
    inputs = scene.evoked, forward, scene.noise_cov
    return _merged(msi.localize(*inputs, method=method, tmin=0, refit=False).dipoles)


def _merged(dipoles: list[mne.Dipole]) -> Found:
    sizes = np.array([np.linalg.norm(dipole.amplitude) for dipole in dipoles])
    kept: list[int] = []
    for k in np.argsort(-sizes):
        gaps = [np.linalg.norm(dipoles[k].pos[0] - dipoles[j].pos[0]) for j in kept]
        if min(gaps, default=np.inf) > MERGE:
            kept.append(k)
    positions = np.reshape([dipoles[k].pos[0] for k in kept], (-1, 3))
    return {"positions": positions, "sizes": sizes[kept]}


def on_prepared(peer: Callable, scene: TrialScene, forward: mne.Forward) -> Found:
    """Give a peer our weighted average, channels, projectors and covariance.

    The average is also whitened over time, and cut to the samples with activity.
    """
    setup = make_setup(scene.epochs, forward, None, tmin=0)
    names, noise = list(setup.channels.names), setup.problem.noise
    info = setup.info.copy()
    rows = [names.index(name) for name in info.ch_names]
    colorer = noise.whitening.colorer[rows]
    evoked = mne.EvokedArray(
        colorer @ setup.problem.activity.columns, info
    ).set_eeg_reference(projection=True)
    evoked.add_proj(
        [
            mne.Projection(
                data={
                    "nrow": 1,
                    "ncol": len(names),
                    "row_names": None,
                    "col_names": names,
                    "data": vector[None],
                },
                desc=f"removed {k}",
            )
            for k, vector in enumerate(setup.removed.T)
        ]
    )
    noise_cov = mne.Covariance(
        colorer @ colorer.T, info.ch_names, [], evoked.info["projs"], 10**6
    )
    return peer(
        replace(scene, evoked=evoked.apply_proj(), noise_cov=noise_cov), forward
    )


def _gamma_map(*arguments, **options) -> list[mne.Dipole]:
    try:
        return gamma_map(*arguments, **options)
    except Exception as error:  # MNE raises a bare Exception for an empty estimate
        if "No active dipoles" not in str(error):
            raise
        return []


def _peer_inputs(scene: Scene) -> tuple[mne.Evoked, mne.Covariance]:
    """Crop the window, and divide the covariance by nave, which the peers ignore."""
    noise_cov = scene.noise_cov.copy()
    noise_cov["data"] = noise_cov["data"] / scene.evoked.nave
    return scene.evoked.copy().crop(0), noise_cov


OURS = {name: partial(ours, method=name) for name in msi.METHODS}
OURS["factor_scan model 2"] = partial(ours, method="factor_scan", model=2)
IMAGES = ("saffire", "focuss", "controlled_support", "l1_loc")
UNREFITTED = {f"{name}, refit=False": partial(image, method=name) for name in IMAGES}
PEERS = {
    "MNE rap_music": partial(music, mne.beamformer.rap_music),
    "MNE trap_music": partial(music, mne.beamformer.trap_music),
    "MNE irMxNE alpha=30": partial(sparse, mixed_norm, alpha=30, n_mxne_iter=10),
    "MNE gamma_map": partial(sparse, _gamma_map, alpha=3.0, tol=1e-4, maxit=300),
}
METHODS = OURS | UNREFITTED | PEERS
