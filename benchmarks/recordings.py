"""Real recordings, each with what anatomy or an independent fit expects of it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import mne
import numpy as np
from scipy.spatial.distance import cdist

import mne_sparse_inverse as msi

from .analyses import in_mni
from .erps import grand_average, placed
from .heads import cached, data_path

# In head coordinates, in mm. The contacts' place is known; the others are MNE's fits.
FINGER, MEDIAN_NERVE = (-58, 9, 97), (-28, 19, 91)
AUDITORY = ((-64, 3, 60), (55, 13, 57))
CONTACTS = (34.8, -3.4, 39.7)
PULSE = {"tmin": -0.0005, "tmax": 0.001, "noise_window": (None, -0.000625)}


@dataclass(frozen=True, eq=False)
class Reference:
    """The inputs of a fit, and a check of its positions in mm."""

    inputs: tuple
    options: dict
    check: Callable[[np.ndarray], object]

    def is_met(self) -> bool:
        """Fit the recording. On the template, the check gets MNI positions."""
        result = msi.localize(*self.inputs, **self.options)
        if self.inputs[1]["src"][0].get("subject_his_id") != "fsaverage":
            return bool(self.check(1e3 * result.positions))
        return bool(self.check(in_mni(result)))


def _near(places: list, within: float, most: int) -> Callable:
    """Expect a source near each place, and no more than ``most`` in all."""
    return lambda found: (
        0 < len(found) <= most and cdist(places, found).min(axis=1).max() < within
    )


def _is_bilateral_and_posterior(found: np.ndarray) -> bool:
    return {-1, 1} <= set(np.sign(found[found[:, 1] < -50, 0]))


def _is_left_and_posterior(found: np.ndarray) -> bool:
    return any(x < 0 and y < -40 and z > -30 for x, y, z in found)


def _on_template(name: str, inst: mne.Evoked | mne.BaseEpochs) -> tuple:
    return inst, cached(name, lambda: msi.make_forward(inst.info, subject="fsaverage"))


def _window(tmin: float, tmax: float) -> dict:
    return {"tmin": tmin, "tmax": tmax}


@cache
def references() -> dict[str, Reference]:
    """Read the recordings, and make their forward models."""
    root = data_path()
    touch, plus_minus = mne.read_evokeds(root / "finger/finger-ave.fif")
    sphere = msi.make_forward(touch.info, bem=mne.make_sphere_model((0, 0, 0.05), None))
    shock = mne.read_evokeds(root / "median_nerve/median_nerve-ave.fif", 0)
    nerve = shock, msi.make_forward(shock.info)
    ears = mne.read_evokeds(root / "auditory/auditory-ave.fif", baseline=(None, 0))
    anatomy = {"subject": "sample", "subjects_dir": root / "subjects"}
    auditory = (
        mne.combine_evoked(ears, "nave"),
        msi.make_forward(
            ears[0].info, trans=root / "auditory/auditory-trans.fif", **anatomy
        ),
        mne.read_cov(root / "auditory/auditory-cov.fif"),
    )
    stimulation = (
        mne.read_evokeds(root / "stimulation/stimulation-ave.fif", 0),
        mne.read_forward_solution(root / "stimulation/stimulation-fwd.fif"),
    )
    spikes = _on_template("spikes", mne.read_epochs(root / "spikes/spikes-epo.fif"))
    pictures = _on_template("visual", mne.read_epochs(root / "visual/visual-epo.fif"))
    words = _on_template("words", grand_average())
    pair = [placed(each) for each in mne.read_evokeds(root / "erps/faces-ave.fif")]
    faces = _on_template("faces", pair[0])
    difference = mne.combine_evoked(pair, [1, -1]), faces[1]
    tones = placed(mne.read_evokeds(root / "erps/tones-ave.fif", "standard"))
    tones = _on_template("tones", tones)
    rows = {
        "finger": ((touch, sphere), _window(0.04, 0.05), _near([FINGER], 15, 1)),
        "whole finger": ((touch, sphere), {}, _near([FINGER], 20, 5)),
        "plus-minus": ((plus_minus, sphere), {"tmin": 0}, lambda found: not len(found)),
        "nerve": (nerve, _window(0.021, 0.026), _near([MEDIAN_NERVE], 15, 2)),
        "whole nerve": (nerve, {}, _near([MEDIAN_NERVE], 20, 5)),
        "auditory": (auditory, _window(0.07, 0.11), _near(AUDITORY, 25, 4)),
        "auditory, by RAP-MUSIC": (
            auditory,
            _window(0.07, 0.11) | {"method": "rap_music"},
            _near(AUDITORY, 25, 4),
        ),
        "stimulation": (stimulation, PULSE, _near([CONTACTS], 8, 1)),
        "spikes": (spikes, _window(-0.06, 0.03), _near([(-32, -7, -19)], 15, 1)),
        "spikes in 0.5 s": (spikes, _window(-0.2, 0.3), _near([(-32, -7, -19)], 15, 1)),
        "pictures": (
            pictures,
            _window(0.08, 0.2),
            lambda found: len(found) <= 4 and any(found[:2, 1] < -45),
        ),
        "early words": (words, _window(0.08, 0.12), _is_bilateral_and_posterior),
        "late words": (words, _window(0.15, 0.21), _is_left_and_posterior),
        "faces": (faces, _window(0.09, 0.135), _is_bilateral_and_posterior),
        "face effect": (difference, _window(0.14, 0.19), _is_bilateral_and_posterior),
        "tones": (tones, _window(0.07, 0.2), len),
        "whole tones": (tones, {}, len),
    }
    return {name: Reference(*row) for name, row in rows.items()}
