"""Gaps below a detection limit: the completion, and the option in every place that takes it."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.linalg import subspace_angles
from scipy.stats import truncnorm
from sklearn.base import clone

import ppls_nb as ppls
from ppls_nb.preprocess.censoring import Censoring
from ppls_nb.preprocess.detection_limits import FactorAnalysis, below_limit
from ppls_nb.preprocess.transforms import Transform

pytestmark = pytest.mark.filterwarnings("ignore::ppls_nb.PPLSWarning")
OF_X = {"detection_limit": ("minimum", None)}


def simulated(n=120, p=12, seed=0):
    data = ppls.simulate(ppls.paper_params(p, 10, 0.3, r=2), n, seed)
    return (data[name].to_pandas().add_prefix(name).add_prefix("s", axis=0) for name in "xy")


def censored(x, most=0.6):
    shares = np.random.default_rng(0).uniform(0.05, most, x.shape[1])
    limits = pd.Series([x[name].quantile(share) for name, share in zip(x, shares)], x.columns)
    return x.where(x >= limits), limits


X, Y = simulated()
SEEN, LIMITS = censored(X)
BATCH = pd.Series(list("abc") * 40, X.index, name="batch")


def same(a, b, tol=1e-5):
    xr.testing.assert_allclose(a.params, b.params, atol=tol, rtol=tol)


@pytest.mark.parametrize("limit", [-20, -2, 1, 9])
def test_the_moments_below_a_limit_are_scipys(limit):
    theirs = truncnorm(-np.inf, (limit - 1) / 2, loc=1, scale=2)
    assert np.allclose(below_limit(1, 2, limit), [theirs.mean(), theirs.var()], rtol=1e-6)


def test_filled_cells_have_the_moments_of_rejection_sampling():
    rng = np.random.default_rng(0)
    model = FactorAnalysis(np.ones((1, 5)), rng.normal(size=(2, 5)), rng.uniform(0.2, 1, 5))
    row, limits = np.array([np.nan, np.nan, np.nan, 0.5, 2]), np.array([0, 1, np.inf, 0, 0])
    S = model.loadings.T @ model.loadings + np.diag(model.noise)
    slopes = np.linalg.solve(S[3:, 3:], S[3:, :3])
    mean, covariance = 1 + (row[3:] - 1) @ slopes, S[:3, :3] - S[:3, 3:] @ slopes
    draws = rng.multivariate_normal(mean, covariance, 500_000)
    draws = draws[(draws < limits[:3]).all(axis=1), :2]
    values, _, variances = Censoring(limits, model).apply(row[None], Transform(), None)
    assert np.allclose(values[0, :2], draws.mean(axis=0), atol=0.02)
    assert np.allclose(variances[0, :2], draws.var(axis=0), rtol=0.05)
    assert np.isnan(values[0, 2]) and list(values[0, 3:]) == [0.5, 2]


@pytest.mark.parametrize("options", [{}, {"scale": True}, {"noise": "per_feature"}])
def test_it_finds_the_fit_of_the_uncensored_tables(options):
    x, y = simulated(600, 30)
    seen, limits = censored(x)
    whole, at_limit = (
        ppls.fit_po2pls(z, y, 2, 0, 0, **options).params for z in (x, seen.fillna(limits))
    )
    ours = ppls.fit_po2pls(seen, y, 2, 0, 0, **options, **OF_X).params
    angles = [subspace_angles(own.W, whole.W).max() for own in (ours, at_limit)]
    assert angles[0] < (0.8 if "scale" in options else 0.5) * angles[1]  # scaling mends much
    assert np.allclose(ours.var_t, whole.var_t, rtol=0.1)
    assert np.isclose(ours.var_e.mean(), whole.var_e.mean(), rtol=0.05)


def test_the_loglik_is_that_of_the_completed_tables_less_their_hidden_noise():
    fit = ppls.fit(SEEN, Y, 2, **OF_X)
    filled, hidden, _ = fit._state.preprocessing[0].modelled(SEEN.values, None)
    dense = ppls.loglik(fit.params, filled, (Y - Y.mean()).values)
    assert np.isclose(fit.loglik, dense - hidden.sum() / (2 * fit.params.var_e), rtol=2e-3)


@pytest.mark.parametrize("transform", [None, "log", "log1p", "clr", "rank"])
def test_imputed_cells_lie_below_their_limit(transform):
    x, limits = (np.exp(own + 3) for own in (SEEN, LIMITS))
    fit = ppls.fit(x[:90], Y[:90], 2, transform=(transform, None), detection_limit=(limits, None))
    for table, filled in ((x[:90], fit.impute()), (x[90:], fit.impute(x[90:]))):
        lost = table.isna().values
        assert (filled.x.values <= limits.values)[lost].all() and (filled.x_sd.values > 0)[
            lost
        ].all()
        assert np.array_equal(filled.x.values[~lost], table.values[~lost])


def test_the_deviations_of_imputed_cells_are_honest():
    x, y = simulated(500, 20)
    filled = ppls.fit(censored(x)[0], y, 2, **OF_X).impute()
    errors = (filled.x - x.values) / filled.x_sd.where(filled.x_sd > 0)
    assert abs(errors.mean()) < 0.1 and 0.9 < errors.std() < 1.1


def test_all_forms_of_the_limits_agree():
    least = SEEN.min()
    first = ppls.fit(SEEN, Y, 2, **OF_X)
    more = pd.concat([least[::-1], pd.Series({"unmeasured": 1.0})])
    for limits in (more, dict(least), list(least), least.values, least.to_xarray()):
        same(ppls.fit(SEEN, Y, 2, detection_limit=(limits, None)), first)
    same(ppls.fit(SEEN, Y, 2, detection_limit=least), first)
    x = X.where(X > -0.2)
    same(*(ppls.fit(x, Y, 2, detection_limit=(own, None)) for own in (-0.2, [-0.2] * 12)))


def test_limits_by_position_count_the_columns_that_are_left_out():
    wider = pd.concat([SEEN.x0.rename("flat") * 0, SEEN], axis=1)
    same(
        *(
            ppls.fit(x, Y, 2, detection_limit=(own, None))
            for x, own in ((wider, [0, *LIMITS]), (SEEN, LIMITS))
        )
    )


def test_under_the_logarithm_zeros_are_gaps_and_units_do_not_matter():
    x = 1000 * np.exp(SEEN).fillna(0)
    before = x.copy()
    fit = ppls.fit(x, Y, 2, transform=("log", None), detection_limit=(1000 * np.exp(LIMITS), None))
    by_hand = ppls.fit(SEEN, Y, 2, detection_limit=(LIMITS, None))
    same(fit, by_hand)
    xr.testing.assert_allclose(fit.predict(x), by_hand.predict(SEEN), atol=1e-5)
    pd.testing.assert_frame_equal(x, before)


def test_weights_are_relative_and_whole_ones_repeat_rows():
    counts = np.arange(120) % 3
    repeated = ppls.fit(*(z.values.repeat(counts, axis=0) for z in (SEEN, Y)), 2, **OF_X)
    for factor in (1, 1000):
        same(ppls.fit(SEEN.values, Y.values, 2, weights=factor * counts, **OF_X), repeated)


def test_a_row_is_scored_alike_in_any_company_and_order():
    fit = ppls.fit(SEEN, Y, 2, **OF_X)
    same(ppls.fit(SEEN[::-1], Y, 2, **OF_X), fit)
    assert np.allclose(fit.scores(SEEN[:1]).t, fit.scores(SEEN).t[:1], atol=1e-5)


def test_a_batch_that_pushes_cells_below_the_limit_keeps_its_effect():
    x = X - 0.5 * (BATCH == "b").values[:, None]
    whole = ppls.fit(x, Y, 2, covariates=BATCH).coefficients.x
    ours = ppls.fit(censored(x, 0.4)[0], Y, 2, covariates=BATCH, **OF_X).coefficients.x
    assert abs(ours - whole).mean() < 0.04


@pytest.mark.many_fits
def test_the_other_table_does_not_touch_the_completion_so_the_test_keeps_its_level():
    fits = [ppls.fit(SEEN, y, 2, **OF_X) for y in (Y, Y.values[::-1])]
    assert np.array_equal(*(fit.impute().x for fit in fits))
    p_values = []
    for seed in range(40):
        x, y = (censored(next(simulated(50, seed=s)))[0] for s in (2 * seed, 2 * seed + 1))
        test = ppls.association_test(x, y, 1, detection_limit="minimum", n_permutations=39)
        p_values.append(test.p_value)
    assert 0.35 < np.mean(p_values) < 0.65


@pytest.mark.many_fits
def test_the_sandwich_agrees_with_the_bootstrap_where_the_censoring_costs_much():
    x, y = simulated(300)
    seen = x.assign(x0=x.x0.where(x.x0 > x.x0.quantile(0.9)))
    fit = ppls.fit(seen, y, 1, **OF_X)
    ours, theirs = (fit.standard_errors(m, n_boot=60).W[0] for m in ("sandwich", "bootstrap"))
    assert 0.7 < ours / theirs < 1.4 and ours > 1.5 * ppls.fit(x, y, 1).standard_errors().W[0]


@pytest.mark.slow
def test_selection_and_diagnosis_see_what_they_see_in_the_whole_table():
    x, y = simulated(300)
    seen, _ = censored(x)
    assert ppls.select_r(seen, y, 4, **OF_X).best_r == 2
    assert ppls.select_po2pls(seen, y, 2, 1, 0, r_min=2, **OF_X).best_r_x == 0
    assert ppls.fit(seen, y, 2, **OF_X).diagnose().ok


@pytest.mark.many_fits
def test_the_estimator_the_explorer_and_analyse_take_the_option():
    fit = ppls.fit(SEEN, Y, 2, detection_limit=(LIMITS, None))
    model = clone(ppls.PPLS(detection_limit=(LIMITS, None))).fit(SEEN, Y)
    assert np.allclose(model.predict(SEEN), fit.predict(SEEN).estimate)
    explorer = ppls.explore.components(SEEN, Y, r_max=2, detection_limit=(LIMITS, None))
    explorer.controls["r"].value = 2
    same(explorer.fit, fit)
    given = {"r": 2, "r_x": 0, "r_y": 0, "scale": False, "robust": False, "transform": (None, None)}
    chosen = ppls.analyse(SEEN, Y, detection_limit=(LIMITS, None), **given)
    same(eval(chosen.choices.call, {"ppls": ppls, "x": SEEN, "y": Y, "x_limits": LIMITS}), fit)


def test_a_censored_cohort_pools_with_a_complete_one():
    fits = [ppls.fit(SEEN, Y, 2, **OF_X), ppls.fit(*simulated(seed=1), 2)]
    assert ppls.meta_analysis(fits).W_se.mean() < 0.8 * fits[0].standard_errors().W.mean()


def test_censored_gaps_get_a_finding_whose_next_step_cures_them():
    with pytest.warns(
        ppls.DataWarning, match=r"gaps of x look.*detection_limit=\('minimum', None\)"
    ):
        fit = ppls.fit(SEEN, Y, 2)
    cured = eval(fit.diagnose().next_step, {"ppls": ppls, "x": SEEN, "y": Y})
    same(cured, ppls.fit(SEEN, Y, 2, **OF_X))
    assert "detection" not in " ".join(cured.notes)


def test_gaps_by_chance_get_no_finding():
    for seed in range(20):
        x, y = (np.exp(2 * z) for z in simulated(60, seed=seed))
        x = x.mask(np.random.default_rng(seed).random(x.shape) < 0.2)
        assert "detection" not in " ".join(ppls.fit(x, y, 1, starts=1).notes)


def test_a_panel_that_one_site_lacks_gets_no_finding():
    rng, site = np.random.default_rng(0), np.repeat([0.0, 1.0], 40)[:, None]
    for _ in range(10):
        x, y = (site * rng.normal(size=60) + rng.normal(size=(80, 60)) for _ in "xy")
        x[:40, :20] = np.nan
        assert "detection" not in " ".join(ppls.fit(x, y, 1, starts=1).notes)


@pytest.mark.parametrize(
    "options, message",
    [
        ({"detection_limit": "LOD"}, "must be 'minimum', a number"),
        ({"detection_limit": True}, "must be 'minimum', a number"),
        ({"detection_limit": np.nan}, "must be 'minimum', a number"),
        ({"detection_limit": list(LIMITS)}, r"y has 10 features.*\(limits, None\)"),
        ({"detection_limit": LIMITS[1:]}, "no value for 'x0'"),
        ({"detection_limit": pd.concat([LIMITS, LIMITS])}, "more than once"),
        ({"detection_limit": -1, "transform": "log"}, "must be positive"),
    ],
)
def test_bad_limits_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        ppls.fit(SEEN, Y, 2, **options)


def test_doubtful_limits_and_empty_rows_get_a_warning():
    with pytest.warns(ppls.DataWarning, match="12 feature.*below the detection limit"):
        ppls.fit(SEEN, Y, 1, detection_limit=(5, None))
    with pytest.warns(ppls.DataWarning, match="no value in x: 's0'"):
        ppls.fit(SEEN.drop("s0").reindex(X.index), Y, 1, **OF_X)


@pytest.mark.parametrize(
    "options", [{"detection_limit": 1}, {"transform": "clr"}, {"min_present": 2}]
)
def test_chunked_tables_are_refused(options):
    x, y = np.exp(X.values), np.exp(Y.values)
    with pytest.raises(ValueError, match=f"^{next(iter(options))}=.*chunked tables"):
        ppls.fit(da.from_array(x), y, 1, **options)
    if "min_present" not in options:
        with pytest.raises(ValueError, match="needs new tables in memory"):
            ppls.fit(x, y, 1, **options).predict(da.from_array(x))


@pytest.mark.parametrize("sep, mark", [(",", "."), (";", ",")])
def test_the_reader_takes_cells_below_a_limit_once_it_is_told_to(tmp_path, sep, mark):
    lines = ["id|IL6|<2 µm|TNF", "a|<LOD|<0.01|< 5 pg/ml", "b|<LOD|2.5|≤0.5", "c|1.5|<NA>|7"]
    path = tmp_path / "panel.csv"
    path.write_text("\n".join(lines).replace(".", mark).replace("|", sep), encoding="utf-8")
    with pytest.raises(ValueError, match=r"read_table\(path, below_limit=True\)"):
        ppls.read_table(path)
    expected = {
        "IL6": [np.nan, np.nan, 1.5],
        "<2 µm": [np.nan, 2.5, np.nan],
        "TNF": [np.nan, np.nan, 7],
    }
    expected = pd.DataFrame(expected, pd.Index(list("abc"), name="id"))
    pd.testing.assert_frame_equal(ppls.read_table(path, below_limit=True), expected)
