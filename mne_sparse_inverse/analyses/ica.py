"""The dipoles behind the maps of independent components."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import mne
import numpy as np

from ..inputs.midline import read_midline
from ..inputs.preparation import Prepared, prepare_stretch
from ..inputs.samples import NoiseAlone, thin_whole
from ..inputs.setup import Setup, make_setup, progress
from ..methods.pipeline import Run
from ..methods.registry import find_adapter
from ..results.localization import Localization
from ..results.notes import complete_notes
from ..results.record import Record, Verdict
from ..solvers.fitting.maps import DIPOLAR, HOPELESS, describe_map, fit_map, judge_map
from ..solvers.model.model_error import USUAL_ERROR
from ..solvers.solution import Solution, group_solution

if TYPE_CHECKING:
    from mne.preprocessing import ICA

NO_SOURCE = "no dipole in the brain fits the map: {}"


def localize_ica(
    ica: "ICA",
    forward: mne.Forward,
    *,
    components: int | Sequence[int] | None = None,
    **options: Any,
) -> list[Localization]:
    """Fit no dipole, one, or a pair to the map of each independent component.

    See :doc:`/analyses`.

    Parameters
    ----------
    ica : mne.preprocessing.ICA
        Already fitted.
    forward : mne.Forward
        With free or fixed orientations, on any source space.
    components : int | list of int | None
        Their indices; by default all.
    **options
        ``picks``, ``pick_ori`` and ``verbose``, as in :func:`localize`. With a
        ``method``, or options of :func:`dipole_search`, that method fits every map.

    Returns
    -------
    results : list of Localization
        One a component, with one sample. ``gof`` is 100 less the residual variance,
        and amplitudes are those of a component of unit variance.

    See Also
    --------
    localize : Give it ``cleaned_by`` for data that an ICA has cleaned.

    Examples
    --------
    >>> import mne_sparse_inverse as msi
    >>> info = msi.simulation.make_template_info()
    >>> forward = msi.make_forward(info, subject="fsaverage", spacing=15)
    >>> scene = msi.simulation.simulate_scene(info, forward, min_peak=30, rng=0)
    >>> import mne
    >>> raw = mne.io.RawArray(scene.evoked.data, scene.evoked.info)
    >>> raw = raw.filter(1, None, method="iir")
    >>> ica = mne.preprocessing.ICA(2, method="infomax", random_state=0).fit(raw)
    >>> len(msi.localize_ica(ica, forward))
    2
    """
    maps, chosen = _maps(ica), _chosen(ica, components)
    method = options.pop("method", "auto")
    if spans := {"tmin", "tmax", "noise_window"} & {
        k for k, v in options.items() if v is not None
    }:
        raise TypeError(f"A component's map has no time. Leave {min(spans)} out.")
    run = Run.of(
        find_adapter("dipole_search" if method == "auto" else method, {}), options
    )
    is_automatic = method == "auto" and not set(options) & set(run.specific)
    with mne.use_log_level(run.verbose):
        noise_cov = _even_noise(ica.info, maps)
        setup = make_setup(
            NoiseAlone(ica.info, maps[:, :0], 1), forward, noise_cov, **run.for_noise
        )
        return [
            Localization(_component(run, setup, maps, chosen[k], is_automatic))
            for k in progress(range(len(chosen)))
        ]


def _maps(ica: "ICA") -> np.ndarray:
    """Return the fields of components of unit variance, in SI units."""
    if not isinstance(ica, mne.preprocessing.ICA):
        raise TypeError(
            f"ica must be an mne.preprocessing.ICA, got {type(ica).__name__}."
        )
    if ica.current_fit == "unfitted":
        raise ValueError("ica has no components yet. Call its fit first.")
    if ica.method == "imported_eeglab":  # whose maps are in µV already
        return 1e-6 * ica.get_components()
    variances = ica.pca_explained_variance_[: ica.n_components_]
    maps = ica.get_components() * np.sqrt(ica.unmixing_matrix_**2 @ variances)
    if ica.noise_cov is None:
        return ica.pre_whitener_ * maps
    return np.linalg.pinv(ica.pre_whitener_, 1e-12) @ maps


def _chosen(ica: "ICA", components: Any) -> list[int]:
    chosen = np.atleast_1d(
        range(ica.n_components_) if components is None else components
    )
    if chosen.size and not (
        chosen.dtype.kind in "iu"
        and 0 <= chosen.min() <= chosen.max() < ica.n_components_
    ):
        raise ValueError(
            f"components must be indices from 0 to {ica.n_components_ - 1}, got "
            f"{components!r}."
        )
    return chosen.tolist()


def _even_noise(info: mne.Info, maps: np.ndarray) -> mne.Covariance:
    """Weigh the channels of one type alike, and the types by their power."""
    kinds = np.array(info.get_channel_types())
    variances = [np.mean(maps[kinds == kind] ** 2) for kind in kinds]
    return mne.Covariance(np.array(variances), info.ch_names, [], [], 0)


def _component(
    run: Run, setup: Setup, maps: np.ndarray, index: int, is_automatic: bool
) -> Record:
    """Solve a map at the size at which unit noise stands for the model's error."""
    field = maps[setup.channels.in_data, index, None]
    white = setup.problem.whitener @ field
    scale = np.sqrt(len(white)) / USUAL_ERROR / np.linalg.norm(white)
    whole = thin_whole(np.zeros(1), field, np.zeros(0))
    scaled = prepare_stretch(setup, scale * field, whole)
    if is_automatic:
        solution, findings = _judged(scaled, float(scale))
    else:
        solution = run.adapter(scaled, **run.specific)
        findings = {"empty": [NO_SOURCE.format("see the map")] * (not solution.sources)}
    sources = [
        replace(source, amplitude=source.amplitude / scale)
        for source in sorted(solution.sources, key=lambda source: -source.energy)
    ]
    solution = replace(
        solution,
        sources=sources,
        currents=solution.currents / scale,
        fitted=solution.fitted / scale,
        options=solution.options | {"component": index},
    )
    prepared = prepare_stretch(setup, field, whole)
    prepared.evoked.comment = f"component {index}"
    notes = complete_notes(
        prepared, solution, sources, [False] * len(sources), findings
    )
    verdict = Verdict(
        np.full(len(sources), np.nan), np.zeros((len(sources), 2)), None, notes
    )
    return replace(run.record(prepared, solution, verdict), noise_origin="")


