"""help() is enough: every public function and method has examples, and they run."""

import doctest
import inspect

import matplotlib.pyplot as plt
import pytest
from released import public_objects

import ppls_nb as ppls

CALLABLES = {
    name: thing
    for name, thing in public_objects().items()
    if inspect.isfunction(thing) or thing in (ppls.Fit, ppls.PPLS)
}


@pytest.mark.slow
@pytest.mark.parametrize("name", CALLABLES)
def test_the_examples_of_a_docstring_run_by_themselves(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    text = inspect.getdoc(CALLABLES[name])
    assert "\nExamples\n--------\n" in text
    examples = doctest.DocTestParser().get_doctest(text, {}, name, None, 0)
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    failed, attempted = doctest.DocTestRunner(optionflags=flags).run(examples)
    plt.close("all")
    assert attempted and not failed
