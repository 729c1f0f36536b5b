import doctest
import inspect

import pytest

import mne_sparse_inverse as msi

FUNCTIONS = {
    name: value
    for module in (msi, msi.viz, msi.simulation)
    for name in module.__all__
    if inspect.isfunction(value := getattr(module, name))
}


@pytest.mark.parametrize("name", FUNCTIONS)
@pytest.mark.slow
def test_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = inspect.getdoc(FUNCTIONS[name])
    assert "See Also" in text and ("References" in text or name not in msi.METHODS)
    example = doctest.DocTestParser().get_doctest(text, {}, name, None, None)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted and not failed
