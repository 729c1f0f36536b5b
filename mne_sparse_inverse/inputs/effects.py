"""An experimental effect, as a regressor with the covariates taken out."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import mne
import numpy as np

from ..noise.gathering import Design
from ..spreadsheet import is_measured, read_numbers

if TYPE_CHECKING:
    import pandas as pd

COLLINEAR = 1e-6  # of a column's spread: what rounding leaves if others explain it
MIN_SPARE = 2  # trials beyond the regressors, to show the noise


@dataclass(frozen=True, eq=False)
class Effect:
    """The columns of a regression on the trials of one recording."""

    name: str
    values: np.ndarray  # (n_trials,): the regressor; NaN in a trial that takes no part
    covariates: dict[str, np.ndarray]  # (n_trials, n) each; NaN where one is missing
    sides: tuple[str, ...] = ()  # the names of two sets, whose values are 1 and 0

    @property
    def is_slope(self) -> bool:
        """Whether it is a slope, and no difference between two sets."""
        return not self.sides

    @property
    def description(self) -> str:
        """The regression, in words."""
        what = (
            f"the slope on {self.name}, per standard deviation"
            if self.is_slope
            else f"the difference {self.name}"
        )
        return what + f", with {', '.join(self.covariates)} regressed out" * bool(
            self.covariates
        )

    @property
    def is_complete(self) -> np.ndarray:
        """Which trials have every value."""
        return ~np.isnan(np.column_stack([self.values, *self.covariates.values()])).any(
            axis=1
        )

    @property
    def n_missing(self) -> int:
        """How many trials would take part, but lack a value."""
        return int(np.sum((self.is_slope | ~np.isnan(self.values)) & ~self.is_complete))

    def design(self, kept: np.ndarray) -> Design:
        """Take the mean and the covariates out of the regressor, on some trials."""
        basis = np.full((kept.sum(), 1), max(kept.sum(), 1) ** -0.5)
        n_columns = 2 + sum(column.shape[1] for column in self.covariates.values())
        if kept.sum() < n_columns + MIN_SPARE:
            raise ValueError(
                f"Only {kept.sum()} trials are usable for the effect of {self.name}, "
                f"which needs {n_columns + MIN_SPARE}. Give more trials, or fewer "
                "covariates."
            )
        for name, columns in self.covariates.items():
            for column in columns[kept].T:
                new = unexplained_part(column, basis, f"The covariate {name!r}")
                basis = np.column_stack([basis, new / np.linalg.norm(new)])
        values = self.values[kept]
        regressor = unexplained_part(values, basis, f"The effect of {self.name}")
        return Design(
            self.name, regressor / (values.std() if self.is_slope else 1), basis
        )


def read_effect(epochs: mne.BaseEpochs, effect: Any, covariates: Any) -> Effect:
    """Read two sets of trials, or a column of the metadata, and the covariates."""
    names = [covariates] if isinstance(covariates, str) else list(covariates or ())
    columns = {name: _covariate(_column(epochs, name)) for name in names}
    if isinstance(effect, str):
        column = _column(epochs, effect)
        if (values := _numbers(column)) is None:
            raise TypeError(
                f"The column {effect!r} holds no numbers. To compare two of its "
                f"values, give a pair of queries, as in (\"{effect} == 'a'\", "
                f"\"{effect} == 'b'\")."
            )
        return Effect(effect, values, columns)
    if not isinstance(effect, Sequence) or len(effect) != 2:
        raise TypeError(
            "effect must be a pair of anything that indexes Epochs, such as ('target', "
            f"'standard'), or the name of a column of the metadata; got {effect!r}."
        )
    first, second = (_members(epochs, key) for key in effect)
    if (first & second).any():
        raise ValueError(
            f"{(first & second).sum()} trials belong to both sides of effect. Give two "
            "sets that share none."
        )
    labels = [
        key if isinstance(key, str) else f"set {k}" for k, key in enumerate(effect, 1)
    ]
    values = np.select([first, second], [1.0, 0.0], np.nan)
    return Effect(" minus ".join(labels), values, columns, tuple(labels))


def _members(epochs: mne.BaseEpochs, key: Any) -> np.ndarray:
    """Mark the trials that a key picks, by indexing a copy that holds their numbers."""
    count = len(epochs.events)
    numbers = mne.EpochsArray(
        np.arange(count, dtype=float)[:, None, None],
        mne.create_info(1, 1),
        epochs.events,
        event_id=epochs.event_id,
        metadata=epochs.metadata,
        on_missing="ignore",
        verbose="error",
    )
    try:
        picked = numbers[key].get_data(verbose="error").ravel()
    except (KeyError, IndexError, ValueError, TypeError):
        picked = np.zeros(0)
    if not len(picked):
        raise ValueError(
            f"effect names {key!r}, which picks no trial. The events are "
            f"{', '.join(map(repr, epochs.event_id))}."
        )
    return np.isin(np.arange(count), picked)


def _column(epochs: mne.BaseEpochs, name: Any) -> "pd.Series":
    table = epochs.metadata
    if table is None or name not in table:
        known = (
            "There is none" if table is None else f"It has {', '.join(map(str, table))}"
        )
        raise ValueError(
            f"The epochs' metadata has no column {name!r}. {known}. For a difference "
            "between two events, give their names as a pair."
        )
    return table[name]


def _numbers(column: "pd.Series") -> np.ndarray | None:
    """Return a column as floats with NaN for what is missing, unless it holds words."""
    values, words = read_numbers(column.astype(object).where(column.notna(), ""))
    if words and is_measured(values):
        raise ValueError(
            f"The column {column.name!r} holds numbers, and also {words[0]!r}. Write "
            "n/a where a value is missing."
        )
    return None if words else values


def _covariate(column: "pd.Series") -> np.ndarray:
    """Return numbers as one column, and words as one for each but the first."""
    if (values := _numbers(column)) is not None:
        return values[:, None]
    codes = column.mask(column.isin(["n/a", ""])).factorize()[0][:, None]
    return np.where(codes < 0, np.nan, codes == np.arange(1, max(codes.max(), 1) + 1))


def unexplained_part(
    column: np.ndarray, basis: np.ndarray, what: str, units: str = "trials"
) -> np.ndarray:
    """Return what an orthonormal basis leaves of a column; refuse one that is idle."""
    if not np.ptp(column):
        raise ValueError(f"{what} is constant over the usable {units}. Choose another.")
    centred = column - column.mean()
    residual = centred - basis @ (basis.T @ centred)
    if np.linalg.norm(residual) < COLLINEAR * np.linalg.norm(centred):
        raise ValueError(
            f"{what} is collinear with the covariates, so their parts cannot be told "
            "apart. Drop a covariate."
        )
    return residual
