import ast
import inspect
import re
import subprocess
import sys
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

import mne_sparse_inverse as msi

ROOT = Path(msi.__file__).parent
CORE = {"noise", "solvers", "inputs", "results"}
MAY_IMPORT = {
    "stats": set(),
    "noise": {"stats"},
    "solvers": {"stats", "noise"},
    "inputs": {"noise", "solvers", "fsaverage", "spreadsheet", "leads"},
    "results": {"stats", "inputs", "solvers", "viz", "fsaverage", "leads"},
    "methods": CORE,
    "analyses": CORE | {"methods"},
    "viz": {"results", "fsaverage"},
    "heads": {"fsaverage", "leads"},
    "simulation": {"heads"},
    "files": {"heads", "results", "spreadsheet", "leads"},
    "jobs": {"files", "analyses", "methods", "viz", "spreadsheet"},
    "commands": {"jobs"},
}
FAMILIES = {"imaging", "scanning", "fitting", "tracking", "group", "spikes"}


def imports(folder, at_top=False, pattern="**/*.py"):
    """Yield the absolute name of everything that a folder imports."""
    for path in (ROOT / folder).glob(pattern):
        tree = ast.parse(path.read_text("utf-8"))
        package = ".".join(path.relative_to(ROOT.parent).parts[:-1])
        for node in tree.body if at_top else ast.walk(tree):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                module = resolve_name("." * node.level + (node.module or ""), package)
                yield from (f"{module}.{alias.name}" for alias in node.names)


def folders(names, parent=ROOT.name):
    inside = (name for name in names if name.startswith(f"{parent}."))
    return {name.removeprefix(f"{parent}.").split(".")[0] for name in inside}


def test_every_folder_has_a_rule():
    assert {path.parent.name for path in ROOT.glob("*/__init__.py")} == set(MAY_IMPORT)


@pytest.mark.parametrize("folder", MAY_IMPORT)
def test_data_flows_one_way(folder):
    assert folders(imports(folder)) - {folder} <= MAY_IMPORT[folder]
    assert not [name for name in imports(folder) if re.match(r"mne\b.*\._", name)]
    assert folder == "commands" or ROOT.name not in imports(folder)


@pytest.mark.parametrize("family", [*sorted(FAMILIES), "geometry", "model", "."])
def test_no_family_of_solvers_needs_another(family):
    names = imports(f"solvers/{family}", pattern="*.py" if family == "." else "**/*.py")
    assert folders(names, f"{ROOT.name}.solvers") & FAMILIES <= {family}


def test_arrays_alone_reach_the_solvers_and_figures_stay_lazy():
    for folder in ("stats", "noise", "solvers"):
        assert "mne" not in {name.split(".")[0] for name in imports(folder)}
    assert "viz" not in folders(imports("results", at_top=True))
    assert "results" not in folders(imports("viz", at_top=True))


def test_commands_use_public_names_alone():
    text = "".join(path.read_text("utf-8") for path in (ROOT / "commands").glob("*.py"))
    assert set(re.findall(r"msi\.([a-zA-Z]\w*)", text)) <= set(msi.__all__)


def test_import_leaves_the_heavy_libraries_out():
    code = "import sys, mne_sparse_inverse; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"cvxpy", "matplotlib", "pandas", "dask", "distributed"} & set(loaded)
    assert "commands" not in folders(loaded)


def test_every_option_is_keyword_only_and_documented(method):
    function = getattr(msi, method)
    parameters = inspect.signature(function).parameters
    listed = re.findall(r"^(\w[\w, ]*) : ", function.__doc__.split("Returns")[0], re.M)
    assert ", ".join(listed).split(", ") == list(parameters)
    assert all(p.kind is p.KEYWORD_ONLY for p in list(parameters.values())[3:])


def test_no_modules_import_each_other_but_for_the_lazy_figures():
    graph = {}
    for path in ROOT.rglob("[!_]*.py"):
        name = ".".join(path.relative_to(ROOT.parent).with_suffix("").parts)
        wanted = imports(path.parent.relative_to(ROOT), pattern=path.name)
        graph[name] = {full.rpartition(".")[0] for full in wanted}
    lazy = f"{ROOT.name}.results.localization"
    graph[lazy] = {name for name in graph[lazy] if ".viz." not in name}
    assert len(list(TopologicalSorter(graph).static_order())) >= len(graph) > 100


def test_figures_reach_the_record_through_one_accessor():
    texts = {path.name: path.read_text("utf-8") for path in (ROOT / "viz").glob("*.py")}
    assert [
        name for name, text in texts.items() if re.search(r"result\._[a-z]", text)
    ] == ["access.py"]