def _judged(prepared: Prepared, scale: float) -> tuple[Solution, dict[str, list[str]]]:
    """Fit a map, unless it is that of one channel, of the eyes, or of the body."""
    problem = prepared.problem
    search, fit = fit_map(problem, read_midline(prepared))
    judgement, findings = judge_map(search, fit, scale), dict[str, list[str]]()
    if judgement.channel is not None:
        name = prepared.channels.names[judgement.channel]
        findings["sensors"] = [f"the map is mostly the single channel {name}: check it"]
    elif judgement.is_ocular:
        findings["artefact"] = ["the map looks like the eyes: exclude the component"]
    elif judgement.is_below:
        findings["artefact"] = [
            "the map comes from below the brain, as that of the heart or neck does: "
            "look at the component's time course"
        ]
    is_brain = not findings and judgement.left < HOPELESS
    if judgement.left > DIPOLAR and not findings:
        findings["unexplained"] = [
            f"dipoles leave {judgement.left:.0%} of the map's variance: it may mix "
            "several sources, or be noise"
        ]
    if not is_brain:
        findings["empty"] = [NO_SOURCE.format("see the other note")]
        return group_solution(problem, [], has_uncertainty=True), findings
    if judgement.is_at_edge:
        findings["implausible"] = [
            "a dipole lies at the edge of the source space: look at the component's "
            "spectrum for muscle"
        ]
    return describe_map(search, fit), findings
