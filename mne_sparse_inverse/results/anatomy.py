"""A FreeSurfer subject's coordinates and regions."""

from collections import Counter
from dataclasses import dataclass
from functools import cache, lru_cache
from os import PathLike
from pathlib import Path
from typing import Any

import mne
import numpy as np
from mne.transforms import apply_trans
from scipy.spatial import KDTree
from scipy.special import ndtri

from ..fsaverage import TO_MNI152
from ..inputs.source_space import SourceSpace, read_source_space
from .atlases import VOLUME, Lut, named_voxels, template_atlas

LABEL_REACH = 0.010  # m: from a source in white matter or fluid to the grey it names
UNKNOWN = "unknown"  # the name of a place that is farther
N_DRAWS = 512  # from a source's uncertainty, which give a share within about 1%
SAME_SURFACE = 0.003  # m: the thickness of the cortex


class SurfacesDiffer(ValueError):
    """A subject's folder holds another cortex than the one that the sources lie on."""


@dataclass(frozen=True)
class Anatomy:
    """The subject behind a source space. Positions are in metres."""

    subject: str
    folder: Path | None  # None for the template that MNE ships

    def file(self, *names: str) -> Path:
        """Return the first of some files in the subject's folder that exists."""
        paths = [(self.folder or Path(self.subject)) / name for name in names]
        for path in paths:
            if self.folder and path.exists():
                return path
        command = f"recon-all -s {self.subject} -all"
        if self.subject == "fsaverage":
            command = "mne.datasets.fetch_fsaverage()"
        raise FileNotFoundError(f"{paths[0]} is missing. `{command}` makes it.")

    def mri(self) -> Any:
        """Return the T1 image."""
        import nibabel

        return nibabel.load(self.file("mri/T1.mgz", "mri/orig.mgz"))

    def to_mni(self) -> np.ndarray:
        """Return the affine from MRI to MNI coordinates."""
        if self.subject == "fsaverage":
            return np.eye(4)
        self.file("mri/orig.mgz", "mri/T1.mgz")
        subjects_dir = self.file("mri/transforms/talairach.xfm").parents[3]
        return mne.read_talxfm(self.subject, subjects_dir, verbose="error")["trans"]

    def regions(
        self, positions: np.ndarray, atlas: str | PathLike | None, lut: Lut = None
    ) -> list[str]:
        """Name the nearest region of a volume or an annotation."""
        path = self._atlas_file(atlas)
        if lut is None:
            tree, names = _cached_places(self, path, path.stat().st_mtime_ns)
        else:
            tree, names = self.named_places(path, lut)
        distances, nearest = tree.query(positions, distance_upper_bound=2 * LABEL_REACH)
        return [
            str(names[k]) if distance <= LABEL_REACH else UNKNOWN
            for distance, k in zip(distances, nearest)
        ]

    def region_shares(
        self,
        positions: np.ndarray,
        covariances: np.ndarray,
        atlas: str | PathLike | None,
        lut: Lut = None,
    ) -> list[dict[str, float]]:
        """Return the share of each Gaussian in each region, the largest first."""
        variances, axes = np.linalg.eigh(covariances)
        roots = axes * np.sqrt(np.maximum(variances, 0))[:, None] @ axes.mT
        draws = positions[:, None] + _normal_points() @ roots
        names = self.regions(draws.reshape(-1, 3), atlas, lut)
        counts = (
            Counter(names[k : k + N_DRAWS]) for k in range(0, len(names), N_DRAWS)
        )
        return [{name: n / N_DRAWS for name, n in c.most_common()} for c in counts]

    def named_places(self, path: Path, lut: Lut) -> tuple[KDTree, np.ndarray]:
        """Return the places that an atlas names, and their names."""
        if path.suffix == ".annot":
            places, names = self._labelled_vertices(path.stem.removeprefix("lh."))
        else:
            if path == template_atlas():
                lut = lut or path.with_suffix(".txt")
            image, voxels, names = named_voxels(path, lut)
            places = apply_trans(self._voxels_to_mri(image, path), voxels) / 1e3
            is_own = path.suffix == ".mgz" or self.folder in path.parents
            if self.subject == "fsaverage" and not is_own:
                places = apply_trans(np.linalg.inv(TO_MNI152), places)
        return KDTree(places, balanced_tree=False), names

    def scalp(self) -> np.ndarray:
        """Return points of the scalp; none if the subject has no such surface."""
        bem = self.folder and self.folder / "bem"
        if bem and (bem / "outer_skin.surf").exists():
            return mne.read_surface(bem / "outer_skin.surf")[0] / 1e3
        paths = [*bem.glob("*-head.fif"), *bem.glob("*-*-*-*-bem.fif")] if bem else []
        if self.subject == "fsaverage":
            paths.append(
                Path(mne.__file__).parent / "data/fsaverage/fsaverage-head.fif"
            )
        if not paths:
            return np.zeros((0, 3))
        return mne.read_bem_surfaces(paths[0], verbose="error")[0]["rr"]

    def check_surfaces(self, space: SourceSpace) -> None:
        """Refuse a folder whose cortex is not the one that the sources lie on."""
        if self.folder is None or space.kind not in ("surface", "mixed"):
            return
        places = apply_trans(space.head_to_mri, space.positions)
        places = np.split(
            places, np.cumsum([len(numbers) for numbers in space.vertices])
        )
        for hemi, vertices, hemi_places in zip(("lh", "rh"), space.vertices, places):
            paths = [self.folder / "surf" / f"{hemi}.{s}" for s in ("white", "pial")]
            is_known = len(vertices) and paths[0].exists()
            if is_known and not any(
                _lies_on(path, vertices, hemi_places) for path in paths
            ):
                raise SurfacesDiffer(
                    f"The surfaces differ: the forward's points do not lie on "
                    f"{paths[0]}. Use the reconstruction that it was made on, or make "
                    "the forward again."
                )

    def _atlas_file(self, atlas: str | PathLike | None) -> Path:
        if atlas is None:
            try:
                return self.file(
                    "mri/aparc+aseg.mgz", "label/lh.aparc.annot", "mri/aseg.mgz"
                )
            except FileNotFoundError:
                if self.subject != "fsaverage":
                    raise
                return template_atlas()
        path, name = Path(atlas).expanduser(), str(atlas)
        if VOLUME.search(name) and path.is_file():
            return path
        if path.name != name or isinstance(atlas, PathLike):
            raise FileNotFoundError(f"The atlas {atlas} is no volume. Check the path.")
        if VOLUME.search(name):
            return self.file(f"mri/{name}")
        files = (f"label/lh.{name}.annot", f"mri/{name}.mgz")
        return self.file(*(files[::-1] if "aseg" in name else files))

    def _voxels_to_mri(self, image: Any, path: Path) -> np.ndarray:
        """Go through scanner space, which for the template is its own."""
        try:
            mri = self.mri()
        except FileNotFoundError:
            if self.subject == "fsaverage":
                return image.affine
            if path.suffix != ".mgz":
                raise
            return image.header.get_vox2ras_tkr()
        return mri.header.get_vox2ras_tkr() @ np.linalg.solve(mri.affine, image.affine)

    def _labelled_vertices(self, atlas: str) -> tuple[np.ndarray, np.ndarray]:
        from nibabel.freesurfer import read_annot

        places, names = [], []
        for hemi in ("lh", "rh"):
            labels, _, table = read_annot(self.file(f"label/{hemi}.{atlas}.annot"))
            vertices = mne.read_surface(self.file(f"surf/{hemi}.white"))[0] / 1e3
            titles = np.array([f"ctx-{hemi}-{name.decode()}" for name in table])
            places.append(vertices[labels >= 0])
            names.append(titles[labels[labels >= 0]])
        return np.vstack(places), np.concatenate(names)


