"""The sources of a rhythm, or of a steady response."""

from dataclasses import replace
from numbers import Real
from typing import Any

import mne
import numpy as np

from ..inputs.bands import control_span, read_sets
from ..inputs.placement import check_same_head
from ..inputs.preparation import prepare_stretch
from ..inputs.recording import (
    Recording,
    check_recording,
    find_baseline,
    find_samples,
)
from ..inputs.samples import NoiseAlone
from ..inputs.setup import Setup, make_setup
from ..methods.pipeline import Run, announce
from ..methods.priors import read_prior
from ..methods.registry import find_adapter
from ..noise.algebra import side_by_side
from ..results.localization import Localization
from ..results.rhythms import Rhythms, rhythm_record, rhythm_verdict, source_spectra
from ..solvers.fitting.rhythms import LOADING, changed_sources, steady_sources

MAX_COLUMNS = 8000  # behind the whitener; a cost limit


def localize_band(
    inst: Recording,
    forward: mne.Forward,
    fmin: float,
    fmax: float,
    *,
    control: mne.BaseEpochs | mne.io.BaseRaw | None = None,
    tmin: float | None = None,
    tmax: float | None = None,
    noise_window: tuple[float | None, float | None] | None = None,
    max_sources: int = 10,
    picks: Any = None,
    rank: str | dict[str, int] | None = None,
    pick_ori: str | None = None,
    false_alarm: float = 0.01,
    cleaned_by: "mne.preprocessing.ICA | mne.preprocessing.EOGRegression | None" = None,
    verbose: bool | str | int | None = None,
) -> Localization:
    """Find the sources whose power in a band differs from that of a control.

    See :doc:`/analyses`.

    Parameters
    ----------
    inst : mne.Epochs | mne.io.Raw | mne.Evoked
        Not yet filtered to the band. An Evoked gives the phase-locked part.
    forward : mne.Forward
        With free or fixed orientations, on any source space.
    fmin, fmax : float
        The band, in Hz.
    control : mne.Epochs | mne.io.Raw | None
        What to compare with; by default ``noise_window`` if it is given, else the
        neighbouring frequencies.
    tmin, tmax : float | None
        The window, in seconds; also that of a control that reaches over it.
    noise_window : tuple of float | None
        A span of ``inst`` to compare with.
    max_sources : int
        The most sources to look for.
    picks, rank, pick_ori, false_alarm, cleaned_by, verbose
        As in :func:`localize`.

    Returns
    -------
    result : Localization
        Rises and falls, the largest ``change_dB`` first. Time courses are band
        amplitudes, and ``apply`` gives the signals.

    See Also
    --------
    localize : The sources of an evoked response.

    Examples
    --------
    >>> import mne_sparse_inverse as msi
    >>> info = msi.simulation.make_template_info()
    >>> forward = msi.make_forward(info, subject="fsaverage", spacing=15)
    >>> scene = msi.simulation.simulate_scene(info, forward, min_peak=30, rng=0)
    >>> import mne
    >>> import numpy as np
    >>> scenes = [
    ...     msi.simulation.simulate_scene(info, forward, n_sources=0, rng=k)
    ...     for k in range(16)
    ... ]
    >>> noise = np.array([scene.evoked.data for scene in scenes])
    >>> epochs = mne.EpochsArray(noise, scene.evoked.info)
    >>> list(msi.localize_band(epochs[:8], forward, 8, 13, control=epochs[8:]).notes)
    ['empty']
    """
    check_recording(inst)
    _check_band(inst, fmin, fmax)
    options = {
        "noise_window": noise_window,
        "max_sources": max_sources,
        "picks": picks,
        "rank": rank,
        "pick_ori": pick_ori,
        "false_alarm": false_alarm,
        "rotating": False,
        "cleaned_by": cleaned_by,
    }
    run = Run.of(find_adapter("dipole_search", {}), options)
    with mne.use_log_level(verbose):
        inst, control, rows = _aligned(inst, control)
        window = find_samples(inst, tmin, tmax, "tmin and tmax")
        sets = read_sets(inst, control, rows, window, noise_window, (fmin, fmax))
        is_locked = isinstance(inst, mne.Evoked)
        noise = np.hstack(
            [
                side_by_side(segments)
                for segments in (sets.theirs, sets.ours)[: 2 - is_locked]
            ]
        )
        noise = noise[:, :: -(-noise.shape[1] // MAX_COLUMNS)]
        setup = make_setup(
            NoiseAlone(inst.info, noise, sets.ours.shape[2]),
            forward,
            None,
            **run.for_noise,
        )
        sets = sets.on_channels(setup.channels.in_data)
        if control is not None:
            setup = _with_control(setup, inst.info, control.info)
        if is_locked:
            prepared, solution = run.solve(prepare_stretch(setup, sets.ours[0]))
            problem, findings = (
                prepared.problem,
                steady_sources(prepared.problem, solution),
            )
        else:
            problem = setup.problem.loaded(LOADING)
            findings = changed_sources(
                problem,
                read_prior(prepare_stretch(setup), None),
                (sets.ours, sets.theirs),
                sets.units,
                max_sources,
                rises_only=control is None and noise_window is None,
            )
        rhythms = Rhythms.measure(
            replace(setup, problem=problem), findings, sets, inst, window, (fmin, fmax)
        )
        verdict = rhythm_verdict(rhythms, max_sources)
        record = rhythm_record(
            rhythms, run.record(rhythms.prepared, rhythms.solution, verdict)
        )
        parts = {"Recording": (inst, window)}
        if control is not None:
            parts["Control"] = control, control_span(inst, control, window)
        elif noise_window is not None:
            parts["Noise window"] = inst, find_baseline(inst, noise_window)
        spectra = [
            (name, *source_spectra(*part, record.data.ch_names, record.filters, fmax))
            for name, part in parts.items()
            if findings
        ]
        given = [
            "fmin",
            "fmax",
            *run.given,
            *(k for k, v in (("tmin", tmin), ("tmax", tmax)) if v is not None),
        ]
        return announce(replace(record, spectra=spectra, given=given))


def _check_band(inst: Recording, fmin: Any, fmax: Any) -> None:
    nyquist = inst.info["sfreq"] / 2
    if not (isinstance(fmin, Real) and isinstance(fmax, Real)):
        raise TypeError(f"fmin and fmax must be numbers in Hz, got {fmin!r}, {fmax!r}.")
    if not 0 <= float(fmin) <= float(fmax) < nyquist or not fmax:
        raise ValueError(
            f"fmin and fmax must be in order, and under {nyquist:g} Hz, half the "
            f"sampling rate; got {fmin:g} and {fmax:g}."
        )


def _aligned(inst: Recording, control: Any) -> tuple[Recording, Any, np.ndarray]:
    """Return the recordings, and the rows of the channels that are good in both."""
    if isinstance(inst, mne.BaseEpochs) and not inst.preload:
        inst = inst.copy().drop_bad()
    if control is not None:
        if not isinstance(control, mne.BaseEpochs | mne.io.BaseRaw):
            raise TypeError(
                f"control must be Epochs or Raw, got {type(control).__name__}."
            )
        if bads := [
            n
            for n in control.info["bads"]
            if n in inst.ch_names and n not in inst.info["bads"]
        ]:
            inst = inst.copy()
            inst.info["bads"] += bads
    kinds = dict.fromkeys(("meg", "eeg", "seeg", "ecog", "dbs", "csd"), True)
    return inst, control, mne.pick_types(inst.info, ref_meg=False, **kinds)


def _with_control(setup: Setup, info: mne.Info, control: mne.Info) -> Setup:
    """Refuse a control whose head lay elsewhere, and record a small shift."""
    shift = check_same_head(info, control, setup.channels, "control")
    placement = replace(setup.findings.placement, between=shift)
    return replace(setup, findings=replace(setup.findings, placement=placement))
