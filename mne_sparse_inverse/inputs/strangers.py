"""People who cannot be in a group: those in other units, and those listed twice."""

from dataclasses import dataclass
from statistics import median_low

import numpy as np
from scipy.spatial import KDTree

from ..noise.algebra import unit_rows
from .channels import examples

OTHER_UNITS = 50.0  # times the usual size; one trial is 30 times a thousand's average
N_MARKS, SAME = 64, 1e-6  # values that identify a recording, and their rounding


@dataclass(frozen=True, eq=False)
class Likeness:
    """The little that it takes to compare one person's average with another's."""

    sizes: dict[str, float]  # of each channel type
    key: np.ndarray  # the same for a copy of any scale, sign and order of channels

    @classmethod
    def of(cls, window: np.ndarray, kinds: np.ndarray) -> "Likeness":
        """Describe an average, (n_channels, n_times), after projection."""
        rms = np.sqrt(np.mean(window**2, axis=1))
        sizes = {str(kind): float(np.median(rms[kinds == kind])) for kind in set(kinds)}
        values = np.abs(window[kinds == max(sizes)])
        return cls(sizes, unit_rows(np.quantile(values, np.linspace(0, 1, N_MARKS))))


def find_strangers(people: dict[str, Likeness]) -> dict[str, str]:
    """Return the cause for each person who would distort the group."""
    causes, names = {}, list(people)
    for kind in sorted({kind for person in people.values() for kind in person.sizes}):
        sizes = {n: p.sizes[kind] for n, p in people.items() if p.sizes.get(kind)}
        usual = median_low(sizes.values() or [1])
        for name, size in sizes.items():
            if (factor := max(size / usual, usual / size)) > OTHER_UNITS:
                causes[name] = (
                    f"Its {kind} data are about {float(f'{factor:.2g}'):,.0f} times as "
                    f"{'large' if size > usual else 'small'} as the others'. Check "
                    "their units."
                )
    keys = [person.key for person in people.values()]
    for k, same in enumerate(KDTree(keys).query_ball_point(keys, SAME)):
        if min(same) < k:
            copies = examples([names[j] for j in sorted(same) if j != k])
            causes[names[k]] = (
                f"It has the same data as {copies}, and a person must count once. "
                "List each person once."
            )
    return causes
