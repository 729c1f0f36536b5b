"""A first look at the window: where in time and frequency dipoles are active."""

from dataclasses import dataclass

import numpy as np
from scipy.fft import dct, idct

from ...noise.algebra import project, unit_rows
from ...noise.probes import Probes
from ...noise.spectra import Spectra
from .scores.scan import thinned
from .scores.tiles import Tile, best_tile, filled_octaves

# Cost limits. A cosine with less than this share of one dimension's noise in all of
# them is empty. So many are always searched, since skipping them would save little.
EMPTY, CHEAP = 0.25, 128
MAX_FINDS = 12  # a cost limit
N_NEAREST = 4  # points whose fields together span that of a dipole between them
# Times the threshold. A weaker dipole's distance from the grid is lost in noise.
STRONG = 10


@dataclass(frozen=True, eq=False)
class Find:
    """A field that is active in a tile."""

    field: np.ndarray  # (n_dims,), of norm 1 and orthogonal to those found before
    tile: Tile


@dataclass(frozen=True, eq=False)
class Support:
    """The samples of the lowest cosines in which there may be a source."""

    mask: np.ndarray  # (cutoff,)

    def columns(self, cosines: np.ndarray) -> np.ndarray:
        """Return those samples; time is the last axis."""
        return idct(cosines[..., : len(self.mask)], norm="ortho")[..., self.mask]

    def cosines(self, columns: np.ndarray, n_times: int) -> np.ndarray:
        """Undo :meth:`columns`, with zeros for all that it left out."""
        samples = np.zeros((len(columns), len(self.mask)))
        samples[:, self.mask] = columns
        return np.pad(
            dct(samples, norm="ortho"), [(0, 0), (0, n_times - len(self.mask))]
        )


def strongest(
    cosines: np.ndarray, fields: np.ndarray, spectra: Spectra
) -> tuple[float, np.ndarray, Tile]:
    """Return the best score of any unit field, its time course, and its tile."""
    if len(fields) > 1:  # a search, which single precision makes twice as fast
        fields = fields.astype(np.float32, copy=False)
    white = cosines / np.sqrt(spectra.divisor)
    is_filled = np.vecdot(white.T, white.T) > EMPTY
    is_filled[:CHEAP] = True
    kept = filled_octaves(is_filled)
    courses = white.T[kept].astype(fields.dtype) @ fields.T
    courses /= np.sqrt(spectra.factors(fields)[:, kept]).T
    score, row, tile = best_tile(courses)
    course = np.zeros(cosines.shape[1])
    course[kept] = courses[:, row]
    return score, tile.restrict(course), tile


def pursue(
    cosines: np.ndarray,
    vectors: np.ndarray,
    probes: Probes,
    spectra: Spectra,
    threshold: float,
) -> list[Find]:
    """Project out one active dipole after another, while any passes ``threshold``.

    ``vectors`` span each point's fields, (n_orient, n_points, n_dims).
    """
    finds: list[Find] = []
    fields = thinned(probes.fields, 8 * cosines.shape[1]).astype(np.float32)
    flat = vectors.reshape(-1, len(cosines))
    while len(finds) < min(MAX_FINDS, max(len(cosines) // 3, 1)):
        span = span_of(finds, len(cosines))
        seen_spectra = _raised(spectra, cosines, span, probes)
        left = unit_rows(
            fields - fields @ span.astype(np.float32) @ span.T.astype(np.float32)
        )
        score, course, tile = strongest(cosines, left, seen_spectra)
        if score < threshold:
            break
        seen = project(span, cosines @ (course / np.sqrt(seen_spectra.divisor)))
        overlaps = (flat @ seen.astype(flat.dtype)).reshape(len(vectors), -1)
        energies = np.sum(overlaps**2, axis=0)
        count = N_NEAREST if score > STRONG * threshold else 1
        nearest = vectors[:, np.argsort(-energies)[:count]].reshape(-1, len(seen))
        basis = project(span, nearest.T)
        fitted = basis @ np.linalg.lstsq(basis, seen, rcond=1e-2)[0]
        finds.append(Find(unit_rows(fitted), tile))
    return finds


def window_spectra(
    cosines: np.ndarray,
    finds: list[Find],
    probes: Probes,
    spectra: Spectra,
    threshold: float,
) -> Spectra:
    """Raise the spectra by the window's noise, without the finds that outlast that."""
    for count in range(len(finds), -1, -1):
        span = span_of(finds[:count], len(cosines))
        raised = _raised(spectra, cosines, span, probes)
        raised = raised.raised_along(cosines, project(span, probes.average.T).T)
        if not count or (
            strongest(cosines, finds[count - 1].field[None], raised)[0] > threshold
        ):
            break
    return raised


def find_support(finds: list[Find], n_times: int) -> Support:
    """Join the finds' tiles, each with half its size to spare on every side."""
    if not finds:
        return Support(np.ones(n_times, bool))
    cutoff = min(-(-3 * max(find.tile.cutoff for find in finds) // 2), n_times)
    mask, middles = np.zeros(cutoff, bool), (np.arange(cutoff) + 0.5) / cutoff
    for find in finds:
        start, stop = find.tile.span
        spare = max((stop - start) / 2, 1 / find.tile.cutoff)
        mask |= (middles > start - spare) & (middles < stop + spare)
    return Support(mask)


def _raised(
    spectra: Spectra, cosines: np.ndarray, span: np.ndarray, probes: Probes
) -> Spectra:
    if spectra.is_complete:
        return spectra
    return spectra.raised(cosines, project(span, probes.unreached.T).T)


def span_of(finds: list[Find], n_dims: int) -> np.ndarray:
    """Return the finds' fields as orthonormal columns."""
    return np.reshape([find.field for find in finds], (-1, n_dims)).T
