"""A group's places on the template, and its record, made from those of its members."""

from dataclasses import replace

import mne
import numpy as np
from mne.transforms import apply_trans
from scipy.linalg import polar

from ..fsaverage import template_to_mni
from ..inputs.source_space import SourceSpace
from ..solvers.fitting.group_search import GroupSolution
from ..solvers.fitting.people import SharedSource, resample
from ..solvers.geometry.grid import Grid
from ..solvers.plausibility import ACTIVE, find_leftover, weakest_detectable
from .anatomy import Anatomy
from .application import source_info
from .estimates import Image, picked_currents
from .notes import named, rounded, sentences, untested
from .record import Record, partners_of, percentage

# The notes of members that are about their recordings, and not about single sources.
PASSED_ON = ("artefact", "sensors", "head", "noise")


def to_template(space: SourceSpace, anatomy: Anatomy) -> np.ndarray:
    """Return the affine from a person's head, by MNI space, to the template's."""
    return np.linalg.solve(template_to_mni(), anatomy.to_mni() @ space.head_to_mri)


def rotation_of(affine: np.ndarray) -> np.ndarray:
    """Return the rotation nearest to an affine, which is what it does to a moment."""
    return polar(affine[:3, :3])[0]


def template_space(space: SourceSpace, anatomy: Anatomy) -> SourceSpace:
    """Carry a person's source points to the template, where the group shares them."""
    affine, is_template = to_template(space, anatomy), anatomy.subject == "fsaverage"
    return SourceSpace(
        space.kind if is_template else "discrete",
        "fsaverage",
        space.vertices if is_template else [np.arange(len(space.positions))],
        apply_trans(affine, space.positions),
        space.normals @ rotation_of(affine).T,
        space.has_normal,
        template_to_mni(),
    )


def group_record(
    found: GroupSolution,
    space: SourceSpace,
    members: dict[str, Record],
    rotations: list[np.ndarray],
    left_out: dict[str, str],
) -> Record:
    """Average the members. ``rotations`` turn their moments to the template's axes."""
    records, times, sources = list(members.values()), found.times, found.sources
    first, count = records[0], len(found.sources)
    courses = np.array([resample(r.amplitudes, r.data.times, times) for r in records])
    amplitudes = courses.mean(axis=0)
    axes = np.mean(
        [r.orientations @ turn.T for r, turn in zip(records, rotations)], axis=0
    )
    axes /= np.maximum(np.linalg.norm(axes, axis=1, keepdims=True), 1e-300)
    positions = np.reshape([source.position for source in sources], (count, 3))
    points, values = picked_currents(
        space,
        Grid(space.positions).tree.query(positions)[1],
        axes[..., None] * amplitudes[:, None],
        first.options["pick_ori"],
    )
    info = source_info(
        positions if count else np.zeros((1, 3)), mne.create_info(1, found.sfreq)
    )
    data = mne.EvokedArray(
        amplitudes if count else np.zeros((1, len(times))),
        info,
        comment=first.data.comment,
        nave=len(records),
        verbose="error",
    ).shift_time(times[0], relative=False)
    powers = np.mean(
        [
            resample(np.array([r.data_power, r.residual_power]), r.data.times, times)
            for r in records
        ],
        axis=0,
    )
    errors = courses.std(axis=0, ddof=1) / np.sqrt(len(records))
    stands_out = [r.p_values <= r.options["false_alarm"] for r in records]
    return replace(
        first,
        options=first.options | {"tmin": float(times[0]), "tmax": float(times[-1])},
        diagnostics={"people": list(members)}
        | ({"regions": True} if found.solution.is_regional else {}),
        converged=found.solution.converged,
        positions=positions,
        orientations=axes,
        amplitudes=amplitudes,
        filters=np.zeros((count, 0)),
        uncertainty=np.reshape(
            [source.covariance for source in sources], (count, 3, 3)
        ),
        space=space,
        image=Image(points, values, float(times[0]), 1 / found.sfreq),
        data=data,
        residual=np.zeros_like(data.data),
        data_power=powers[0],
        residual_power=powers[1],
        baseline_power=np.zeros(0),
        p_values=np.array([source.p_value for source in sources], float),
        spans=np.reshape(
            [times[_span(*each)] for each in zip(sources, amplitudes, errors)],
            (count, 2),
        ),
        notes=_notes(found, members, left_out),
        p_method=found.problem.evidence.method,
        columns={"n_people": np.sum(stands_out, axis=0, dtype=int)},
        noise_levels=np.sqrt(np.mean(errors**2, axis=1)),
        whole=None,
        set_aside=None,
        noise_origin="the differences between people",
        cross_talk=np.mean(np.array([r.cross_talk for r in records]), axis=0),
        members=records,
        diffuse=percentage(found.solution.diffuse),
        partners=partners_of([source.pair for source in sources]),
        about={key: text for key, text in first.about.items() if key == "effect"},
    )


def _span(source: SharedSource, mean: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Return the first and the last sample at which a source is active."""
    sizes = np.abs(mean)
    is_active = (sizes >= 2 * errors) & (sizes >= ACTIVE * sizes.max())
    active = np.append(source.span or np.flatnonzero(is_active), sizes.argmax())
    return np.array([active.min(), active.max()])


def _notes(
    found: GroupSolution,
    members: dict[str, Record],
    left_out: dict[str, str],
) -> dict[str, str]:
    problem, sources, times = found.problem, found.sources, found.times
    notes: dict[str, list[str]] = {
        code: []
        for code in ("empty", "unexplained", "untested", "widespread", *PASSED_ON)
    }
    sample = None if sources else problem.evidence.on_sensors
    is_common = len(sources) == len(found.solution.sources) and all(
        s.moment is not None for s in sources
    )
    if is_common and (leftover := find_leftover(problem, found.solution)):
        sample = (leftover.samples.start + leftover.samples.stop - 1) // 2
    if sample is not None:
        notes["unexplained"].append(
            f"the people share activity near {1e3 * times[sample]:.4g} ms that these "
            "dipoles do not explain: use a distributed method"
        )
    if not sources:
        finding = "stands above the noise" if sample is None else "fits the activity"
        notes["empty"].append(
            f"no source that the people share {finding}, where a brief one of about "
            f"{rounded(1e9 * weakest_detectable(problem, times))} nAm at a typical "
            "depth would be found in 80% of such groups: add people, or narrow the "
            "window"
        )
    p_values = np.array([source.p_value for source in sources])
    notes["untested"] = untested(problem, p_values, "people")
    if any(flags := [source.is_widespread for source in sources]):
        notes["widespread"].append(
            f"{named(flags)} may stand for broad or bilateral activity: compare with a "
            "distributed method before you name a place"
        )
    if found.n_blind:
        notes["noise"].append(
            f"{found.n_blind} people have neither trials nor a baseline, so they count "
            "only for sources whose orientation the group shares: give their Epochs"
        )
    notes["noise"] += [
        f"the person {name} was left out ({cause.rstrip('.')})"
        for name, cause in left_out.items()
    ]
    for code in PASSED_ON:
        if count := sum(code in record.notes for record in members.values()):
            notes[code].append(
                f"{count} of the {len(members)} members have this note: see theirs"
            )
    return sentences(notes)
