"""One stretch of data as a whitened problem, given the setup that all of them share."""

from copy import copy
from dataclasses import dataclass, replace
from typing import Any

import mne
import numpy as np

from ..noise.algebra import project
from ..solvers.problem import Problem
from .channels import Channels
from .recording import Recording
from .samples import Whole
from .setup import Findings, Setup, make_setup
from .source_space import SourceSpace

# Of an electrode's signal: its error on the template, from its place and the skull
# under it. Chosen by trial, on the textbook suite's tuning runs.
TEMPLATE_ERROR = 0.1


@dataclass(frozen=True, eq=False)
class Prepared:
    """A problem, and what it takes to turn its solution back into MNE objects."""

    problem: Problem
    space: SourceSpace
    forward: mne.Forward
    channels: Channels
    evoked: mne.Evoked  # the plain average's window on the channels in use, projected
    findings: Findings
    whole: Whole  # projected, in the order of ``evoked``
    corrected: tuple[float, float] | None  # the span of a baseline correction, s

    @property
    def least_sensor_error(self) -> float:
        """The error that each sensor's signal has, even if the data do not show it."""
        has_eeg = "eeg" in self.channels.kinds
        if has_eeg and self.space.subject == "fsaverage":
            return TEMPLATE_ERROR
        # A thin covariance has directions with too little noise, which magnify any
        # error.
        return TEMPLATE_ERROR * float(self.problem.noise.thinness == 1)


def prepare(
    inst: Recording,
    forward: mne.Forward,
    noise_cov: mne.Covariance | None,
    **options: Any,
) -> Prepared:
    """Take both steps for one recording, with the options of ``make_setup``."""
    return prepare_stretch(make_setup(inst, forward, noise_cov, **options))


def prepare_stretch(
    setup: Setup, data: np.ndarray | None = None, whole: Whole | None = None
) -> Prepared:
    """Whiten the setup's own window, or other data with its noise."""
    samples, problem, findings = setup.samples, setup.problem, setup.findings
    window = project(setup.removed, samples.window if data is None else data)
    if data is not None:
        problem = problem.with_data(window)
        findings = replace(findings, pulses=np.zeros(data.shape[1], bool))
    order = np.argsort(setup.channels.in_data)
    evoked = copy(setup.blank)  # so that many stretches share one Info
    evoked.data = window[order]
    whole = whole or samples.whole
    values = project(setup.removed, whole.values)[order].astype(np.float32)
    return Prepared(
        problem,
        setup.space,
        setup.forward,
        setup.channels,
        evoked,
        findings,
        replace(whole, values=values),
        samples.corrected,
    )
