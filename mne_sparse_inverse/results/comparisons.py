"""Tests on a study's waveforms, with people as the random unit."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import mne
import numpy as np

from ..inputs.channels import examples
from ..inputs.designs import Between, read_between, read_weights
from ..stats.regression import Regression
from .plans import Plan, contrast_name
from .study_record import StudyRecord

if TYPE_CHECKING:
    import pandas as pd

LEVEL = 0.05  # at which a span is significant
COLUMNS = (
    *("source", "start_s", "stop_s"),
    *("effect_nAm", "low_nAm", "high_nAm", "effect_size", "p_value"),
)


@dataclass(frozen=True, eq=False)
class Comparison:
    """One test, with what it takes to describe it."""

    contrast: str  # empty for the conditions' mean
    between: Between
    table: "pd.DataFrame"  # its last column names the groups that a row subtracts
    n_replicates: int  # with the recorded labels

    @property
    def name(self) -> str:
        """The effect in a few words."""
        if self.contrast and self.between.column:
            return f"({self.contrast}) × {self.between.column}"
        return self.contrast or str(self.between.column)

    @property
    def significant(self) -> "pd.DataFrame":
        """The rows that pass."""
        return self.table[self.table["p_value"] <= LEVEL]

    @property
    def doubts(self) -> list[str]:
        """What may be wrong with the participants' table, in sentences."""
        sentences, missing = [], self.between.missing
        if missing:
            used = filter(None, [self.between.column, *self.between.covariates])
            sentences.append(
                f"The test leaves out {examples(missing)}, for whom the participants' "
                f"table has no value of {' or '.join(map(repr, used))}."
            )
        return sentences + [
            f"The groups {first!r} and {second!r} were kept apart. If they are one, "
            "spell them alike."
            for first, second in self.between.pairs
            if first.casefold().strip(".") == second.casefold().strip(".")
        ]

    @property
    def caveats(self) -> list[str]:
        """Those doubts, and whether the people are too few."""
        too_few = (
            f"So few people give no p-value under 1/{self.n_replicates}, and no span "
            "can be significant."
        )
        return self.doubts + [too_few] * (LEVEL * self.n_replicates < 1)


def compare(
    study: StudyRecord,
    contrast: Any,
    column: Any,
    covariates: Any,
    tmin: float | None = None,
    tmax: float | None = None,
) -> Comparison:
    """Test a contrast, a column of the participants, or their interaction."""
    import pandas as pd

    weights = read_weights(contrast, study.conditions, column is not None)
    between = read_between(study.participants, column, covariates)
    window = study.samples(tmin, tmax)
    courses = 1e9 * study.courses[between.kept][..., window]
    order = _fixed_order(courses)
    model = Regression(between.design, between.contrasts, between.groups)
    model, values = (
        model.of_people(order),
        np.tensordot(weights, courses[order], (0, 1)),
    )
    resampling, times, rows = model.resampling(LEVEL), study.times[window], []
    tests = zip(*model.test(values, resampling)) if values.size else ()
    for source, (t, p_values) in enumerate(tests):
        for span in _spans(np.abs(t) if between.pairs[1:] else t, p_values):
            *numbers, groups = _estimate(
                model, between, values[:, source, span].mean(1)
            )
            ends = times[span][[0, -1]]
            rows.append((source + 1, *ends, *numbers, p_values[span].min(), groups))
    table = pd.DataFrame(rows, columns=[*COLUMNS, "groups"])
    table = table.astype(dict.fromkeys(COLUMNS, float) | {"source": int})
    return Comparison(contrast_name(contrast), between, table, len(resampling.rows))


def carry_out(study: StudyRecord, plan: Plan) -> list[Comparison]:
    """Run every test of a plan."""
    plan.check(study.participants, study.conditions)
    return [compare(study, *test, plan.covariates) for test in plan.tests()]


def effects_table(comparisons: list[Comparison]) -> "pd.DataFrame":
    """Join some tests' tables, each named by its contrast and its column."""
    import pandas as pd

    names = ["contrast", "between", *COLUMNS, "groups"]
    tables = [
        each.table.assign(contrast=each.contrast, between=each.between.column or "")
        for each in comparisons
    ]
    return pd.concat(tables)[names] if tables else pd.DataFrame(columns=names)


def say_caveats(comparison: Comparison) -> None:
    """Warn of any doubts, and log what else limits a test."""
    for sentence in comparison.caveats:
        is_doubt = sentence in comparison.doubts
        (mne.utils.warn if is_doubt else mne.utils.logger.info)(sentence)


def _fixed_order(courses: np.ndarray) -> np.ndarray:
    """Sort people by their kurtosis, which no label, sign or scale changes."""
    squares = courses**2
    totals = np.maximum(squares.sum(axis=(1, 2, 3)), 1e-150)
    return np.argsort(np.sum(squares**2, axis=(1, 2, 3)) / totals**2, kind="stable")


def _spans(t: np.ndarray, p_values: np.ndarray) -> list[slice]:
    """Return the runs of significant samples of one sign, or else the best sample."""
    signs = np.sign(t) * (p_values <= LEVEL)
    edges = np.flatnonzero(np.diff(signs, prepend=0, append=0)).tolist()
    runs = [slice(a, b) for a, b in zip(edges, edges[1:]) if signs[a]]
    best = int(np.abs(t).argmax())
    return runs or [slice(best, best + 1)]


def _estimate(model: Regression, between: Between, values: np.ndarray) -> tuple:
    """Return the largest contrast's effect, interval and size, and its groups."""
    best = int(np.abs(model.effects(values)).argmax())
    found = model.estimate(values, best)
    pair = between.pairs[best] if between.pairs else ()
    size = found.partial_r if between.is_slope else found.hedges_g
    if between.pairs[1:] and found.effect < 0:
        return -found.effect, -found.high, -found.low, -size, " minus ".join(pair[::-1])
    return found.effect, found.low, found.high, size, " minus ".join(pair)
