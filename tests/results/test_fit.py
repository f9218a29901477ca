import dataclasses
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from dense import exactly, flat, loglik_of, tables
from hypothesis import given, settings
from hypothesis import strategies as st

import ppls_nb as ppls

pytestmark = pytest.mark.filterwarnings("ignore::ppls_nb.IdentifiabilityWarning")

DATA = {"igg": ppls.datasets.igg_glycans(), "nutrimouse": ppls.datasets.nutrimouse()}
IGG = DATA["igg"]
BEST = pd.read_csv(Path(__file__).parents[1] / "data" / "best_loglik.csv").query("data in @DATA")
# One shape for each route to the products: covariance, small space, passes, row space.
SHAPES = [(200, 12, 9), (600, 100, 20), (200, 300, 150), (25, 400, 8), (20, 90, 70)]


@pytest.mark.slow
@pytest.mark.parametrize("name, scale, r, best", BEST.values.tolist())
def test_reaches_the_best_known_maximum_from_any_seed(name, scale, r, best):
    for seed in range(3):
        fit = ppls.fit(DATA[name].x, DATA[name].y, r, scale=scale, seed=seed)
        assert fit.converged and fit.loglik > best - 0.01


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("scale", [False, True])
def test_loglik_is_the_dense_density_and_the_fit_is_canonical(shape, scale):
    x, y = tables(*shape)
    fit = ppls.fit(x, y, 2, scale=scale)
    params = fit.params
    assert fit.converged and fit.loglik == pytest.approx(loglik_of(fit, x, y), abs=1e-6)
    assert fit.history[-1] == fit.loglik and np.diff(fit.history).min() > -1e-7
    assert ppls.check_identifiability(params).ok
    assert (params.W.max("x_feature") == abs(params.W).max("x_feature")).all()


def test_exact_covariance_gives_back_the_parameters():
    truth = ppls.paper_params(9, 8, 0.3)
    xr.testing.assert_allclose(ppls.fit(*exactly(truth), 3).params, truth, atol=1e-5)


@pytest.mark.slow
@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.sampled_from(SHAPES), st.integers(-8, 8), st.integers(-8, 8), st.integers(0, 99))
def test_order_and_units_do_not_matter(shape, x_power, y_power, seed):
    x, y = tables(*shape, seed=seed)
    rows, left, right = map(np.random.default_rng(seed).permutation, shape)
    a, c = 10.0**x_power, 10.0**y_power
    plain, moved = ppls.fit(x, y, 2), ppls.fit(a * x[rows][:, left], c * y[rows][:, right], 2)
    assert moved.loglik + x.size * np.log(a) + y.size * np.log(c) == pytest.approx(
        plain.loglik, abs=1e-5
    )
    np.testing.assert_allclose(moved.params.W, plain.params.W[left], atol=1e-4)
    np.testing.assert_allclose(moved.params.b * a / c, plain.params.b, rtol=1e-3)
    np.testing.assert_allclose(moved.params.var_f / c**2, plain.params.var_f, rtol=1e-4)


def test_large_offsets_cost_no_accuracy():
    x, y = (z + 1e9 for z in tables(100, 8, 7))
    far, near = ppls.fit(x, y, 2), ppls.fit(x - 1e9, y - 1e9, 2)
    np.testing.assert_allclose(flat(far.params), flat(near.params), atol=1e-9)


def test_labels_are_kept_and_rows_paired_by_id():
    x, y = IGG.x.to_pandas(), IGG.y.to_pandas()
    fit = ppls.fit(x, y.sample(frac=1, random_state=0), 2)
    xr.testing.assert_allclose(fit.params, ppls.fit(IGG.x, IGG.y, 2).params)
    assert list(fit.params.x_feature) == list(x.columns)
    assert list(fit.scores().sample) == list(x.index)
    assert list(ppls.fit(IGG.x, IGG.y, 2).scores().group) == list(IGG.group)


def test_neither_input_nor_fit_changes_the_other():
    x, y = tables(50, 8, 7)
    before = x.copy()
    fit = ppls.fit(x, y, 2, scale=True)
    np.testing.assert_array_equal(x, before)
    scores, params = fit.scores(), fit.params.copy(deep=True)
    x[:] = 0
    fit.params.W[:] = 0
    fit.scaling.x_mean[:] = 0
    xr.testing.assert_identical(fit.scores(), scores)
    xr.testing.assert_identical(fit.params, params)
    with pytest.raises(dataclasses.FrozenInstanceError):
        fit.n_samples = 3
    with pytest.raises(dataclasses.FrozenInstanceError):
        fit.anything = 3


