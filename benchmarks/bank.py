"""Seven real responses, scored against the generators that textbooks give them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import mne
import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist
from tqdm import tqdm

import mne_sparse_inverse as msi
from mne_sparse_inverse.simulation import ospa

from .analyses import in_mni
from .erps import flanker_people, picture_people, sound_people, word_people
from .scoring import percent
from .tables import publish
from .textbook import peaks

# In mm: the cap of the error, the distance within which a generator is found, and that
# beyond which a source is a ghost. A textbook's place is vague by 10 mm or more.
CAP, FOUND, GHOST = 40.0, 25.0, 45.0
MAX_SOURCES = 12  # in a result with no window: more would find a generator by chance


@dataclass(frozen=True, eq=False)
class Response:
    """People's averages, a window in seconds, and a generator's MNI place in mm."""

    read: Callable[[], list[mne.Evoked]]
    window: tuple[float, float]
    place: tuple[float, float, float]

    @property
    def generators(self) -> np.ndarray:
        """The place, and its mirror image unless it lies on the midline."""
        return np.unique(np.multiply(self.place, [(1, 1, 1), (-1, 1, 1)]), axis=0)

    @property
    def options(self) -> dict[str, float]:
        """The window, as the options of a fit."""
        return dict(zip(("tmin", "tmax"), self.window))

    @cached_property
    def forward(self) -> mne.Forward:
        """The template's forward for these electrodes."""
        return msi.make_forward(self.read()[0].info, subject="fsaverage")

    def error(self, found: np.ndarray) -> float:
        """Return the OSPA error of MNI positions, in mm."""
        return ospa(found, self.generators, cutoff=CAP)

    def is_right(self, found: np.ndarray) -> bool:
        """Tell whether every generator is found, and there is no ghost."""
        gaps = cdist(found, self.generators)
        is_found = gaps.min(axis=0, initial=np.inf) < FOUND
        return bool(is_found.all() and (gaps.min(axis=1) <= GHOST).all())

    def found_in_time(self, result: msi.Localization) -> np.ndarray:
        """Tell which generators have a source that is active in the window."""
        table = result.to_data_frame()
        start, stop = self.window
        is_active = (table["start_s"] <= stop) & (table["stop_s"] >= start)
        gaps = cdist(in_mni(result)[is_active], self.generators)
        return (gaps < FOUND).any(axis=0) & (len(table) <= MAX_SOURCES)


AUDITORY, VISUAL = (48, -22, 10), (30, -86, 2)
BANK = {
    "Adults' N1": Response(
        lambda: sound_people("standard")[:32], (0.08, 0.12), AUDITORY
    ),
    "Adults' novel N1": Response(
        lambda: sound_people("novel")[:32], (0.08, 0.12), AUDITORY
    ),
    "Children's P1": Response(
        lambda: sound_people("standard")[32:], (0.06, 0.1), AUDITORY
    ),
    "Picture P1": Response(picture_people, (0.105, 0.145), VISUAL),
    "Word P1": Response(word_people, (0.08, 0.12), VISUAL),
    "Word N170": Response(word_people, (0.15, 0.21), (42, -66, -10)),
    "ERN": Response(flanker_people, (0.02, 0.1), (0, 15, 38)),
}


def as_average(
    people: list[mne.Evoked], forward: mne.Forward, **options: float
) -> msi.Localization:
    """Localize the grand average."""
    return msi.localize(mne.grand_average(people), forward, **options)


def eloreta(people: list[mne.Evoked], response: Response) -> np.ndarray:
    """Return the peaks of the grand average's eLORETA, told the count, in MNI mm."""
    evoked = mne.grand_average(people).set_eeg_reference(projection=True)
    inverse = mne.minimum_norm.make_inverse_operator(
        evoked.info,
        response.forward,
        mne.make_ad_hoc_cov(evoked.info),
        loose=1.0,
        depth=None,
    )
    image = mne.minimum_norm.apply_inverse(
        evoked.crop(*response.window), inverse, method="eLORETA"
    )
    power = np.mean(image.data**2, axis=1, keepdims=True)
    to_mri = np.linalg.inv(response.forward["mri_head_t"]["trans"])
    grid = mne.transforms.apply_trans(to_mri, response.forward["source_rr"])
    return 1e3 * peaks(power, grid, len(response.generators))


FITS = {"Grand average": as_average, "Group": msi.localize_group}
PEER = "Peaks of MNE's eLORETA, told the count"


def halves(response: Response) -> float:
    """Return the OSPA distance between the groups of the odd and the even people."""
    odd, even = (
        in_mni(
            msi.localize_group(
                response.read()[k::2], response.forward, **response.options
            )
        )
        for k in range(2)
    )
    return ospa(odd, even, cutoff=CAP) if len(odd) and len(even) else CAP


def measure(response: Response, people: list[mne.Evoked]) -> list[dict]:
    """Score each method on some of a response's people."""
    rows = []
    for method, fit in FITS.items():
        found = in_mni(fit(people, response.forward, **response.options))
        row = {"method": method, "error": response.error(found)}
        row["right"] = response.is_right(found)
        if len(response.generators) > 1:  # the ERN has no stimulus to start from
            row["in time"] = response.found_in_time(
                fit(people, response.forward)
            ).mean()
        rows.append(row)
    found = eloreta(people, response)
    peer = {"error": response.error(found), "right": response.is_right(found)}
    return [*rows, {"method": PEER, **peer}]


def summary(runs: pd.DataFrame) -> list[dict]:
    """Return a row for each method."""
    return [
        {
            "Method": method,
            "Error (mm)": f"{rows['error'].mean():.1f}",
            "Right": f"{rows['right'].sum()} of {len(rows)}",
            "Found with no window": percent(rows["in time"].mean()),
        }
        for method, rows in runs.groupby("method", sort=False)
    ]


def bank() -> None:
    """Score all people, and the second half of each study, which set no constant."""
    everybody, held_out, apart = [], [], {}
    for name, response in tqdm(BANK.items(), "Bank"):
        people = response.read()
        everybody += [row | {"Response": name} for row in measure(response, people)]
        held_out += measure(response, people[len(people) // 2 :])
        apart[name] = halves(response)
    runs = pd.DataFrame(everybody)
    publish("bank", summary(runs))
    publish("bank_held_out", summary(pd.DataFrame(held_out)))
    errors = runs.pivot_table("error", "Response", "method", sort=False)
    errors["Between the halves"] = pd.Series(apart)
    errors.loc["Mean"] = errors.mean()
    publish("bank_responses", errors.round(1).reset_index())


if __name__ == "__main__":
    mne.set_log_level("error")
    bank()
