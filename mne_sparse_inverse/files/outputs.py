"""The files that a result becomes, written so that none is ever partial."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

import mne
import numpy as np

from ..results.comparisons import effects_table
from ..results.localization import Localization
from ..results.study import Study

if TYPE_CHECKING:
    import pandas as pd

ESTIMATES = ("sources-lh.stc", "sources-rh.stc", "sources-vl.stc", "sources-stc.h5")
FORWARD = "sources-fwd.fif"
OUTPUTS = (
    "sources.tsv",
    "clusters.tsv",
    "spikes.tsv",
    "result.h5",
    "report.html",
    FORWARD,
    *ESTIMATES,
)
STUDY_OUTPUTS = (
    *("sources.tsv", "waveforms.tsv", "measures.tsv", "effects.tsv"),
    *("figure.svg", "study.h5", "report.html"),
)
NUMBERED = (
    "source-[0-9]*-[lr]h.label",
    "result-epoch-*.h5",
    "result-component-*.h5",
    "result-type-*.h5",
)
PARTIAL = ".partial-"
MAX_ESTIMATE = 100e6  # bytes of a file that is nearly all zeros
OUTDATED = "outdated"
FORMULA_STARTS = ("=", "+", "-", "@")


def check_folder(
    folder: Path, overwrite: bool, outputs: Sequence[str] = OUTPUTS
) -> None:
    """Refuse, before any work, a folder that cannot take the outputs."""
    nearest = next(
        path for path in (folder, *folder.absolute().parents) if path.exists()
    )
    if not nearest.is_dir():
        raise NotADirectoryError(f"{nearest} is a file. Give --out a folder.")
    if not os.access(nearest, os.W_OK):
        raise PermissionError(f"Cannot write to {nearest}. Give --out another folder.")
    if not overwrite and (taken := [n for n in outputs if (folder / n).exists()]):
        raise FileExistsError(
            f"{folder / taken[0]} exists. Use --overwrite, or another --out."
        )


@contextmanager
def staging(folder: Path) -> Iterator[Path]:
    """Give a hidden place, on the folder's file system, to write into."""
    folder.mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory(
        dir=folder, prefix=PARTIAL, ignore_cleanup_errors=True
    ) as root:
        stage = Path(root, "files")  # with the usual permissions, unlike its parent
        stage.mkdir()
        yield stage


def publish(stage: Path, folder: Path) -> None:
    """Move finished files into a folder, and remove the outputs they replace."""
    names = sorted(path.name for path in stage.iterdir())
    for name in names:
        (stage / name).replace(folder / name)
    if any(name.startswith(("result", "spikes")) for name in names):
        numbered = (path.name for pattern in NUMBERED for path in folder.glob(pattern))
        earlier = ["result.h5", "spikes.tsv", "clusters.tsv", *ESTIMATES, *numbered]
        for name in set(earlier) - set(names):
            (folder / name).unlink(missing_ok=True)


def write_result(result: Localization, stage: Path, **anatomy: Any) -> "pd.DataFrame":
    """Write the table, the estimate, the result and the report; return the rows."""
    with mne.use_log_level("warning"):
        write_table(result.to_data_frame(**anatomy), stage / "sources.tsv")
        result.save(stage / "result.h5")
        stc = _estimate(result)
        # The .stc format holds neither vectors nor several volumes.
        is_plain = isinstance(stc, mne.SourceEstimate) or (
            isinstance(stc, mne.VolSourceEstimate) and len(stc.vertices) == 1
        )
        stc.save(stage / "sources", ftype="stc" if is_plain else "h5")
        for label in result.labels or []:
            if len(label):
                label.save(stage / f"{label.name}.label")
        result.report(**anatomy).save(stage / "report.html", open_browser=False)
    with mne.use_log_level("error"):
        return result._described(**anatomy)


def write_study(study: Study, stage: Path) -> "pd.DataFrame":
    """Write a study's tables, its figure, itself and its report; return the effects."""
    from matplotlib import pyplot

    effects = effects_table(study._planned)
    tables = study.sources.to_data_frame(), study.waveforms(), study.measures(), effects
    with mne.use_log_level("warning"):
        for name, table in zip(STUDY_OUTPUTS, tables):
            write_table(table, stage / name)
        figure = study.plot(show=False)
        figure.savefig(stage / "figure.svg")
        pyplot.close(figure)
        study.save(stage / "study.h5")
        study.report().save(stage / "report.html", open_browser=False)
    return effects


def write_table(table: "pd.DataFrame", path: Path, digits: str = "%.6g") -> None:
    """Write tab-separated values that a spreadsheet takes as data, not formulas."""
    table = table.rename(columns=_as_text)
    for name in [name for name in table if table[name].dtype.kind not in "biuf"]:
        texts = {value: _as_text(value) for value in table[name].dropna().unique()}
        table[name] = table[name].map(texts)
    table.to_csv(path, sep="\t", index=False, float_format=digits)


def set_aside(folder: Path, names: list[str]) -> None:
    """Move outputs into a subfolder, where nobody takes them for current ones."""
    for name in names:
        if (folder / name).is_file():
            (folder / OUTDATED).mkdir(exist_ok=True)
            (folder / name).replace(folder / OUTDATED / name)


def _estimate(result: Localization) -> Any:
    sparse, n_points = result.sparse_stc, len(result._contents().space.positions)
    if 4 * n_points * np.prod(sparse.shape[1:]) <= MAX_ESTIMATE:
        return result.stc
    mne.utils.warn("The window is long: the estimate holds only active vertices.")
    return sparse


def _as_text(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    text = " ".join(value.split())
    return f"'{text}" if text.startswith(FORMULA_STARTS) else text
