"""The fsaverage head and the MEG helmets that MNE ships."""

from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import mne
import numpy as np
from mne.io.constants import FIFF
from mne.transforms import apply_trans
from scipy.spatial import KDTree

from ..fsaverage import TEMPLATE, TEMPLATE_TRANS
from .cache import remembered
from .collocation import solve_surfaces
from .freesurfer import CONDUCTIVITY, LAYERS
from .sphere import Head

SKULL_THICKNESS = 0.006  # m
SCALP_DEPTH = (0.010, 0.025)  # m from the inner skull; the cap cuts off face and neck
SURFACE_IDS = (
    FIFF.FIFFV_BEM_SURF_ID_BRAIN,
    FIFF.FIFFV_BEM_SURF_ID_SKULL,
    FIFF.FIFFV_BEM_SURF_ID_HEAD,
)
HELMET_GAP = 0.02  # m between scalp and coils: the wall of a dewar


def template_head(
    bem: mne.bem.ConductorModel | None,
    spacing: float | str,
    has_eeg: bool,
    clearance: float,
    to_head: np.ndarray | None,
) -> Head:
    """Return fsaverage's cortex or a grid in its skull, its BEM, and a description.

    With ``to_head``, an affine from its MRI, both are warped to head coordinates.
    """
    n_layers = 3 if has_eeg else 1
    name = (
        f"the {spacing} cortex of"
        if isinstance(spacing, str)
        else f"a grid of {spacing:g} mm in"
    )
    if bem is None:
        src = remembered(
            ("template", spacing, clearance), lambda: _points(spacing, clearance, None)
        )
    else:
        src = _points(spacing, clearance, bem)
    if to_head is None:
        return src, bem or template_bem(n_layers), f"{name} the fsaverage template"
    for space in src:
        space["rr"] = apply_trans(to_head, space["rr"])
        normals = space["nn"] @ np.linalg.inv(to_head[:3, :3])
        lengths = np.linalg.norm(normals, axis=1, keepdims=True)
        space["nn"] = normals / np.where(lengths, lengths, 1)
    return src, _solve_bem(n_layers, to_head), f"{name} the warped fsaverage template"


@cache
def template_bem(n_layers: int) -> mne.bem.ConductorModel:
    """Solve fsaverage's BEM."""
    return remembered(
        ("template BEM", n_layers), lambda: _solve_bem(n_layers, np.eye(4))
    )


def write_cortex(folder: Path) -> None:
    """Lay nilearn's fsaverage5 out as the surfaces of a FreeSurfer subject."""
    from nilearn import datasets, surface

    (folder / "surf").mkdir(parents=True, exist_ok=True)
    files = datasets.fetch_surf_fsaverage("fsaverage5")
    for hemi, side in (("lh", "left"), ("rh", "right")):
        for name in ("white", "sphere", "sphere.reg"):
            mesh = surface.load_surf_mesh(files[f"{name.split('.')[0]}_{side}"])
            path = folder / "surf" / f"{hemi}.{name}"
            mne.write_surface(path, mesh.coordinates, mesh.faces, overwrite=True)


def _points(
    spacing: float | str, clearance: float, bem: mne.bem.ConductorModel | None
) -> mne.SourceSpaces:
    with TemporaryDirectory() as directory:
        if isinstance(spacing, str):
            return _cortex(spacing, Path(directory))
        bounds = (
            {"surface": _inner_skull()}
            if bem is None
            else {"sphere" if bem["is_sphere"] else "bem": bem}
        )
        src = mne.setup_volume_source_space(
            pos=spacing,
            mri=_blank_mri(Path(directory)),
            mindist=clearance,
            verbose="error",
            **bounds,
        )
    src[0].update(subject_his_id="fsaverage", mri_volume_name="fsaverage")
    return src


def _cortex(spacing: str, root: Path) -> mne.SourceSpaces:
    """Use fsaverage5, whose vertices are the first 10,242 of fsaverage."""
    if spacing != "all" and int(spacing[3:]) > {"ico": 5, "oct": 6}[spacing[:3]]:
        raise ValueError(
            f"The built-in cortex is too coarse for spacing={spacing!r}. Use at most "
            "'ico5' or 'oct6', or give the subjects_dir that holds fsaverage."
        )
    write_cortex(root / "fsaverage")
    return mne.setup_source_space(
        "fsaverage", spacing, subjects_dir=root, add_dist=False, verbose="error"
    )


def _inner_skull() -> dict:
    """Return the BEM's inner surface, in mm."""
    surface = _layers(1, np.eye(4))[0]
    return {"rr": surface["rr"] * 1e3, "tris": surface["tris"]}


