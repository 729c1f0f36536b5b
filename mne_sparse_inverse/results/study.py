"""The result of a whole study."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from ..inputs.participants import KEY
from .comparisons import COLUMNS, Comparison, carry_out, compare, say_caveats
from .localization import Localization
from .study_record import StudyRecord
from .study_storage import read_study_record, write_study_record
from .waveforms import measure_table, waveform_table

if TYPE_CHECKING:
    import mne
    import pandas as pd
    from matplotlib.figure import Figure

Contrast: TypeAlias = Sequence[str] | Mapping[str, float] | None


class Study:
    """One set of sources, and their waveforms in every person and condition.

    :func:`localize_study` and :func:`read_study` make it. See :doc:`/study`.
    """

    def __init__(self, record: StudyRecord) -> None:
        self._record = record

    def __repr__(self) -> str:
        n_people, n_conditions, n_sources = self._record.courses.shape[:3]
        return (
            f"<Study | {n_people} people, {n_conditions} condition"
            f"{'s' * (n_conditions != 1)}, {n_sources} source{'s' * (n_sources != 1)}>"
        )

    @cached_property
    def sources(self) -> Localization:
        """The group's sources, with its table and its notes.

        Their p-values test the mean over people and conditions. The ``members`` are the
        people, in the order of the tables.
        """
        return Localization(self._record.sources)

    @property
    def people(self) -> list[str]:
        """The names of the people."""
        return self._record.participants.table[KEY].tolist()

    @property
    def conditions(self) -> list[str]:
        """The names of the conditions."""
        return list(self._record.conditions)

    def waveforms(self) -> "pd.DataFrame":
        """Tabulate every waveform over the whole epoch.

        Returns
        -------
        table : pandas.DataFrame
            One row a person, condition, source and sample: ``participant_id``, the
            other columns of the participants, ``condition``, ``source`` (from 1),
            ``time_s`` and ``moment_nAm``. A source has one sign for everybody.
        """
        return waveform_table(self._record)

    def measures(
        self, tmin: float | None = None, tmax: float | None = None
    ) -> "pd.DataFrame":
        """Measure each waveform in a window.

        Parameters
        ----------
        tmin, tmax : float | None
            The window, in seconds. With neither, each source is measured in each
            component in which it is active.

        Returns
        -------
        table : pandas.DataFrame
            One row a person, condition and source, with the keys of :meth:`waveforms`.
            Then ``start_s`` and ``stop_s``; ``mean_nAm``; ``peak_nAm``, the value
            farthest from zero; and ``latency_s``, which halves the rectified area.
        """
        return measure_table(self._record, tmin, tmax)

    def compare(
        self,
        contrast: Contrast = None,
        *,
        between: str | None = None,
        covariates: Sequence[str] = (),
        tmin: float | None = None,
        tmax: float | None = None,
    ) -> "pd.DataFrame":
        """Test the waveforms, with people as the random unit.

        Parameters
        ----------
        contrast : tuple of str | dict | None
            Two conditions, the first minus the second, or a weight for each condition.
            ``None`` is their mean. Without ``between``, it is tested against zero, and
            its weights must sum to zero.
        between : str | None
            A column of the participants. A number gives a slope for one standard
            deviation. Text, categories or two values give groups: of two, the first in
            the table minus the other, and of more, the largest difference. With a
            ``contrast`` too, the test is of their interaction.
        covariates : list of str
            Columns to regress out.
        tmin, tmax : float | None
            The samples to test, in seconds; by default those that were searched.

        Returns
        -------
        table : pandas.DataFrame
            One row for each span of a source with p ≤ 0.05, or else for the source's
            best sample: ``source``, ``start_s``, ``stop_s``, ``effect_nAm``, its 95%
            interval ``low_nAm`` and ``high_nAm``, ``effect_size`` (Hedges' g, or r for
            a slope), and ``p_value``, which is corrected over sources and times.

        Notes
        -----
        A span is chosen because its effect is large, which inflates that effect. For
        its size, use :meth:`measures` with a window that you chose beforehand.
        """
        found = compare(self._record, contrast, between, covariates, tmin, tmax)
        say_caveats(found)
        return found.table[list(COLUMNS)]

    def plot(
        self,
        contrast: Contrast = None,
        *,
        between: str | None = None,
        covariates: Sequence[str] | None = None,
        show: bool = True,
    ) -> "Figure":
        """Draw each source on the brain, beside its waveforms and significant spans.

        Parameters
        ----------
        contrast, between, covariates
            As in :meth:`compare`. By default those of the command that made the study.
            Else two conditions are compared, and the groups of a column ``group``.
        show : bool
            Show the figure, if there is a screen.

        Returns
        -------
        figure : matplotlib.figure.Figure
            The figure.
        """
        from ..viz.canvas import finish
        from ..viz.study import draw_study

        tests, table = (
            self._tests(contrast, between, covariates),
            self.sources._described(),
        )
        return finish(draw_study(self._record, table, tests, managed=True), show)

    def report(
        self,
        contrast: Contrast = None,
        *,
        between: str | None = None,
        covariates: Sequence[str] | None = None,
    ) -> "mne.Report":
        """Gather the figure, the effects, paragraphs for a paper, and the maps.

        Parameters
        ----------
        contrast, between, covariates
            As in :meth:`plot`.

        Returns
        -------
        report : mne.Report
            Its ``save`` writes one HTML file.
        """
        from ..viz.study_report import make_study_report

        tests = self._tests(contrast, between, covariates)
        return make_study_report(self._record, self.sources._described(), tests)

    def save(self, path: str | PathLike, *, overwrite: bool = False) -> None:
        """Write one HDF5 file, which :func:`read_study` reads.

        Parameters
        ----------
        path : path-like
            The file, by convention ending in ``.h5``. It appears whole or not at all.
        overwrite : bool
            Replace an existing file.
        """
        write_study_record(self._record, Path(path).expanduser(), overwrite)

    @cached_property
    def _planned(self) -> list[Comparison]:
        return carry_out(self._record, self._record.plan)

    def _tests(self, *changes: Any) -> list[Comparison]:
        if all(change is None for change in changes):
            return self._planned
        return carry_out(self._record, self._record.plan.amended(*changes))


def read_study(path: str | PathLike) -> Study:
    """Read a study that :meth:`Study.save` or the command ``study`` wrote.

    Parameters
    ----------
    path : path-like
        The file.

    Returns
    -------
    study : Study
        Whole: it needs neither the recordings nor the forwards.

    See Also
    --------
    Study.save : Write the file.

    Examples
    --------
    >>> import mne_sparse_inverse as msi
    >>> info = msi.simulation.make_template_info()
    >>> forward = msi.make_forward(info, subject="fsaverage", spacing=15)
    >>> scenes = [msi.simulation.simulate_scene(info, forward, rng=k) for k in range(3)]
    >>> people = {name: [scene.evoked] for name, scene in zip("abc", scenes)}
    >>> msi.localize_study(people, forward).save("study.h5")
    >>> msi.read_study("study.h5").people
    ['a', 'b', 'c']
    """
    return Study(read_study_record(Path(path).expanduser()))
