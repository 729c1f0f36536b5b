"""Source spaces and BEMs from a FreeSurfer subject."""

from pathlib import Path

import mne

from .collocation import solve_surfaces
from .sphere import Head

CONDUCTIVITY = (0.3, 0.006, 0.3)  # S/m: brain, skull, scalp, as in MNE
LAYERS = ("inner_skull", "outer_skull", "outer_skin")


def subject_head(
    subject: str,
    subjects_dir: Path | None,
    bem: mne.bem.ConductorModel | None,
    spacing: float | str | None,
    has_eeg: bool,
    default_step: float,
    clearance: float,
) -> Head:
    """Return a subject's cortex or grid, its BEM, and a description."""
    if subjects_dir is None:
        raise ValueError(f"Give subjects_dir, the folder that holds {subject!r}.")
    folder = subjects_dir / subject
    recon_all = f"recon-all -s {subject} -all"
    _require(folder, recon_all)
    bem = bem or _subject_bem(folder, 3 if has_eeg else 1)
    if spacing is None:
        spacing = "oct6" if (folder / "surf" / "lh.white").exists() else default_step
    if isinstance(spacing, str):
        for name in ("lh.white", "rh.white", "lh.sphere", "rh.sphere"):
            _require(folder / "surf" / name, recon_all)
        src = mne.setup_source_space(
            subject, spacing, subjects_dir=subjects_dir, add_dist=False, verbose="error"
        )
        return src, bem, f"the {spacing} cortex of {subject!r}"
    _require(folder / "mri" / "T1.mgz", recon_all)
    src = mne.setup_volume_source_space(
        subject,
        float(spacing),
        mri=folder / "mri" / "T1.mgz",
        mindist=clearance,
        subjects_dir=subjects_dir,
        add_interpolator=True,
        verbose="error",
        **{"sphere" if bem["is_sphere"] else "bem": bem},
    )
    return src, bem, f"a grid of {spacing:g} mm in {subject!r}"


def read_bem(path: Path) -> mne.bem.ConductorModel:
    """Read a BEM solution, or solve the surfaces in a file."""
    _require(path, "mne setup_forward_model")
    try:
        return mne.read_bem_solution(path, verbose="error")
    except RuntimeError:  # the file holds surfaces alone
        surfaces = mne.read_bem_surfaces(path, verbose="error")
        return mne.make_bem_solution(surfaces, verbose="error")


def solve_bem(folder: Path, n_layers: int) -> mne.bem.ConductorModel:
    """Solve the surfaces in a subject's ``bem`` folder."""
    surfaces = mne.make_bem_model(
        folder.name,
        # Three layers at ico 4 take over a minute and 2 GB.
        ico=3 if n_layers == 3 else 4,
        conductivity=CONDUCTIVITY[:n_layers],
        subjects_dir=folder.parent,
        verbose="error",
    )
    return solve_surfaces(surfaces)


def _subject_bem(folder: Path, n_layers: int) -> mne.bem.ConductorModel:
    """Use a BEM file that is named as MNE names them, else the surfaces."""
    for suffix in ("-bem-sol.fif", "-bem.fif"):
        for path in sorted((folder / "bem").glob(f"*{suffix}"), reverse=True):
            sizes = path.name.removeprefix(f"{folder.name}-").removesuffix(suffix)
            counts = sizes.split("-")
            if len(counts) == n_layers and all(map(str.isdigit, counts)):
                return read_bem(path)
    for layer in LAYERS[:n_layers]:
        _require(
            folder / "bem" / f"{layer}.surf", f"mne watershed_bem -s {folder.name}"
        )
    return solve_bem(folder, n_layers)


def _require(path: Path, command: str) -> None:
    if not path.exists():
        raise FileNotFoundError(f"{path} is missing. `{command}` makes it.")
