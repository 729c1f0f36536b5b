"""The result of every method."""

from dataclasses import replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import mne
import numpy as np

from ..inputs.recording import Recording
from .anatomy import Anatomy, SurfacesDiffer, find_anatomy, locate
from .application import apply_filters, source_signals
from .atlases import Lut
from .dipoles import goodness_of_fit, make_dipoles
from .estimates import Estimate
from .export import peak_volume
from .labels import make_labels
from .morphing import morph
from .record import Record, with_sensors
from .spikes import ends_of
from .storage import read_record, write_record
from .table import described_table, peak_gofs, source_table

if TYPE_CHECKING:
    import nibabel
    import pandas as pd
    from matplotlib.figure import Figure

Folder = str | PathLike | None


class Localization:
    """The sources behind a recording.

    :func:`localize` and :func:`read_localization` make it. Sources are ordered by
    the whitened energy that each explains, largest first.
    """

    def __init__(self, record: Record) -> None:
        self._record = record

    def __repr__(self) -> str:
        return f"<Localization | {self._summary()}>"

    def _repr_html_(self) -> str:
        from ..viz.html import facts_html, paragraph, sources_html

        with mne.use_log_level("error"):
            sources = sources_html(self._described())
        return paragraph(self._summary()) + sources + facts_html(self.notes)

    @property
    def positions(self) -> np.ndarray:
        """Metres in head coordinates, of shape ``(n_sources, 3)``."""
        return self._record.positions

    @property
    def uncertainty(self) -> np.ndarray | None:
        """Position covariances in m², ``(n_sources, 3, 3)``, if the method has them."""
        return self._record.uncertainty

    @cached_property
    def dipoles(self) -> list[mne.Dipole]:
        """One dipole a source, with its time course.

        That is signed for a fixed orientation. A source that rotates has an
        orientation for each sample, and the length of its moment as its amplitude.
        """
        return make_dipoles(self._record)

    @property
    def notes(self) -> dict[str, str]:
        """What to know before trusting the result: a sentence for each code.

        It is empty for a clean answer. :doc:`/notes` lists the codes.
        """
        return self._record.notes

    @cached_property
    def labels(self) -> list[mne.Label] | None:
        """The cortex that each source covers, if the method finds extents."""
        patches, subject = self._record.patches, self._record.space.subject
        return None if patches is None else make_labels(patches, subject)

    @cached_property
    def stc(self) -> Estimate:
        """The currents in A·m, on every vertex of the source space."""
        return self._record.image.dense(self._record.space)

    @cached_property
    def sparse_stc(self) -> Estimate:
        """The currents in A·m, on the active vertices alone."""
        return self._record.image.sparse(self._record.space)

    @cached_property
    def score_map(self) -> Estimate | None:
        """What a scanning or Bayesian method ranks locations by."""
        scores = self._record.scores
        return scores and scores.dense(self._record.space)

    @cached_property
    def residual(self) -> mne.Evoked:
        """What the sources leave of the projected data, on the channels used."""
        residual = with_sensors(self._record, "residual").data.copy()
        residual.data = self._record.residual.copy()
        return residual

    @property
    def cross_talk(self) -> np.ndarray:
        """The correlation that noise alone gives the sources' signals.

        Its shape is ``(n_sources, n_sources)``. A correlation or coherence of that size
        between two sources is no sign that they interact. It is NaN in a result that
        was saved in format 1 or 2.
        """
        unknown = np.full((len(self.positions),) * 2, np.nan)
        return unknown if self._record.cross_talk is None else self._record.cross_talk

    @property
    def diffuse(self) -> float | None:
        """The percentage of the response's power that is diffuse, and in no source.

        It is ``None`` where there is no such estimate: for another method than the
        automatic one, with no source, and in a result saved in format 3 or earlier.
        """
        return self._record.diffuse

    @cached_property
    def members(self) -> "list[Localization] | None":
        """For a group, the same sources in each person's head; else ``None``."""
        members = self._record.members
        return None if members is None else list(map(Localization, members))

    @property
    def gof(self) -> float:
        """The explained share of the whitened energy, in percent.

        That energy includes the noise, so a good fit of a weak response has a low
        value. The table's ``peak_gof`` is the figure that other programs report.
        """
        record = self._record
        if self.members:
            return float(np.mean([member.gof for member in self.members]))
        return float(
            goodness_of_fit(record.residual_power.sum(), record.data_power.sum())
        )

    @property
    def method(self) -> str:
        """The name of the method that ran."""
        return self._record.method

    @property
    def options(self) -> dict[str, Any]:
        """The options that it ran with, including the values that it chose."""
        return self._record.options

    @property
    def diagnostics(self) -> dict[str, Any]:
        """Figures about the run, such as ``n_iter``; see each method's page."""
        return self._record.diagnostics

    @property
    def converged(self) -> bool:
        """Whether the method reached its own stopping rule."""
        return self._record.converged

    @property
    def tracks(self) -> np.ndarray | None:
        """The particle filter's places, ``(n_sources, n_times, 3)``; NaN if silent."""
        return self._record.tracks

    @property
    def count_probabilities(self) -> np.ndarray | None:
        """The particle filter's posterior of 0, 1, ... sources, one row a sample."""
        return self._record.count_probabilities

    @property
    def clim(self) -> dict[str, Any]:
        """Colour limits that show the sources, for ``stc.plot(clim=...)``."""
        return self._record.image.clim

    def to_data_frame(
        self,
        *,
        subject: str | None = None,
        subjects_dir: Folder = None,
        atlas: str | PathLike | None = None,
        lut: Lut = None,
    ) -> "pd.DataFrame":
        """Tabulate the sources.

        Parameters
        ----------
        subject : str | None
            The FreeSurfer subject; by default the forward's.
        subjects_dir : path-like | None
            Its parent folder. With any of these arguments, the table gains
            MRI and MNI coordinates, the hemisphere and the region. On the template
            it always has them. ``mni_*_mm`` are fsaverage's MNI305, and
            ``mni152_*_mm`` are those of papers and atlases.
        atlas : str | path-like | None
            A volume such as ``"aparc+aseg"``, or an annotation such as
            ``"aparc"``; by default the first of these that exists, else ``"aseg"``,
            and on the template without any of them the AAL atlas.
            Or the path of any volume in the subject's scanner space; on the template,
            in MNI152.
        lut : path-like | dict | None
            The names of the volume's numbers: a FreeSurfer colour table, a BIDS
            ``dseg.tsv``, or a dict. FreeSurfer's own volumes need none.

        Returns
        -------
        table : pandas.DataFrame
            One row a source.
        """
        if not (subject or subjects_dir or atlas or lut):
            return source_table(self._record, self._template(), is_asked=False)
        anatomy = self._anatomy(subject, subjects_dir, True)
        return source_table(self._record, anatomy, atlas, lut)

    def apply(self, inst: Recording) -> np.ndarray:
        """Fit the time courses of these sources to other data.

        Parameters
        ----------
        inst : mne.Evoked | mne.Epochs | mne.io.Raw
            With every channel that the sources were found on.

        Returns
        -------
        courses : array, shape ([n_epochs,] n_sources, n_times)
            In A·m, along each source's orientation at its peak; zero in spans
            annotated bad.
        """
        return apply_filters(with_sensors(self._record, "apply"), inst)

    def get_sources(self, inst: Recording) -> Recording:
        """Return the signals of these sources in other data, as an MNE object.

        Parameters
        ----------
        inst : mne.Evoked | mne.Epochs | mne.io.Raw
            With every channel that the sources were found on.

        Returns
        -------
        sources : mne.Evoked | mne.Epochs | mne.io.Raw
            Like ``inst``, with its times, events, metadata and annotations. It has one
            channel of type ``"dipole"`` a source, from ``"source 1"`` on, in A·m. MNE's
            functions need ``picks="all"`` for that type.

        See Also
        --------
        apply : The same signals as an array.
        cross_talk : The correlation that noise alone gives them.
        """
        return source_signals(with_sensors(self._record, "get_sources"), inst)

    def morph(
        self,
        subject_to: str = "fsaverage",
        *,
        subjects_dir: Folder = None,
        spacing: int | list[np.ndarray] | None = None,
        src_to: mne.SourceSpaces | None = None,
    ) -> Estimate:
        """Carry the estimate to another subject.

        Parameters
        ----------
        subject_to : str
            The other subject.
        subjects_dir : path-like | None
            The folder that holds both.
        spacing : int | list of array | None
            For a cortex, as in :func:`mne.compute_source_morph`. By default 5 for
            fsaverage, and every vertex for other subjects.
        src_to : mne.SourceSpaces | None
            The other subject's volume or mixed source space, which all but cortical
            estimates need. From cortex to cortex, points move through the spherical
            registration, and otherwise through the two Talairach transforms.

        Returns
        -------
        stc : source estimate
            On every vertex of the target.
        """
        anatomy = find_anatomy(self._record.space, None, subjects_dir)
        target = locate(subject_to, subjects_dir)
        return morph(self._record, anatomy, target, spacing, src_to)

    def to_nifti(
        self, *, subject: str | None = None, subjects_dir: Folder = None
    ) -> "nibabel.Nifti1Image":
        """Make a volume of peak currents that overlays the T1, or MNI space.

        Parameters
        ----------
        subject : str | None
            The FreeSurfer subject; by default the forward's.
        subjects_dir : path-like | None
            Its parent folder.

        Returns
        -------
        image : nibabel.Nifti1Image
            In nA·m, with 2 mm voxels. Its ``to_filename`` writes it.
        """
        anatomy = find_anatomy(self._record.space, subject, subjects_dir)
        return peak_volume(self._record, anatomy)

    def plot(
        self,
        *,
        subject: str | None = None,
        subjects_dir: Folder = None,
        source: int = 0,
        show: bool = True,
    ) -> "Figure":
        """Draw the sources, their time courses, and the data beside the residual.

        Parameters
        ----------
        subject : str | None
            The FreeSurfer subject; by default the forward's.
        subjects_dir : path-like | None
            Its parent folder. With either, sources are named and drawn on the MRI.
        source : int
            The index of the source through which the MRI is cut.
        show : bool
            Show the figure, if there is a screen.

        Returns
        -------
        figure : matplotlib.figure.Figure
            The figure.
        """
        from ..viz.overview import plot_overview

        anatomy = self._anatomy(subject, subjects_dir)
        regions = list(source_table(self._record, anatomy).get("region", []))
        return plot_overview(self._record, anatomy, regions, source, show=show)

    def report(
        self, *, subject: str | None = None, subjects_dir: Folder = None
    ) -> "mne.Report":
        """Gather the notes, the table, the figures, and a methods paragraph.

        Parameters
        ----------
        subject : str | None
            The FreeSurfer subject; by default the forward's.
        subjects_dir : path-like | None
            Its parent folder. With either, sources are named and drawn on the MRI.

        Returns
        -------
        report : mne.Report
            Its ``save`` writes one HTML file.
        """
        from ..viz.report import make_report

        anatomy = self._anatomy(subject, subjects_dir, self._is_on_template)
        if self._record.events is not None:
            from ..viz.spike_report import make_spike_report

            types = {self._record.data.comment: self}
            return make_spike_report(
                types, "", self._record.about, subject, subjects_dir
            )
        table = described_table(self._record, anatomy)
        return make_report(self._record, anatomy, table, self._summary())

    def save(self, path: str | PathLike, *, overwrite: bool = False) -> None:
        """Write one HDF5 file, which :func:`read_localization` reads.

        Parameters
        ----------
        path : path-like
            The file, by convention ending in ``.h5``. It appears whole or not at all.
        overwrite : bool
            Replace an existing file.
        """
        write_record(self._record, Path(path).expanduser(), overwrite)

    def _contents(self, needs_sensors: str = "") -> Record:
        """Return the record. A group is refused to a caller that ``needs_sensors``."""
        return (
            with_sensors(self._record, needs_sensors) if needs_sensors else self._record
        )

    def _amended(self, notes: dict[str, str], about: dict[str, str]) -> "Localization":
        """Add what only the caller knows: more notes, and facts for the report."""
        record = self._record
        joined = {
            code: f"{record.notes.get(code, '')} {text}".strip()
            for code, text in notes.items()
        }
        return Localization(
            replace(record, notes=record.notes | joined, about=record.about | about)
        )

    @property
    def _is_on_template(self) -> bool:
        return self._record.space.subject == "fsaverage"

    def _template(self) -> Anatomy | None:
        """Return the template, if the sources lie on it, whatever folder is set."""
        if not self._is_on_template:
            return None
        try:
            return self._anatomy(None, None, True)
        except SurfacesDiffer:
            return Anatomy("fsaverage", None)

    def _described(
        self, subject: str | None = None, subjects_dir: Folder = None
    ) -> "pd.DataFrame":
        """Return the table as it is printed."""
        anatomy = self._anatomy(subject, subjects_dir) or self._template()
        return described_table(self._record, anatomy)

    def _ends(self) -> "Localization":
        """Return a spike's dipoles at half its rise and at its peak, as two sources."""
        return Localization(ends_of(self._record))

    def _summary(self) -> str:
        count, record = len(self.positions), self._record
        parts = [self.method, f"{count} source{'s' * (count != 1)}"]
        if record.members:
            parts.append(f"{len(record.members)} people")
        if count and "change_dB" not in record.columns:
            parts.append(f"{peak_gofs(record)[0]:.0f}% fit at the first one's peak")
            parts.append(f"{self.gof:.1f}% explained when whitened")
        return ", ".join(parts)

    def _with_conditions(self, averages: dict[str, mne.Evoked]) -> "Localization":
        """Add the sources' courses in the two sides of a difference, for the report."""
        record, conditions = self._record, []
        for name, average in averages.items() if record.whole else ():
            assert record.whole is not None
            samples = average.time_as_index(record.whole.times, use_rounding=True)
            values = np.nan_to_num(average.get_data(record.data.ch_names)[:, samples])
            conditions.append((name, record.filters @ values))
        return Localization(replace(record, conditions=conditions))

    def _anatomy(
        self, subject: str | None, subjects_dir: Folder, is_needed: bool = False
    ) -> Anatomy | None:
        if not (subject or subjects_dir or is_needed):
            return None
        return find_anatomy(self._record.space, subject, subjects_dir)


def read_localization(path: str | PathLike) -> Localization:
    """Read a result that :meth:`Localization.save` wrote.

    Parameters
    ----------
    path : path-like
        The file.

    Returns
    -------
    result : Localization
        Whole: it needs neither the recording nor the forward.

    See Also
    --------
    Localization.save : Write the file.

    Examples
    --------
    >>> import mne_sparse_inverse as msi
    >>> info = msi.simulation.make_template_info()
    >>> forward = msi.make_forward(info, subject="fsaverage", spacing=15)
    >>> scene = msi.simulation.simulate_scene(info, forward, min_peak=30, rng=0)
    >>> result = msi.localize(scene.evoked, forward, scene.noise_cov)
    >>> result.save("result.h5")
    >>> msi.read_localization("result.h5").method
    'dipole_search'
    """
    return Localization(read_record(Path(path).expanduser()))