@pytest.mark.parametrize("scale", [False, True])
def test_a_constant_column_is_left_out(scale):
    x, y = tables(50, 8, 7)
    wider = np.insert(x, 2, 0.1, axis=1)
    with pytest.warns(ppls.DataWarning):
        fit = ppls.fit(wider, y, 2, scale=scale)
    plain = ppls.fit(x, y, 2, scale=scale)
    np.testing.assert_allclose(flat(fit.params), flat(plain.params), atol=1e-10)
    np.testing.assert_allclose(fit.predict(wider).estimate, plain.predict(x).estimate)


@pytest.mark.parametrize("shape", SHAPES[::2])
@pytest.mark.parametrize("scale", [False, True])
def test_integer_weights_are_repeated_rows(shape, scale):
    x, y = tables(*shape)
    weights = np.random.default_rng(0).integers(0, 4, len(x))
    fit = ppls.fit(x, y, 2, weights=weights, scale=scale)
    repeated = ppls.fit(x.repeat(weights, axis=0), y.repeat(weights, axis=0), 2, scale=scale)
    assert fit.loglik == pytest.approx(repeated.loglik, abs=1e-5)
    np.testing.assert_allclose(flat(fit.params), flat(repeated.params), rtol=1e-3, atol=1e-4)


@pytest.mark.parametrize(
    "shape, r, largest",
    [((50, 8, 6), 6, 5), ((50, 8, 6), 0, 5), ((50, 8, 6), -1, 5), ((6, 30, 20), 5, 4)],
)
def test_r_out_of_range_names_the_largest(shape, r, largest):
    x, y = tables(*shape)
    with pytest.raises(ValueError, match=f"largest usable r is {largest}"):
        ppls.fit(x, y, r)
    assert np.isfinite(ppls.fit(x, y, largest).loglik)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("r", [3, 4, 1000])
def test_r_at_the_rank_names_the_largest(shape, r):
    x, y = tables(*shape)
    x = x[:, 3:6] @ np.random.default_rng(0).normal(size=(3, shape[1]))
    with pytest.raises(ValueError, match="largest usable r is 2"):
        ppls.fit(x, y, r)


@pytest.mark.parametrize(
    "options, error",
    [
        ({"r": 2.0}, TypeError),
        ({"r": True}, TypeError),
        ({"scale": "yes"}, TypeError),
        ({"method": "EM"}, ValueError),
        ({"tol": -1}, ValueError),
        ({"max_iter": 0}, ValueError),
        ({"starts": 0}, ValueError),
    ],
)
def test_bad_options_are_named(options, error):
    with pytest.raises(error, match=f"^{next(iter(options))} must"):
        ppls.fit(IGG.x, IGG.y, **{"r": 2, **options})


def test_em_never_falls_and_reaches_the_same_maximum():
    em, fast = (ppls.fit(IGG.x, IGG.y, 4, method=method) for method in ("em", "auto"))
    assert em.converged and np.diff(em.history).min() > -1e-9
    assert em.loglik == pytest.approx(fast.loglik, abs=1e-3)
    assert em.loglik == pytest.approx(loglik_of(em, IGG.x, IGG.y), abs=1e-7)


def test_small_em_steps_are_not_convergence():
    x, y = tables(100, 600, 600, r=3, noise=0.01)
    with pytest.warns(ppls.ConvergenceWarning, match="below the maximum") as caught:
        em = ppls.fit(x, y, 3, method="em", max_iter=50)
    gap = ppls.fit(x, y, 3).loglik - em.loglik
    assert not em.converged and np.diff(em.history)[-1] < gap / 1000
    assert f"{gap:.3g} below" in str(caught[0].message) and caught[0].filename == __file__