def _solve_bem(n_layers: int, affine: np.ndarray) -> mne.bem.ConductorModel:
    return solve_surfaces(_layers(n_layers, affine))


def _layers(n_layers: int, affine: np.ndarray) -> list[dict]:
    """Return the BEM's inner surface or all three, after an affine."""
    return [
        surface | {"rr": apply_trans(affine, surface["rr"])}
        for surface in remembered("template surfaces", _surfaces)[-n_layers:]
    ]


def _surfaces() -> list[dict]:
    """Make the BEM's surfaces, the scalp first.

    The outer skull, which MNE lacks, is an offset of the inner one. So is the scalp,
    and only the inner skull needs to be made coarser.
    """
    fine = template_surface("inner_skull-bem")
    with TemporaryDirectory() as directory:
        path = Path(directory, "fsaverage", "bem", f"{LAYERS[0]}.surf")
        path.parent.mkdir(parents=True)
        mne.write_surface(path, fine["rr"] * 1e3, fine["tris"])
        [skull] = mne.make_bem_model(
            "fsaverage", 3, CONDUCTIVITY[:1], directory, verbose="error"
        )
    centre = fine["rr"].mean(axis=0)
    radii, outward = _polar(skull["rr"] - centre)
    scalp_radii, scalp_outward = _polar(template_surface("head")["rr"] - centre)
    angles, nearest = KDTree(scalp_outward).query(outward, 12)
    scalp = np.average(scalp_radii[nearest], axis=1, weights=1 / (angles + 0.02) ** 2)
    offsets = 0, SKULL_THICKNESS, np.clip(scalp - radii, *SCALP_DEPTH)[:, None]
    return [
        skull | {"rr": skull["rr"] + offset * outward, "sigma": sigma, "id": kind}
        for offset, sigma, kind in zip(offsets, CONDUCTIVITY, SURFACE_IDS)
    ][::-1]


def make_template_info(system: str = "neuromag") -> mne.Info:
    """Put the template's head into a MEG helmet.

    Parameters
    ----------
    system : "neuromag" | "ctf151" | "ctf275"
        The helmet, as in :func:`mne.channels.read_meg_canonical_info`.

    Returns
    -------
    info : mne.Info
        The sensors, placed so that each clears fsaverage's scalp. Use it with
        ``make_forward(info, subject="fsaverage")``.

    See Also
    --------
    simulate_scene : Simulate a recording at these sensors.

    Examples
    --------
    >>> from mne_sparse_inverse import simulation
    >>> simulation.make_template_info("neuromag")["nchan"]
    306
    """
    from scipy.optimize import minimize

    info = mne.channels.read_meg_canonical_info(system, verbose="error")
    coils = np.array([channel["loc"][:3] for channel in info["chs"]])
    head = template_surface("head")
    to_head = mne.transforms.invert_transform(mne.read_trans(TEMPLATE_TRANS))
    scalp = apply_trans(to_head, head["rr"])
    normals = apply_trans(to_head, head["nn"], move=False)
    tree = KDTree(scalp)

    def misfit(shift: np.ndarray) -> float:
        nearest = tree.query(coils + shift)[1]
        gaps = np.vecdot(coils + shift - scalp[nearest], normals[nearest])
        return float(np.mean(((gaps - HELMET_GAP) / HELMET_GAP) ** 4))

    start = np.array([0, 0.01, scalp[:, 2].max() + HELMET_GAP - coils[:, 2].max()])
    matrix = np.eye(4)
    matrix[:3, 3] = minimize(misfit, start, method="Nelder-Mead").x
    info["dev_head_t"] = mne.Transform("meg", "head", matrix)
    return info


@cache
def template_surface(name: str) -> dict:
    """Read one of the surfaces that MNE ships."""
    return mne.read_bem_surfaces(TEMPLATE / f"fsaverage-{name}.fif", verbose="error")[0]


def _blank_mri(folder: Path) -> Path:
    """Write an empty volume in MNI space, without which ``as_volume`` fails."""
    import nibabel

    affine = np.array(
        [[-4, 0, 0, 128], [0, 0, 4, -128], [0, -4, 0, 128], [0, 0, 0, 1.0]]
    )
    path = folder / "T1.mgz"
    nibabel.MGHImage(np.zeros((64, 64, 64), np.uint8), affine).to_filename(path)
    return path


def _polar(vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    lengths = np.linalg.norm(vectors, axis=1)
    return lengths, vectors / lengths[:, None]
