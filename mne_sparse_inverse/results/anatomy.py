"""A FreeSurfer subject's coordinates and regions."""

from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import mne
import numpy as np
from mne.transforms import apply_trans
from scipy.spatial import KDTree

from ..inputs.source_space import SourceSpace

LABEL_REACH = 0.010  # m: from a source in white matter or fluid to the grey it names
NOT_GREY = ("Unknown", "unknown", "White-Matter", "Vent", "CSF", "WM-", "CC_", "vessel")


@dataclass(frozen=True, eq=False)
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

    def regions(self, positions: np.ndarray, atlas: str | None) -> list[str]:
        """Name the nearest region of a volume (``*.mgz``) or an annotation."""
        if atlas is None:
            path = self.file(
                "mri/aparc+aseg.mgz", "label/lh.aparc.annot", "mri/aseg.mgz"
            )
        elif "aseg" in atlas or atlas.endswith(".mgz"):
            path = self.file(f"mri/{atlas.removesuffix('.mgz')}.mgz")
        else:
            path = self.file(f"label/lh.{atlas}.annot")
        if path.suffix == ".mgz":
            places, names = _grey_voxels(path)
        else:
            places, names = self._labelled_vertices(path.stem.removeprefix("lh."))
        distances, nearest = KDTree(places, balanced_tree=False).query(positions)
        return [
            str(names[k]) if distance <= LABEL_REACH else "unknown"
            for distance, k in zip(distances, nearest)
        ]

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
    return locate(name, subjects_dir)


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


def _grey_voxels(path: Path) -> tuple[np.ndarray, np.ndarray]:
    import nibabel

    image: Any = nibabel.load(path)
    labels = np.asarray(image.dataobj).astype(int)
    names = np.full(labels.max() + 1, "", object)
    for name, label in mne.read_freesurfer_lut()[0].items():
        if label < len(names) and not any(word in name for word in NOT_GREY):
            names[label] = name
    voxels = np.argwhere((names != "")[labels])
    places = apply_trans(image.header.get_vox2ras_tkr(), voxels) / 1e3
    return places, names[labels[tuple(voxels.T)]]