@pytest.mark.parametrize("options", [{"max_iter": 2}, {"tol": 10}])
def test_stopping_short_is_reported(options):
    with pytest.warns(ppls.ConvergenceWarning):
        fit = ppls.fit(IGG.x, IGG.y, 4, **options)
    assert not fit.converged and "NOT converged" in repr(fit) and "NOT" in fit._repr_html_()


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("kind", ["unrelated", "identical", "noise"])
def test_boundary_fits_are_finite(kind, seed):
    x, rng = tables(60, 9, 9, seed=seed)[0], np.random.default_rng(seed)
    pairs = {"unrelated": (x, x[::-1]), "identical": (x, x), "noise": rng.normal(size=(2, 60, 9))}
    fit = ppls.fit(*pairs[kind], 3)
    assert fit.converged and np.isfinite(flat(fit.params)).all()
    assert fit.loglik == pytest.approx(loglik_of(fit, *pairs[kind]), abs=1e-6)
    assert any("boundary" in note or "tied" in note for note in fit.notes)


def test_exactly_unrelated_tables_converge_with_a_note():
    truth = ppls.paper_params(8, 8, r=2).assign(b=("component", [0.0, 0.0]))
    fit = ppls.fit(*exactly(truth), 2)
    assert fit.converged and fit.params.b.max() < 1e-4 and "barely links" in repr(fit)


def test_a_near_tie_is_reported():
    truth = ppls.paper_params(8, 8, r=2)
    with pytest.warns(ppls.IdentifiabilityWarning, match="Components 1 and 2 are nearly tied"):
        ppls.fit(*exactly(truth.assign(b=[1, 0.99] / truth.var_t)), 2)
    assert ppls.fit(*exactly(truth, 1000), 2).notes == ()


def test_explained_variance_is_that_of_the_design():
    fit = ppls.fit(*exactly(ppls.paper_params(10, 8, 0.25)), 3)
    shares = fit.explained_variance()
    np.testing.assert_allclose([shares.x.sum(), shares.y.sum()], 0.75, atol=1e-6)
    np.testing.assert_allclose(shares.y_parts, [0.75, 0, 0.25], atol=1e-6)
    np.testing.assert_allclose(fit.summary().x_explained, shares.x)


def test_wide_tables_need_no_square_matrix():
    x, y = tables(12, 200_000, 100_000, r=1)  # such a matrix could not even be allocated
    fit = ppls.fit(x, y, 1)
    assert ppls.loglik(fit.params, x - x.mean(0), y - y.mean(0)) == pytest.approx(fit.loglik)
    assert np.median(fit.standard_errors().W / fit.standard_errors("fisher").W) == pytest.approx(
        1, abs=0.3
    )


@pytest.mark.filterwarnings("ignore::ppls_nb.DataWarning")
def test_loglik_of_an_array_whose_constant_columns_were_left_out():
    x, y = (z - z.mean(0) for z in tables(40, 6, 5, r=1))
    padded = np.insert(x, [1, 6], [0, np.nan], axis=1)
    fit = ppls.fit(padded, y, 1)
    for table in (padded, x):
        assert ppls.loglik(fit.params, table, y) == pytest.approx(fit.loglik)
    with pytest.raises(ValueError, match="8 columns"):
        ppls.loglik(fit.params, np.hstack([x, y[:, :2]]), y)


def test_loglik_does_not_match_other_gene_ids_by_position():
    x, y = (z - z.mean(0) for z in tables(40, 6, 5, r=1))
    genes = pd.DataFrame(x, columns=[70, 20, 30, 40, 50, 60])
    fit = ppls.fit(genes, y, 1)
    assert ppls.loglik(fit.params, genes.iloc[:, ::-1], y) == pytest.approx(fit.loglik)
    with pytest.raises(ValueError, match="lacks 1 of"):
        ppls.loglik(fit.params, genes.rename(columns={70: 99}), y)


@pytest.mark.filterwarnings("ignore::ppls_nb.IdentifiabilityWarning")
def test_calibration_counts_only_samples_with_x_and_explains_too_few():
    x, y = tables(40, 6, 5, r=1)
    gappy = y.copy()
    gappy[:30, 0], gappy[:20, 1] = np.nan, np.nan  # 0 and 10 values beside an x
    fit = ppls.fit(np.where(np.arange(40)[:, None] < 30, x, np.nan), gappy, 1)
    with pytest.warns(ppls.DataWarning, match="2 feature"):
        upper = fit.predict(x, calibrate=True).upper
    assert np.isinf(upper[:, :2]).all() and np.isfinite(upper[:, 2:]).all()
    with pytest.raises(ValueError, match="calibrate=True fits the model again to 4 of the 5"):
        ppls.fit(x[:5], y[:5], 3).predict(x, calibrate=True)
