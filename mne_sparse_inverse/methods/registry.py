"""The methods, by name."""

import inspect
from typing import Any

from .checks import check_choice
from .controlled_support import controlled_support
from .dipole_search import dipole_search
from .eigenspace_beamformer import eigenspace_beamformer
from .factor_scan import factor_scan
from .focuss import focuss
from .l1_loc import l1_loc
from .particle_filter import particle_filter
from .patch_search import patch_search
from .pipeline import COMMON, Adapter, check_names
from .rap_music import rap_music
from .saffire import saffire

FUNCTIONS = {
    function.__name__: function
    for function in (
        saffire,
        focuss,
        controlled_support,
        l1_loc,
        eigenspace_beamformer,
        rap_music,
        factor_scan,
        particle_filter,
        dipole_search,
        patch_search,
    )
}
ADAPTERS = {name: inspect.unwrap(function) for name, function in FUNCTIONS.items()}
METHODS = tuple(ADAPTERS)
AUTOMATIC = "dipole_search"
GUIDED = ("n_sources", "known", "symmetric", "within")  # the options of "auto"


def find_adapter(method: str, options: dict[str, Any]) -> Adapter:
    """Return a method's adapter. The automatic one takes few options of its own."""
    check_choice("method", method, "auto", *METHODS)
    if method == "auto":
        check_names("auto", options, [*GUIDED, *COMMON])
    return ADAPTERS[AUTOMATIC if method == "auto" else method]
