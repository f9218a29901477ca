from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from ppls_nb.model.identification import check_identifiability, identify
from ppls_nb.model.parameters import Params, canonical, covariance, dense_covariance, label, unlabel
from ppls_nb.model.simulation import paper_params

BASE = unlabel(paper_params(8, 7))
SIGMA = dense_covariance(BASE)
UNITS = [(1, 1), (1e-8, 1e8), (1e8, 1e-8), (1e-8, 1e-8), (1e100, 1e100)]


def frame(rng, size, k):
    return np.linalg.qr(rng.normal(size=(size, k)))[0]


def changed(params=BASE, **fields):
    return replace(params, **{name: np.array(value, float) for name, value in fields.items()})


def in_units(params, x, y):
    factors = {"b": y / x, "var_t": x**2, "var_e": x**2, "var_f": y**2, "var_h": y**2}
    factors |= {"var_t_specific": x**2, "var_u_specific": y**2}
    return replace(params, **{name: getattr(params, name) * f for name, f in factors.items()})


def report(params):
    return check_identifiability(label(params.arrays()))


def failures(params):
    return [c.name for c in report(params).conditions if not c.holds]


def assert_recovers(params):
    identified = identify(dense_covariance(params), len(params.W), params.r)
    for name, value in canonical(params).arrays().items():
        tolerance = {"atol": 1e-8, "rtol": 0} if name in "WC" else {"rtol": 1e-8}
        np.testing.assert_allclose(identified[name], value, **tolerance, err_msg=name)


LARGER = changed(
    W_specific=frame(np.random.default_rng(0), 8, 2),
    C_specific=frame(np.random.default_rng(1), 7, 1),
    var_t_specific=[0.5, 2],
    var_u_specific=[1],
    var_h=[0.1, 0.2, 0.3],
)


@pytest.mark.parametrize("units", UNITS)
def test_recovers_random_parameters_in_any_units(units):
    rng = np.random.default_rng(0)
    for _ in range(20):
        p, q = rng.integers(2, 15, 2)
        r = rng.integers(1, min(p, q))
        b, var_t = rng.uniform(0.1, 3, (2, r))
        signed = b * rng.choice([-1, 1], r)
        params = Params(frame(rng, p, r), frame(rng, q, r), signed, var_t, *rng.uniform(0.01, 2, 3))
        assert_recovers(in_units(params, *units))


def test_recovers_near_the_edges():
    assert_recovers(changed(b=[1 + 1e-6, 2, 0.1], var_t=[1, 0.5, 1]))
    assert_recovers(changed(b=[1, 0.5, 1e-6]))
    assert_recovers(changed(b=[3e-9, 2e-9, 1e-9]))
    assert 0 <= identify(dense_covariance(changed(var_h=0)), 8, 3).var_h < 1e-12


@pytest.mark.parametrize("names", [{}, {"x_feature": list("abcdefgh")}])
def test_keeps_labels_and_leaves_its_input_alone(names):
    params = paper_params(8, 7).assign_coords(names)
    sigma = covariance(params)
    before = sigma.copy(deep=True)
    for given in (sigma, sigma.to_pandas()):
        identified = identify(given, 8, 3)
        xr.testing.assert_allclose(identified, params, atol=1e-10)
        assert identified.y_feature.dtype.kind == "i"
    xr.testing.assert_identical(sigma, before)


def test_unlabelled_input_counts_each_table_from_zero():
    for given in (SIGMA, SIGMA.tolist(), pd.DataFrame(SIGMA), xr.DataArray(SIGMA)):
        xr.testing.assert_allclose(identify(given, 8, 3), paper_params(8, 7), atol=1e-10)


@pytest.mark.parametrize("units", UNITS)
@pytest.mark.parametrize(
    "params, r, reason",
    [
        (BASE, 2, "outside.*rank 3, more than r = 2"),
        (BASE, 4, "b = 0 in 1 of them.*r=3"),
        (changed(b=[1, 0.5, 0]), 3, "b = 0 in 1 of them"),
        (changed(b=[0, 0, 0]), 3, "unrelated"),
        (changed(b=[3, 1, 2], var_t=[1, 1, 0.5]), 3, "tie.*components 2 and 3"),
        (changed(var_e=np.linspace(0.1, 0.1001, 8)), 3, "outside.*block of x"),
        (changed(var_f=np.linspace(0.1, 0.1001, 7)), 3, "outside.*block of y"),
        (changed(var_h=[0.1, 0.1, 0.1001]), 3, "outside.*different values of var_h"),
        (changed(var_e=0), 3, "outside.*noise of x"),
        (LARGER, 3, "outside.*block of x"),
    ],
)
def test_refuses_with_the_reason(params, r, reason, units):
    with pytest.raises(ValueError, match=reason):
        identify(dense_covariance(in_units(params, *units)), 8, r)


