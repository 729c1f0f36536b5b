"""All that a study holds, as plain arrays, and how people's fits become one."""

from dataclasses import dataclass, replace

import numpy as np

from ..inputs.conditions import Averages
from ..inputs.participants import Participants
from ..inputs.preparation import Prepared
from ..solvers.group.people import resample, shared_times
from .plans import Plan
from .record import Record, on_channels


@dataclass(frozen=True, eq=False)
class StudyRecord:
    """The stored form of a study."""

    sources: Record  # the group's, whose members are the people
    participants: Participants
    conditions: list[str]
    times: np.ndarray  # (n_times,), s: the whole epoch
    courses: np.ndarray  # (n_people, n_conditions, n_sources, n_times), A·m
    components: np.ndarray  # (n_components, 2): their first and last times, s
    is_active: np.ndarray  # (n_sources, n_components)
    # (n_components, 2, n_channels): measured and modelled, on the channels of the
    # member who has most.
    maps: np.ndarray
    plan: Plan

    def samples(self, tmin: float | None, tmax: float | None) -> slice:
        """Return a window, to the nearest samples; by default that of the search."""
        ends = self.sources.data.times[[0, -1]]
        start, stop = (end if t is None else t for t, end in zip((tmin, tmax), ends))
        if (tmin is None) != (tmax is None) and start > stop:  # beyond that window
            start, stop = (
                (self.times[0], stop) if tmin is None else (start, self.times[-1])
            )
        slack = 0.5 / self.sources.data.info["sfreq"]
        first, last = self.times[0] - 3 * slack, self.times[-1] + 3 * slack
        if not first <= start <= stop <= last:
            raise ValueError(
                f"tmin and tmax give {start:g} to {stop:g} s. They must be in order, "
                f"in seconds, and within the epoch of {self.times[0]:g} to "
                f"{self.times[-1]:g} s."
            )
        nearest = np.abs(self.times - [[start], [stop]]).argmin(axis=1)
        return slice(int(nearest[0]), int(nearest[1]) + 1)


@dataclass(frozen=True, eq=False)
class Fitted:
    """The sources in one person's conditions."""

    times: np.ndarray  # (n_times,), s
    sfreq: float
    courses: np.ndarray  # (n_conditions, n_sources, n_times), A·m
    maps: np.ndarray  # (n_conditions, n_components, 2, n_channels), as in the record

    def of(self, conditions: list[int]) -> "Fitted":
        """Keep some conditions, in that order."""
        return replace(
            self, courses=self.courses[conditions], maps=self.maps[conditions]
        )


def fitted_person(
    member: Record, prepared: Prepared, averages: Averages, components: np.ndarray
) -> Fitted:
    """Apply a member's filters to each of their conditions."""
    values = averages.values[:, np.argsort(prepared.channels.in_data)]
    sfreq = member.data.info["sfreq"]
    modelled = member.data.data - member.residual
    fields = np.linalg.lstsq(member.amplitudes.T, modelled.T)[0].T
    starts, stops = (
        components.T[..., None] + np.array([-0.5, 0.5])[:, None, None] / sfreq
    )
    inside = (averages.times >= starts) & (averages.times <= stops)
    measured = inside / np.maximum(inside.sum(axis=1, keepdims=True), 1) @ values.mT
    maps = np.stack([measured, measured @ (fields @ member.filters).T], axis=2)
    return Fitted(averages.times, sfreq, member.filters @ values, maps)


def study_record(
    sources: Record,
    people: list[Fitted],
    participants: Participants,
    conditions: list[str],
    components: np.ndarray,
    is_active: np.ndarray,
    plan: Plan | None,
) -> StudyRecord:
    """Bring the people's waveforms to the same times."""
    times, sfreq = shared_times([(person.times, person.sfreq) for person in people])
    courses = [resample(p.courses, p.times, times, p.sfreq / sfreq) for p in people]
    return StudyRecord(
        sources=sources,
        participants=participants,
        conditions=conditions,
        times=_tidy(times, sfreq),
        courses=np.array(courses),
        components=_tidy(components, sfreq),
        is_active=is_active,
        maps=_shared_maps(sources, people),
        plan=plan or Plan.usual(participants, conditions),
    )


def _tidy(times: np.ndarray, sfreq: float) -> np.ndarray:
    """Undo FIF's single precision, which turns time 0 into a few nanoseconds."""
    whole = np.round(times * sfreq)
    return whole / sfreq + 0 if np.allclose(whole, times * sfreq, 0, 1e-3) else times


def _shared_maps(sources: Record, people: list[Fitted]) -> np.ndarray:
    """Average each component's maps, after turning them to one polarity."""
    members = sources.members or []
    fullest = sources.fullest_member.data
    maps = np.array(
        [
            on_channels(person.maps, member.data.ch_names, fullest.ch_names)
            for person, member in zip(people, members)
        ]
    )
    maps = maps.reshape(np.prod(maps.shape[:2]), *maps.shape[2:])
    kinds = np.array(fullest.get_channel_types())
    for component in maps.swapaxes(0, 1):
        measured = np.nan_to_num(component[:, 0])
        for kind in set(kinds):
            measured[:, kinds == kind] /= measured[:, kinds == kind].std() or 1
        loads = np.linalg.svd(measured, full_matrices=False)[0][:, 0]
        component *= np.sign(loads * (loads.sum() or 1))[:, None, None]
    return np.nanmean(maps, axis=0) if maps.size else maps[0]
