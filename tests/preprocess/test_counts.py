"""Counts and compositions: log1p, clr and min_present."""

import dask.array as da
import numpy as np
import pytest
import xarray as xr
from scipy.special import softmax

import ppls_nb as ppls
from ppls_nb.selection.transforms import transforms_of
from ppls_nb.tables.pairing import pair

pytestmark = pytest.mark.filterwarnings("ignore::ppls_nb.PPLSWarning")
RNG = np.random.default_rng(0)
SCORE = RNG.normal(size=(150, 1))


def counted(p):
    logs = RNG.normal(2, 1, p) + SCORE * RNG.normal(0, 0.6, p) + RNG.normal(0, 0.3, (150, p))
    return RNG.poisson(np.exp(logs)).astype(float)


X, Y = counted(12), counted(9)


def clr(table):
    """Each part over the geometric mean of its row."""
    rows = [np.where(row > 0, row, row[row > 0].min() / 2) for row in table]
    return np.log([row / np.prod(row) ** (1 / len(row)) for row in rows])


@pytest.mark.slow
@pytest.mark.parametrize(
    "name, forth, back",
    [
        ("log1p", lambda z: np.log(1 + z), lambda z: np.expm1(z).clip(0)),
        ("clr", clr, lambda z: softmax(z, 1)),
    ],
)
def test_the_fit_and_its_predictions_are_those_by_hand(name, forth, back):
    assert (X == 0).any() and (Y == 0).any()
    ours = ppls.fit(X[:100], Y[:100], 1, transform=name)
    theirs = ppls.fit(forth(X[:100]), forth(Y[:100]), 1)
    xr.testing.assert_allclose(ours.confint(), theirs.confint(), atol=1e-6)
    predicted = ours.predict(X[100:])
    assert np.allclose(predicted.estimate, back(theirs.predict(forth(X[100:])).estimate.values))
    assert (predicted.lower >= 0).all() and (predicted.lower <= predicted.estimate).all()
    ours, theirs = (
        ppls.select_r(*tables, 2, transform=own).cv_loglik
        for tables, own in (((X, Y), name), ((forth(X), forth(Y)), None))
    )
    assert np.allclose(ours, theirs, atol=1e-3)


@pytest.mark.parametrize("gaps", [0, 0.1])
def test_multiplying_a_sample_by_a_constant_changes_nothing(gaps):
    rng = np.random.default_rng(1)
    x = np.where(rng.random(X.shape) < gaps, np.nan, X)
    deeper = [z * np.exp(rng.normal(0, 3, (150, 1))) for z in (x, Y)]
    a, b = (ppls.fit(*both, 1, transform="clr", min_present=0.5) for both in ((x, Y), deeper))
    xr.testing.assert_allclose(a.params, b.params, atol=1e-6)
    xr.testing.assert_allclose(a.predict(x), a.predict(deeper[0]))


def test_a_missing_part_does_not_shift_the_others_and_is_imputed_as_a_count():
    whole = (X + 1) * np.append(1e6, np.ones(11))
    x = whole.copy()
    x[::3, 0] = np.nan
    ours, theirs = (ppls.fit(z, Y, 1, transform="clr") for z in (x, whole))
    assert np.isclose(ours.params.var_e, theirs.params.var_e, rtol=0.1)
    assert 0.7 < np.median(ours.impute().x[::3, 0] / whole[::3, 0]) < 1.4


def test_intervals_hold_new_proportions_even_if_one_part_dominates():
    rng = np.random.default_rng(2)
    t = rng.normal(size=(2000, 1))
    x, y = (
        softmax(t * [1, -1, 0, 0.5, 0, 0] + [4, 0, 0, 0, 1, 0] + rng.normal(0, 0.4, (2000, 6)), 1)
        for _ in "xy"
    )
    new = ppls.fit(x[:1000], y[:1000], 1, transform="clr").predict(x[1000:])
    inside = ((new.lower < y[1000:]) & (y[1000:] < new.upper)).mean("sample")
    assert inside.min() > 0.85 and 0.92 < inside.mean() < 0.98 and new.upper.max() <= 1


def test_a_sample_of_zeros_has_no_log_ratios():
    x = np.vstack([np.zeros(12), X[1:]])
    with pytest.warns(ppls.DataWarning, match="1 sample.*only zeros in x"):
        fit = ppls.fit(x, Y, 1, transform="clr")
    assert fit.scores(x).t[0] == 0


@pytest.mark.parametrize("name", ["log1p", "clr"])
def test_negative_values_are_refused(name):
    with pytest.raises(ValueError, match=f"transform='{name}' needs values of 0 or more"):
        ppls.fit(X - 0.5, Y, 1, transform=name)


def test_log1p_works_on_chunks():
    fits = (ppls.fit(x, Y, 1, transform="log1p") for x in (X, da.from_array(X, (50, 5))))
    xr.testing.assert_allclose(*(fit.params for fit in fits), atol=1e-6)


RARE = np.hstack([X, 50 * (np.arange(150)[:, None] < [2, 2, 2, 3, 3, 3, 4, 14])])


@pytest.mark.parametrize("least, left_out", [(3, 3), (14, 7), (0.1, 8)])
def test_min_present_leaves_features_out_and_counts_them(least, left_out):
    with pytest.warns(ppls.DataWarning, match=f"Left out {left_out} of the 20 features of x"):
        fit = ppls.fit(RARE, Y, 1, transform="clr", min_present=least)
    kept = RARE[:, fit.params.x_feature]
    assert np.allclose(
        fit.predict(RARE).estimate, ppls.fit(kept, Y, 1, transform="clr").predict(kept).estimate
    )


def test_too_high_a_min_present_is_refused_with_one_that_works():
    with pytest.raises(ValueError, match=r"Pass min_present=\d+ or less") as refusal:
        ppls.fit(X, Y, 1, min_present=151)
    assert ppls.fit(
        X, Y, 1, min_present=int(str(refusal.value).split("=")[-1].split()[0])
    ).converged


def test_analyse_leaves_out_the_rare_features_that_would_carry_a_component():
    given = {"r": 1, "r_x": 0, "r_y": 0, "scale": True, "robust": False, "noise": "shared"}
    fit = ppls.analyse(RARE, Y, transform="log1p", **given)
    assert fit.choices["min_present"].value == 15 and fit.params.sizes["x_feature"] == 12
    assert (
        ppls.analyse(RARE, Y, transform="log1p", min_present=0, **given).params.sizes["x_feature"]
        == 20
    )


@pytest.mark.parametrize(
    "x, names",
    [
        (X, ["log1p", "clr"]),
        (X / X.sum(axis=1, keepdims=True), ["clr"]),
        (softmax(X / 50, 1), ["log", "clr"]),
        (X + 0.5, ["log"]),
        (X / 3, []),
        (np.eye(3)[np.arange(150) % 3], []),
    ],
)
def test_analyse_offers_the_transforms_that_suit_the_values(x, names):
    tables = pair(x, Y - 5)
    assert [own[0] for own in transforms_of(tables, tables)] == [*names, "rank"]
