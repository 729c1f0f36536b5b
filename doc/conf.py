"""Sphinx configuration."""

import mne

import mne_sparse_inverse

# Building the manual downloads nothing, so a tutorial runs only if its data are there.
HAS_DATA = {
    "05_": mne.get_config("MNE_DATASETS_EEGBCI_PATH"),
    "06_": mne.datasets.has_dataset("sample"),
    "07_": mne.datasets.has_dataset("erp_core"),
    r"[1-9]\d_": True,
}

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
    "filename_pattern": "|".join(
        rf"[/\\]{k}\w+\.py$" for k, v in HAS_DATA.items() if v
    ),
    "within_subsection_order": "FileNameSortKey",
    "download_all_examples": False,
    "write_computation_times": False,
    "abort_on_example_error": True,
}