def find_anatomy(
    space: SourceSpace, subject: str | None, subjects_dir: str | PathLike | None
) -> Anatomy:
    """Locate the subject that a source space was made in."""
    if space.subject is None and np.allclose(space.head_to_mri, np.eye(4)):
        raise ValueError(
            "These sources lie in a sphere, which has no anatomy. Localize again with "
            "make_forward(info, subject=..., trans=...), or subject='fsaverage'."
        )
    if subject and space.subject and subject != space.subject:
        raise ValueError(
            f"subject is {subject!r}, but the forward was made for {space.subject!r}. "
            "Leave subject out, or use morph."
        )
    if not (name := subject or space.subject):
        raise ValueError("The forward does not name its subject: give subject.")
    anatomy = locate(name, subjects_dir)
    anatomy.check_surfaces(space)
    return anatomy


def name_points(
    forward: mne.Forward, subject: str | None, subjects_dir: str | PathLike | None
) -> list[str]:
    """Name the region of each source point, as the table would."""
    space = read_source_space(forward)
    anatomy = find_anatomy(space, subject, subjects_dir)
    return anatomy.regions(apply_trans(space.head_to_mri, space.positions), None)


def locate(subject: str, subjects_dir: str | PathLike | None) -> Anatomy:
    """Find a subject's folder; only the template may have none."""
    root = subjects_dir or mne.get_config("SUBJECTS_DIR")
    folder = Path(root).expanduser() / subject if root else None
    if folder and folder.is_dir():
        return Anatomy(subject, folder)
    if subject == "fsaverage":
        return Anatomy(subject, None)
    if folder is None:
        raise ValueError(f"Give subjects_dir, the folder that holds {subject!r}.")
    raise FileNotFoundError(
        f"{folder} is missing. Check subjects_dir; `recon-all -s {subject} -all` "
        "makes it."
    )


@cache
def _normal_points() -> np.ndarray:
    """Return points that cover a standard Gaussian evenly, (N_DRAWS, 3)."""
    steps = 1.2207440846 ** -np.arange(1, 4)  # of the golden ratio's kin in three axes
    return ndtri((0.5 + np.arange(N_DRAWS)[:, None] * steps) % 1)


@lru_cache(1)
def _cached_places(
    anatomy: Anatomy, path: Path, date: int
) -> tuple[KDTree, np.ndarray]:
    """Read an atlas once for many results, unless its ``date`` has changed."""
    return anatomy.named_places(path, None)


def _lies_on(surface: Path, vertices: np.ndarray, places: np.ndarray) -> bool:
    if not surface.exists():
        return False
    points = mne.read_surface(surface)[0] / 1e3
    if vertices.max() >= len(points):
        return False
    return np.median(np.linalg.norm(points[vertices] - places, axis=1)) < SAME_SURFACE
