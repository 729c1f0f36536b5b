"""A set of dipoles, with the ties between them."""

from dataclasses import dataclass, replace

import numpy as np

UNTIED = -1


@dataclass(frozen=True, eq=False)
class Midline:
    """The plane between the hemispheres."""

    normal: np.ndarray  # (3,), of norm 1, to the right
    offset: float  # m along it

    @property
    def reflection(self) -> np.ndarray:
        """The matrix that mirrors a vector."""
        return np.eye(3) - 2 * np.outer(self.normal, self.normal)

    def sides(self, positions: np.ndarray) -> np.ndarray:
        """Return how far to the right positions lie."""
        return positions @ self.normal - self.offset

    def mirror(self, positions: np.ndarray) -> np.ndarray:
        """Return the mirror images of positions."""
        return positions - 2 * self.sides(positions)[..., None] * self.normal


@dataclass(frozen=True, eq=False)
class Dipoles:
    """Dipoles of fixed orientation, each with one time course.

    Those of one site share a place, and together are a source that rotates. A site
    may mirror an earlier one, or itself, which puts it on the midline.
    """

    positions: np.ndarray  # (n, 3), m
    moments: np.ndarray  # (n, n_orient), in units of a typical moment
    courses: np.ndarray  # (n, n_columns), of norm 1
    sites: np.ndarray  # (n,)
    mirrors: np.ndarray  # (n,): the site that this one mirrors, or UNTIED
    pinned: np.ndarray  # (n,): whether it must stay where it is

    @classmethod
    def none(cls, n_orient: int, n_columns: int) -> "Dipoles":
        """Return the empty set."""
        places, moments, courses = (np.zeros((0, n)) for n in (3, n_orient, n_columns))
        sites = np.zeros(0, int)
        return cls(places, moments, courses, sites, sites.copy(), np.zeros(0, bool))

    def __len__(self) -> int:
        return len(self.sites)

    def __add__(self, other: "Dipoles") -> "Dipoles":
        return Dipoles(
            *map(np.concatenate, zip(*(vars(d).values() for d in (self, other))))
        )

    @property
    def firsts(self) -> np.ndarray:
        """The index of each site's first dipole."""
        return np.sort(np.unique(self.sites, return_index=True)[1])

    @property
    def units(self) -> np.ndarray:
        """A label for each dipole, which both sides of a mirrored pair share."""
        return np.where(self.mirrors == UNTIED, self.sites, self.mirrors)

    def first_of(self, site: int) -> int:
        """Return the index of a site's first dipole."""
        return int(np.argmax(self.sites == site))

    def subset(self, kept: np.ndarray) -> "Dipoles":
        """Keep some dipoles. One that loses the site it mirrored is set free."""
        left = Dipoles(*(column[kept] for column in vars(self).values()))
        is_tied = np.isin(left.mirrors, left.sites)
        return replace(left, mirrors=np.where(is_tied, left.mirrors, UNTIED))

    def joined(self, j: int, k: int) -> "Dipoles":
        """Make the site of dipole ``k`` a further orientation of an earlier one's."""
        moved, both = (
            self.sites == self.sites[k],
            np.isin(self.sites, self.sites[[j, k]]),
        )
        place = (
            self.positions[j] if self.pinned[j] else self.positions[[j, k]].mean(axis=0)
        )
        mirrors = np.where(self.mirrors == self.sites[k], UNTIED, self.mirrors)
        return replace(
            self,
            positions=np.where(both[:, None], place, self.positions),
            sites=np.where(moved, self.sites[j], self.sites),
            mirrors=np.where(moved, mirrors[j], mirrors),
            pinned=np.where(moved, self.pinned[j], self.pinned),
        )

    def paired(self, j: int, k: int) -> "Dipoles":
        """Make the site of dipole ``k`` mirror an earlier one's, with a like sign."""
        signs = np.ones((len(self), 1))
        signs[k] = np.copysign(1, self.courses[j] @ self.courses[k])
        return replace(
            self,
            moments=signs * self.moments,
            courses=signs * self.courses,
            mirrors=np.where(self.sites == self.sites[k], self.sites[j], self.mirrors),
        )
