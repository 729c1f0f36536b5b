import shutil
import subprocess
import sys
from importlib.util import find_spec

import mne
import numpy as np
import pytest
from matplotlib.image import imread
from numpy.testing import assert_allclose

import mne_sparse_inverse as msi
from mne_sparse_inverse.fsaverage import TEMPLATE
from mne_sparse_inverse.heads.standard import standard_montage
from mne_sparse_inverse.heads.template import template_bem
from scenes import PLACES, cortical_case, grid_forward, make_case

VIEWER = """
import sys, mne_sparse_inverse as msi
result = msi.read_localization(sys.argv[1])
brain = result.stc.plot(
    surface="white", subjects_dir=sys.argv[2], clim=result.clim, initial_time=0.032,
    cortex="0.5", colorbar=False, time_viewer=False, time_label=None, size=300,
)
brain.save_image(sys.argv[3])
brain.close()
"""
EDITOR = """
import sys, mne, mne_sparse_inverse as msi
result, evoked = msi.read_localization(sys.argv[1]), mne.read_evokeds(sys.argv[2], 0)
editor = mne.gui.dipolefit(evoked, bem=mne.make_sphere_model((0, 0, 0.04), 0.09))
for dipole in result.dipoles:
    editor.add_dipole(dipole[[abs(dipole.amplitude).argmax()]])
editor.save(sys.argv[3])
editor.close()
"""
ON_TEMPLATE = """
import sys, mne, mne_sparse_inverse as msi
result, evoked = msi.read_localization(sys.argv[1]), mne.read_evokeds(sys.argv[2], 0)
editor = mne.gui.dipolefit(
    evoked, bem=sys.argv[4] + "/fsaverage/bem/bem-sol.fif", trans="fsaverage",
    subject="fsaverage", subjects_dir=sys.argv[4],
)
for dipole in result.dipoles:
    editor.add_dipole(dipole[[abs(dipole.amplitude).argmax()]])
editor.save(sys.argv[3])
editor.close()
"""
needs_screen = pytest.mark.skipif(
    not (shutil.which("xvfb-run") and find_spec("pyvistaqt")),
    reason="Needs Xvfb and pyvistaqt",
)


def test_overview_shows_each_source_in_its_colour():
    case = make_case(grid_forward("all"))
    result = case.solve()
    axial, _, _, courses, *fits = result.plot().axes
    markers = [line for line in axial.lines if line.get_marker() == "o"]
    assert_allclose([m.get_xydata()[0] for m in markers], result.positions[:, :2] * 1e3)
    for marker, line, dipole in zip(markers, courses.lines, result.dipoles):
        assert marker.get_markerfacecolor() == line.get_color()
        assert_allclose(line.get_ydata(), dipole.amplitude * 1e9)
    labels = [axes.get_ylabel() for axes in fits[::2]]
    assert labels == ["Gradiometers (fT/cm)", "Magnetometers (fT)", "EEG (µV)"]


@pytest.mark.filterwarnings("ignore:No MNI")
def test_background_is_the_mri_else_the_cortex(forwards, subjects_dir):
    result = make_case(forwards["surface"]).solve()
    assert result.plot(subjects_dir=subjects_dir, source=1).axes[0].images
    cortex = result.plot().axes[0]
    assert not cortex.images and len(cortex.collections[0].get_offsets()) > 100
    with pytest.raises(ValueError, match="index below 2"):
        result.plot(source=2)


def test_one_sample_and_no_source_still_draw(case):
    assert len(case.solve(tmin=0.032, tmax=0.032).report()) > 4
    case.evoked.data[:] = 0
    result = case.solve("particle_filter")
    assert "No source" in result.plot().axes[3].texts[0].get_text()
    assert len(result.report()) > 4


def test_other_figures_need_the_right_method(case):
    tracked, searched = case.solve("particle_filter"), case.solve()
    assert_allclose(
        msi.viz.plot_tracks(tracked).axes[-2].images[0].get_array().T,
        tracked.count_probabilities,
    )
    assert (
        msi.viz.plot_score_map(tracked).axes[-1].get_ylabel()
        == "Peak posterior probability"
    )
    figure = msi.viz.plot_comparison([tracked, searched], true_positions=case.positions)
    assert figure.axes[-1].get_title().startswith("dipole_search")
    for plot in (msi.viz.plot_tracks, msi.viz.plot_score_map):
        with pytest.raises(ValueError, match="dipole_search has no"):
            plot(searched)


