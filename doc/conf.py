"""Sphinx configuration."""

import mne

import mne_sparse_inverse

HAS_DATA = mne.datasets.has_dataset("sample") and mne.get_config(
    "MNE_DATASETS_EEGBCI_PATH"
)

project = "mne-sparse-inverse"
copyright = "The mne-sparse-inverse developers"
release = mne_sparse_inverse.__version__
extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "numpydoc",
    "sphinx_gallery.gen_gallery",
]
exclude_patterns = ["_build"]
autodoc_typehints = "none"
numpydoc_show_class_members = False
html_theme = "pydata_sphinx_theme"
html_theme_options = {"secondary_sidebar_items": []}  # leaves room for the tables
html_title = project
html_show_sourcelink = False
sphinx_gallery_conf = {
    "examples_dirs": "../tutorials",
    "gallery_dirs": "auto_tutorials",
    # Building the manual downloads nothing.
    "filename_pattern": r"\d\d_" if HAS_DATA else r"[1-7]\d_",
    "within_subsection_order": "FileNameSortKey",
    "download_all_examples": False,
    "write_computation_times": False,
    "abort_on_example_error": True,
}
