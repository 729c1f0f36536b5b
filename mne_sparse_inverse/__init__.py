"""Find the focal sources behind MEG and EEG recordings, with nothing to tune."""

from importlib.metadata import version

from . import simulation, viz
from .analyses.band import localize_band
from .analyses.clusters import cluster_sources
from .analyses.effects import localize_effect
from .analyses.epochs import localize_epochs
from .analyses.group import localize_group
from .analyses.ica import localize_ica
from .analyses.spikes import find_spikes, localize_spikes
from .analyses.study import localize_study
from .heads import make_forward
from .jobs.batch import run_batch
from .methods.controlled_support import controlled_support
from .methods.dipole_search import dipole_search
from .methods.eigenspace_beamformer import eigenspace_beamformer
from .methods.factor_scan import factor_scan
from .methods.focuss import focuss
from .methods.l1_loc import l1_loc
from .methods.localizing import localize
from .methods.particle_filter import particle_filter
from .methods.patch_search import patch_search
from .methods.rap_music import rap_music
from .methods.registry import METHODS
from .methods.saffire import saffire
from .results.localization import Localization, read_localization
from .results.study import Study, read_study

__version__ = version("mne-sparse-inverse")

__all__ = [
    "METHODS",
    "Localization",
    "Study",
    "cluster_sources",
    "controlled_support",
    "dipole_search",
    "eigenspace_beamformer",
    "factor_scan",
    "find_spikes",
    "focuss",
    "l1_loc",
    "localize",
    "localize_band",
    "localize_effect",
    "localize_epochs",
    "localize_group",
    "localize_ica",
    "localize_spikes",
    "localize_study",
    "make_forward",
    "particle_filter",
    "patch_search",
    "rap_music",
    "read_localization",
    "read_study",
    "run_batch",
    "saffire",
    "simulation",
    "viz",
]
