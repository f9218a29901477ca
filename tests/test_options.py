"""An option is declared once, and all that describes a fit follows from that."""

import inspect
from dataclasses import fields

import h5py
import pytest
from studies import tables

import ppls_nb as ppls
from ppls_nb.options import Options

pytestmark = pytest.mark.filterwarnings("ignore::ppls_nb.PPLSWarning")
X, Y = (z + 10 for z in tables())
UNUSUAL = {
    "r": 2,
    "r_x": 1,
    "r_y": 2,
    "noise": "per_feature",
    "scale": True,
    "transform": ("log", None),
    "robust": True,
    "method": "em",
    "starts": 2,
    "seed": 5,
    "tol": 0.001,
    "max_iter": 70,
    "join": "outer",
    "min_observed": 0.5,
    "min_present": 3,
    "names": ("genes", "lipids"),
    "detection_limit": ("minimum", None),
}
each_option = pytest.mark.parametrize("name", [own.name for own in fields(Options)])


def fit_with(name):
    return ppls.fit_po2pls(
        X, Y, **{"r": 1, "r_x": 0, "r_y": 0, "max_iter": 60, name: UNUSUAL[name]}
    )


def test_every_argument_of_a_fit_is_an_option_or_a_table():
    arguments = set(inspect.signature(ppls.fit_po2pls).parameters)
    assert arguments - set(vars(Options())) == {"x", "y", "covariates", "groups", "weights"}


@pytest.mark.parametrize("function", [ppls.fit, ppls.select_r, ppls.select_po2pls, ppls.PPLS])
def test_public_signatures_have_the_defaults_of_the_record(function):
    for name, argument in inspect.signature(function).parameters.items():
        if name in vars(Options()) and argument.default not in (None, argument.empty):
            assert argument.default == getattr(Options(), name)


@each_option
def test_an_option_is_in_the_pasted_call(name):
    assert f"{name}={UNUSUAL[name]!r}" in fit_with(name).choices.call


@pytest.mark.slow
@each_option
def test_an_option_is_saved(name, tmp_path):
    fit = fit_with(name)
    fit.save(tmp_path / "fit.nc")
    assert ppls.load(tmp_path / "fit.nc").choices.call == fit.choices.call


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", sorted(UNUSUAL.keys() - {"min_present", "detection_limit", "names"})
)
def test_an_option_is_read_from_a_file_that_has_no_record_of_them(name, tmp_path):
    fit, path = fit_with(name), tmp_path / "fit.nc"
    fit.save(path)
    path.write_bytes(path.read_bytes().rpartition(b"\nppls_nb sha256 ")[0])
    with h5py.File(path, "r+") as file:
        del file.attrs["options"]
        if name in ("join", "min_observed"):
            file.attrs["arguments"] = f'{{"{name}": "{UNUSUAL[name]!r}"}}'
    assert ppls.load(path).choices.call == fit.choices.call


@each_option
def test_a_bad_value_is_refused_by_name(name):
    with pytest.raises((TypeError, ValueError), match=f"^{name} must"):
        ppls.fit_po2pls(X, Y, **{"r": 1, "r_x": 0, "r_y": 0, name: "much"})
