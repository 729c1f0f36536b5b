"""A group's places on the template, and its record, made from those of its members."""

from dataclasses import replace

import mne
import numpy as np
from mne.transforms import apply_trans
from scipy.linalg import polar

from ..fsaverage import template_to_mni
from ..inputs.preparation import Prepared
from ..inputs.source_space import SourceSpace
from ..solvers.geometry.grid import Grid
from ..solvers.group.people import SharedSource, resample
from ..solvers.group.search import GroupSolution
from ..solvers.plausibility import ACTIVE, active_spans, noise_levels, source_p_values
from ..solvers.solution import Solution
from .anatomy import Anatomy
from .application import source_info
from .estimates import Image, picked_currents
from .group_notes import group_notes
from .notes import complete_notes, untested
from .record import Record, Verdict, partners_of, percentage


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
    fits: dict[str, tuple[Record, np.ndarray]],
    left_out: dict[str, str],
) -> Record:
    """Average the members, each with the rotation of their moments to the template."""
    members = {name: record for name, (record, _) in fits.items()}
    rotations = [rotation for _, rotation in fits.values()]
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
        options=first.options
        | {"tmin": float(times[0]), "tmax": float(times[-1]), "within": found.within},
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
        notes=group_notes(found, members, left_out),
        p_method=found.problem.evidence.method,
        columns={
            "n_people": np.sum(stands_out, axis=0, dtype=int),
            "replication": np.array([source.replication for source in sources], float),
        },
        noise_levels=np.sqrt(np.mean(errors**2, axis=1)),
        whole=None,
        set_aside=None,
        noise_origin="the differences between people",
        cross_talk=np.mean(np.array([r.cross_talk for r in records]), axis=0),
        members=records,
        diffuse=percentage(found.solution.diffuse),
        partners=partners_of([source.pair for source in sources]),
        about={
            key: text
            for key, text in first.about.items()
            if key == "effect"
            or (key == "head model" and all(r.about.get(key) == text for r in records))
        },
    )


def _span(source: SharedSource, mean: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Return the first and the last sample at which a source is active."""
    sizes = np.abs(mean)
    is_active = (sizes >= 2 * errors) & (sizes >= ACTIVE * sizes.max())
    active = np.append(source.span or np.flatnonzero(is_active), sizes.argmax())
    return np.array([active.min(), active.max()])


def member_verdict(prepared: Prepared, solution: Solution) -> Verdict:
    """Test a group's sources in one member, whose places were given."""
    problem, sources = prepared.problem, solution.sources
    p_values = source_p_values(problem, sources)
    findings = {
        "empty": ["the group has no source: see its notes"] * (not sources),
        "untested": untested(problem, p_values, "trials", "in this person alone"),
    }
    return Verdict(
        p_values,
        prepared.evoked.times[active_spans(problem, sources)],
        noise_levels(problem, sources, solution.damping),
        complete_notes(prepared, solution, sources, [False] * len(sources), findings),
        problem.evidence.method,
    )