def test_refuses_negative_variances():
    too_linked, hollow = SIGMA.copy(), SIGMA.copy()
    too_linked[8:, 8:] -= 1.1 * BASE.var_h * BASE.C @ BASE.C.T
    hollow[:8, :8] = np.eye(8) - 0.1 * BASE.W @ BASE.W.T
    with pytest.raises(ValueError, match="negative var_h"):
        identify(too_linked, 8, 3)
    with pytest.raises(ValueError, match="scores of x"):
        identify(hollow, 8, 3)


@pytest.mark.parametrize(
    "sigma, p, r, error, message",
    [
        (SIGMA[:5], 8, 3, ValueError, "shape"),
        (SIGMA * np.nan, 8, 3, ValueError, "finite"),
        (np.ma.masked_greater(SIGMA, 1), 8, 3, ValueError, "missing"),
        (SIGMA + 0j, 8, 3, TypeError, "real numbers"),
        (paper_params(8, 7), 8, 3, TypeError, "covariance must"),
        (np.triu(SIGMA), 8, 3, ValueError, "not symmetric"),
        (-SIGMA, 8, 3, ValueError, "diagonal"),
        (SIGMA, 15, 3, ValueError, "p must"),
        (SIGMA, 8, 7, ValueError, "r must"),
        (SIGMA, 8, 0, ValueError, "r must"),
        (covariance(paper_params(8, 7)), 7, 3, ValueError, "use p=8"),
        (pd.DataFrame(SIGMA).iloc[::-1], 8, 3, ValueError, "different labels"),
    ],
)
def test_identify_refuses_a_bad_covariance_by_name(sigma, p, r, error, message):
    with pytest.raises(error, match=message):
        identify(sigma, p, r)


def test_margins_against_the_dense_covariance():
    margins = {c.name: c.margin for c in report(BASE).conditions}
    w, c = np.r_[BASE.W[:, 2], np.zeros(7)], np.r_[np.zeros(8), BASE.C[:, 2]]
    rho = w @ SIGMA @ c / np.sqrt((w @ SIGMA @ w) * (c @ SIGMA @ c))
    assert margins["b > 0"] == pytest.approx(rho)
    assert margins["var_t > 0"] == pytest.approx(BASE.var_t[2] / (w @ SIGMA @ w))
    assert margins["b·var_t decreasing"] == pytest.approx(1 - np.exp(-0.5))
    assert [margins["var_e > 0"], margins["var_f > 0"]] == pytest.approx([0.1, 0.1])
    assert margins["r < min(p, q)"] == 4


@pytest.mark.parametrize("units", UNITS)
def test_margins_are_free_of_units(units):
    before, after = report(LARGER), report(in_units(LARGER, *units))
    assert after.ok is True
    assert [c.margin for c in after.conditions] == pytest.approx(
        [c.margin for c in before.conditions]
    )


@pytest.mark.parametrize(
    "params, expected",
    [
        (changed(var_h=0), []),
        (unlabel(paper_params(2, 2, r=1)), []),
        (changed(W=BASE.W * 1.001), ["W orthonormal"]),
        (changed(C=BASE.C[:, [0, 0, 1]]), ["C orthonormal"]),
        (changed(W=np.eye(3)), ["r < min(p, q)"]),
        (changed(b=[1, 0.5, 0]), ["b > 0"]),
        (changed(b=[1, 0.5, -0.1]), ["b > 0"]),
        (changed(b=[1, 2, 0.1], var_t=[1, 0.5, 1]), ["b·var_t decreasing"]),
        (changed(b=[1, 2, 3]), ["b·var_t decreasing"]),
        (changed(var_t=[1, 0.5, 0]), ["var_t > 0", "b > 0"]),
        (changed(var_e=0), ["var_e > 0"]),
        (changed(b=[0, 0, 0], var_f=0, var_h=0), ["var_f > 0", "b > 0", "b·var_t decreasing"]),
        (changed(LARGER, var_t_specific=[1, 1]), ["var_t_specific distinct"]),
        (changed(LARGER, var_u_specific=[0]), ["var_u_specific > 0"]),
        (changed(LARGER, W_specific=2 * LARGER.W_specific), ["W_specific orthonormal"]),
        (changed(LARGER, C_specific=BASE.C @ [[0.6], [0.8], [0]]), ["[C C_specific] of full rank"]),
        (changed(LARGER, C_specific=np.eye(7, 4), var_u_specific=[4, 3, 2, 1]), ["r + r_y < q"]),
    ],
)
def test_names_exactly_the_conditions_that_fail(params, expected):
    assert failures(params) == expected
    assert report(params).ok is bool(report(params)) is (not expected)


def test_a_failed_condition_is_shown_with_its_remedy():
    reversed_order = report(changed(b=[1, 2, 3]))
    assert "Not met: b·var_t decreasing" in repr(reversed_order)
    assert "sort by" in reversed_order._repr_html_()
    assert "r &lt; min(p, q)" in reversed_order._repr_html_()


def test_notes_name_what_the_theorem_does_not_cover():
    assert "boundary" in repr(report(changed(var_h=0)))
    assert "does not cover" in repr(report(changed(var_e=np.linspace(1, 2, 8))))
    assert report(BASE).notes == ()
