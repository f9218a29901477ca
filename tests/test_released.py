"""Every public name, argument and result of the release, held to its recorded value."""

import json

import numpy as np
import pytest
from released import RECORD, RESULTS, arguments, digest, public_objects

RELEASED = json.loads(RECORD.read_text())


@pytest.mark.parametrize("name", [key for key in RELEASED if not key.startswith("result of")])
def test_a_released_call_still_binds(name):
    then, now = RELEASED[name], arguments(public_objects()[name])
    positional = [argument for argument in then if argument[1] == "POSITIONAL_OR_KEYWORD"]
    assert now[: len(positional)] == positional
    assert [argument for argument in then if argument not in now] == []
    added = [argument for argument in now if argument not in then]
    assert [key for key, kind, default in added if "empty" in default and "VAR" not in kind] == []


def test_every_public_name_is_recorded():
    assert set(public_objects()) - set(RELEASED) == set()


@pytest.mark.slow
@pytest.mark.parametrize("name", RESULTS)
def test_a_released_result_is_unchanged(name):
    now = digest(name)
    # These quick fits stop early, at a point that depends on the processor in the releases too.
    rtol = 1e-2 if name == "wide: stability" else 2e-3
    for key, (dims, shape, values) in RELEASED[f"result of {name}"].items():
        assert now[key][:2] == [dims, shape], key
        np.testing.assert_allclose(now[key][2], values, rtol=rtol, atol=2e-4, err_msg=key)
