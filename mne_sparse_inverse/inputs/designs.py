"""What a study compares: weights of its conditions, and columns of its people."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from numbers import Real
from typing import Any

import numpy as np

from .channels import examples
from .effects import unexplained_part
from .participants import KEY, Participants

MIN_SPARE = 2  # people beyond the columns of a design, to show their scatter


@dataclass(frozen=True, eq=False)
class Between:
    """The design of one test on a study's people."""

    column: str | None  # None to test the people's mean
    covariates: list[str]
    kept: np.ndarray  # (n_people,): who has a value in all those columns
    design: np.ndarray  # (n_kept, n_columns), with the intercept first
    contrasts: np.ndarray  # (n_contrasts, n_columns)
    groups: np.ndarray  # (n_kept,): each one's; all 0 if the column has no groups
    pairs: list[tuple[str, str]]  # for groups: the two that each contrast subtracts
    missing: list[str]  # the people who were not kept

    @property
    def is_slope(self) -> bool:
        """Whether the effect is a slope on a number."""
        return self.column is not None and not self.pairs


def read_between(participants: Participants, between: Any, covariates: Any) -> Between:
    """Build the design; refuse one that cannot be tested."""
    if not isinstance(between, str | None):
        raise TypeError(f"between must be the name of one column, got {between!r}.")
    names = [covariates] if isinstance(covariates, str) else list(covariates or ())
    names = [participants.column(name) for name in names]
    column = None if between is None else participants.column(between)
    used, table = names + [column] * (column is not None), participants.table
    kept = table[used].notna().all(axis=1).to_numpy()
    if empty := [name for name in used if table[name].isna().all()]:
        raise ValueError(f"The column {empty[0]!r} holds no value. Fill it in.")
    people = participants.of(table[KEY][kept])
    blocks = [_regressors(people, str(name)) for name in used]
    design = np.column_stack([np.ones(kept.sum()), *blocks])
    if len(design) < design.shape[1] + MIN_SPARE:
        raise ValueError(
            f"Only {len(design)} people can be tested with the columns "
            f"{', '.join(map(repr, used))}, which need {design.shape[1] + MIN_SPARE}. "
            "Give more people, or fewer covariates."
        )
    basis = np.full((len(design), 1), len(design) ** -0.5)
    for name, block in zip(used, blocks):
        for values in block.T:
            new = unexplained_part(values, basis, f"The column {name!r}", "people")
            basis = np.column_stack([basis, new / np.linalg.norm(new)])
    picks, groups, pairs = np.eye(design.shape[1]), np.zeros(len(design), int), []
    contrasts = picks[:1] if column is None else picks[-1:]
    if column in people.levels:
        groups, levels = _groups(people, column), people.levels[column]
        means = np.vstack([0 * picks[0], picks[1 - len(levels) :]])
        pairs = list(combinations(map(str, levels), 2))
        contrasts = np.array([a - b for a, b in combinations(means, 2)])
    missing = table[KEY][~kept].tolist()
    return Between(column, names, kept, design, contrasts, groups, pairs, missing)


def read_weights(contrast: Any, conditions: list[str], has_between: bool) -> np.ndarray:
    """Return the weight of each condition in a contrast."""
    weights = np.full(len(conditions), 1 / len(conditions))
    if contrast is not None:
        terms = contrast_terms(contrast)
        weights = np.sum([w * _named(name, conditions) for name, w in terms], axis=0)
    if np.abs(weights).max() < 1e-12:
        raise ValueError(f"The contrast {contrast!r} is zero. Name two conditions.")
    if not has_between and abs(weights.sum()) > 1e-6 * np.abs(weights).sum():
        raise ValueError(
            "With no between, the contrast's weights must sum to zero. The sources "
            "were chosen for their response, so a test of it would be circular: "
            "study.sources has its p-value. Give two conditions, or between."
        )
    return weights


def contrast_terms(contrast: Any) -> list[tuple[str, float]]:
    """Return the conditions that a contrast names, with their weights."""
    if isinstance(contrast, Mapping):
        terms = list(contrast.items())
    elif isinstance(contrast, Sequence) and not isinstance(contrast, str):
        terms = list(zip(contrast, (1, -1))) * (len(contrast) == 2)
    else:
        terms = []
    if not terms or not all(isinstance(w, Real) and math.isfinite(w) for _, w in terms):
        raise TypeError(
            "contrast must be two conditions, as in ('novel', 'standard'), or a dict "
            f"from conditions to weights; got {contrast!r}."
        )
    return [(str(name), float(weight)) for name, weight in terms]


def _named(name: str, conditions: list[str]) -> np.ndarray:
    """Weigh alike the conditions that hold a name between slashes, as MNE's tags do."""
    for spelling in (str, lambda text: "".join(text.split()).casefold()):
        tags = set(spelling(name).split("/"))
        marks = np.array([tags <= set(spelling(c).split("/")) for c in conditions])
        if name in conditions:
            marks = np.equal(conditions, name)
        if marks.any():
            return marks / marks.sum()
    raise ValueError(
        f"The study has no condition {name!r}. It has "
        f"{', '.join(map(repr, conditions))}."
    )


def _regressors(people: Participants, column: str) -> np.ndarray:
    """Return a number's standard scores, or a mark for each group but the first."""
    if people.table[column].nunique() < 2:
        raise ValueError(
            f"The column {column!r} is constant over the usable people. Choose another."
        )
    if column in people.levels:
        marks = np.eye(len(people.levels[column]))[_groups(people, column), 1:]
        return marks - marks.mean(axis=0)
    values = people.table[column].to_numpy(float)[:, None]
    return (values - values.mean()) / values.std(ddof=1)


def _groups(people: Participants, column: str) -> np.ndarray:
    levels = people.levels[column]
    groups = np.array([levels.index(value) for value in people.table[column]])
    if len(alone := np.flatnonzero(np.bincount(groups)[groups] == 1)):
        # Among numbers, a word is the likely cause.
        rows = people.table.iloc[alone]
        named = [f"{n} in {str(g)!r}" for n, g in zip(rows[KEY], rows[column])]
        named.sort(key=lambda text: not any(map(str.isalpha, text.split(" in ")[-1])))
        raise ValueError(
            f"The column {column!r} has a group of one: {examples(named, 3)}. Correct "
            "the value, or write n/a to leave that person out of the test."
        )
    return groups
