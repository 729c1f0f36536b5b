"""Every file that a reader opens for one recording."""

import re
from glob import escape
from pathlib import Path

from .bids import sidecars
from .formats import main_file
from .kit import kit_markers

SAME_STEM = (
    *(".eeg", ".vmrk", ".amrk", ".fdt", ".elp", ".evt", ".21e", ".log", ".pnt"),
    *(".head", ".dat", ".dap", ".rs3", ".cef", ".ceo", ".cdt", ".dpa", ".dpo"),
)
NAMED_INSIDE = re.compile(rb"^(?:DataFile|MarkerFile|File)=(.+?)\s*$", re.MULTILINE)


def list_parts(path: Path) -> list[Path]:
    """List a folder's files, or a file with its splits and sidecars."""
    path = main_file(path)
    if path.is_dir():
        parts = sorted(path.rglob("*"))
    elif path.is_file():
        parts = [path, *sorted({*_beside(path), *_named_in(path)})]
    else:
        return []
    return [part for part in (*parts, *sidecars(path).values()) if part.is_file()]


def _beside(path: Path) -> list[Path]:
    folder, stem, suffix = path.parent, escape(path.stem), path.suffix.lower()
    patterns = [f"{stem}-[0-9]*{path.suffix}"] * (suffix == ".fif")
    if "_split-" in path.name:
        patterns.append(re.sub(r"_split-\d+", "_split-*", escape(path.name)))
    if suffix == ".bin":  # FIL's OPM format
        patterns.append(f"{stem.removesuffix('_meg')}_*.[tj]s*")
    if "," in path.name:  # 4D
        patterns += ["config", "hs_file"]
    found = [match for pattern in patterns for match in folder.glob(pattern)]
    found += [
        sibling
        for sibling in folder.glob(f"{stem}.*")
        if sibling.suffix.lower() in SAME_STEM
    ]
    if suffix in (".sqd", ".con"):
        found += [
            Path(str(p))
            for files in kit_markers(path).values()
            for p in (files if isinstance(files, list) else [files])
        ]
    if suffix == ".set":  # its samples may be in any file that no other claims
        samples = folder.glob("*.fdt")
        found += [
            sibling for sibling in samples if not sibling.with_suffix(".set").exists()
        ]
    return found


def _named_in(path: Path) -> list[Path]:
    if path.suffix.lower() not in (".vhdr", ".ahdr", ".lay"):
        return []
    return [
        path.parent / name.decode(encoding, "replace")
        for name in NAMED_INSIDE.findall(path.read_bytes())
        for encoding in ("utf-8", "cp1252")
    ]
