import mne
import pytest

from scenes import make_case


@pytest.fixture
def study(tmp_path):
    """A folder with two conditions in one average, a forward and a covariance."""
    case = make_case()
    other = make_case(waveforms=case.waveforms * [[0], [1]]).evoked
    case.evoked.comment, other.comment = "both", "=right"
    mne.write_evokeds(tmp_path / "a-ave.fif", [case.evoked, other])
    mne.write_forward_solution(tmp_path / "a-fwd.fif", case.forward)
    case.cov.save(tmp_path / "a-cov.fif")
    return tmp_path