def test_fit_shows_three_maps_a_type_on_one_scale():
    result = make_case(grid_forward("all")).solve()
    figure = msi.viz.plot_fit(result, 1)
    images = [axes.images[0] for axes in figure.axes if axes.images]
    assert len(images) == 9 and len({image.get_clim() for image in images[3:6]}) == 1
    measured, modelled, residual = (image.get_array() for image in images[3:6])
    assert_allclose(measured, modelled + residual, atol=1e-3 * measured.max())
    assert np.abs(residual).max() < 0.3 * measured.max()
    assert figure.axes[-1].get_title().startswith("Peak at 80.0 ms")


def test_recording_marks_window_baseline_and_pulse(case):
    case.evoked.data[:, 42] += 1e3 * case.evoked.data[:, 0]
    figure = msi.viz.plot_recording(case.solve())
    names = [text.get_text() for text in figure.legends[0].texts]
    assert names == ["Window", "Baseline", "Set aside"]
    assert_allclose(figure.axes[0].get_xlim(), (-160, 116), atol=3)


def test_sensors_are_drawn_in_head_coordinates():
    case = make_case(grid_forward("eeg"))
    drawn = msi.viz.plot_sensors(case.solve()).axes[0].collections[0].get_offsets()
    assert_allclose(
        drawn, [channel["loc"][:2] * 1e3 for channel in case.evoked.info["chs"]]
    )


@pytest.mark.parametrize("has_anatomy", [True, False])
def test_patch_shows_on_its_own_hemisphere(forwards, subjects_dir, has_anatomy):
    case = cortical_case(forwards["surface"], PLACES[:1] + (-0.015, 0, 0))
    folder = subjects_dir if has_anatomy else None
    figure = msi.viz.plot_patches(case.solve("patch_search"), subjects_dir=folder)
    colored = [
        np.ptp(axes.images[0].get_array(), axis=2).max() > 0.3 for axes in figure.axes
    ]
    assert colored[0] and not any(colored[3:])


@needs_screen
def test_sources_show_in_the_3d_viewer_of_mne(forwards, subjects_dir, tmp_path):
    lateral = PLACES[:1] + (-0.015, 0, 0)
    make_case(forwards["surface"], positions=lateral).solve().save(tmp_path / "a.h5")
    paths = [tmp_path / "a.h5", subjects_dir, tmp_path / "brain.png"]
    subprocess.run(
        ["xvfb-run", "-a", sys.executable, "-c", VIEWER, *paths],
        check=True,
        timeout=180,
    )
    colored = np.ptp(imread(paths[2])[..., :3], axis=2) > 0.3
    assert 0.001 < colored.mean() < 0.2


@needs_screen
@pytest.mark.slow
@pytest.mark.skipif(not mne.utils.check_version("mne", "1.13"), reason="Needs MNE 1.13")
def test_fit_is_handed_to_the_editor_of_mne(case, tmp_path):
    paths = [tmp_path / name for name in ("a.h5", "a-ave.fif", "edited.dip")]
    case.solve().save(paths[0])
    case.evoked.save(paths[1])
    command = ["xvfb-run", "-a", sys.executable, "-c", EDITOR, *paths]
    subprocess.run(command, check=True, timeout=180)
    assert_allclose(mne.read_dipole(paths[2]).pos, case.positions, atol=0.002)


@needs_screen
@pytest.mark.slow
@pytest.mark.skipif(not mne.utils.check_version("mne", "1.13"), reason="Needs MNE 1.13")
def test_eeg_fit_on_the_template_is_handed_to_the_editor(tmp_path):
    folder = tmp_path / "fsaverage/bem"  # as much as it needs of MNE's download
    folder.mkdir(parents=True)
    shutil.copy(TEMPLATE / "fsaverage-head.fif", folder)
    mne.write_bem_solution(folder / "bem-sol.fif", template_bem(3))
    info = mne.create_info(standard_montage("biosemi64").ch_names, 250, "eeg")
    info.set_montage(standard_montage("colin27_1005"))
    case = make_case(msi.make_forward(info, subject="fsaverage", spacing=12), info)
    paths = [tmp_path / name for name in ("a.h5", "a-ave.fif", "edited.dip")]
    (result := case.solve()).save(paths[0])
    case.evoked.set_eeg_reference(projection=True).save(paths[1])
    command = ["xvfb-run", "-a", sys.executable, "-c", ON_TEMPLATE, *paths, tmp_path]
    subprocess.run(command, check=True, timeout=180)
    assert len(result.positions) == 2
    assert_allclose(mne.read_dipole(paths[2]).pos, result.positions, atol=1e-4)
