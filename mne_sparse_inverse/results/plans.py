"""The comparisons that a study's figure and report show."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from ..inputs.designs import contrast_terms, read_between, read_weights
from ..inputs.participants import Participants

MAX_GROUPS = 4  # in a column that is shown without being asked for


@dataclass(frozen=True)
class Plan:
    """Some contrasts and some columns, each tested alone and with the other kind."""

    contrasts: list[Any]
    between: list[str]
    covariates: list[str]

    @classmethod
    def usual(cls, participants: Participants, conditions: list[str]) -> "Plan":
        """Compare two conditions, and the groups of a column named so."""
        contrasts = [list(conditions)] * (len(conditions) == 2)
        try:
            between = read_between(participants, "group", ())
        except ValueError:
            return cls(contrasts, [], [])
        is_few = not between.is_slope and between.groups.max() < MAX_GROUPS
        return cls(contrasts, [str(between.column)] if is_few else [], [])

    def amended(self, contrast: Any, between: Any, covariates: Any) -> "Plan":
        """Replace the parts that a caller gives."""
        names = [covariates] if isinstance(covariates, str) else covariates
        return Plan(
            self.contrasts if contrast is None else [contrast],
            self.between if between is None else [between],
            self.covariates if names is None else list(names),
        )

    def tests(self) -> Iterator[tuple[Any, str | None]]:
        """Yield each test's contrast and column."""
        yield from ((contrast, None) for contrast in self.contrasts)
        for column in self.between:
            yield from ((contrast, column) for contrast in [None, *self.contrasts])

    def check(self, participants: Participants, conditions: list[str] | None) -> None:
        """Refuse a plan that cannot be carried out, if the conditions are known yet."""
        if self.covariates and not (self.contrasts or self.between):
            raise ValueError(
                "Covariates are regressed out of a comparison. Give a contrast, or a "
                "column to compare between."
            )
        for contrast, column in self.tests():
            read_between(participants, column, self.covariates)
            if conditions is not None:
                read_weights(contrast, conditions, column is not None)


def contrast_name(contrast: Any) -> str:
    """Write a contrast as a sum, or as nothing if it is the conditions' mean."""
    text = ""
    for name, weight in [] if contrast is None else contrast_terms(contrast):
        factor = "" if abs(weight) == 1 else f"{abs(weight):.3g} × "
        text += f" {'minus' if weight < 0 else 'plus'} {factor}{name}" * bool(weight)
    return text.removeprefix(" plus").strip()
