import io

import joblib
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from dense import exactly, flat, tables, with_specific
from statsmodels.stats.multitest import multipletests

import ppls_nb as ppls
from ppls_nb.inference import bootstrap

pytestmark = pytest.mark.filterwarnings("ignore::ppls_nb.IdentifiabilityWarning")

METHODS = ["sandwich", "fisher", "bootstrap"]


def measured_influence(fit_with, weights):
    """The root sum of squares of what nudging each weight does. NaN if stuck on a boundary."""
    centre = fit_with(weights).params

    def at(factors):
        return flat(ppls.align(fit_with(weights * factors).params, centre))

    steps = 1e-3 * np.eye(len(weights))
    sizes = np.linalg.norm([(at(1 + h) - at(1 - h)) / 2e-3 for h in steps], axis=0)
    return np.where(sizes < 1e-8, np.nan, sizes)


@pytest.mark.parametrize("scale", [False, True])
@pytest.mark.parametrize(
    "shape, hidden", [((20, 50, 30), 0), ((50, 4, 3), 0), ((25, 8, 7), 0.1), ((45, 4, 3), 0.1)]
)
@pytest.mark.many_fits
def test_sandwich_is_the_influence_of_each_weight(shape, hidden, scale):
    r = 2 if shape[1] > 4 else 1
    x, y = tables(*shape, r=r, noise=0.2, hidden=hidden)

    def fit_with(weights):
        return ppls.fit(x, y, r, weights=weights, scale=scale, tol=1e-14, starts=1)

    weights = np.random.default_rng(0).uniform(1, 3, len(x))
    errors = flat(fit_with(weights).standard_errors(corrected=False))
    np.testing.assert_allclose(errors, measured_influence(fit_with, weights), rtol=3e-3)


@pytest.mark.many_fits
def test_sandwich_for_specific_components_and_per_feature_noise():
    data = ppls.simulate(with_specific(9, 6, r=1).assign(var_h=1.0, var_e=0.1, var_f=0.4), 30)
    weights = np.ones(30)

    def fit_with(weights):
        options = {"noise": "per_feature", "tol": 1e-14, "starts": 3}
        return ppls.fit_po2pls(data.x, data.y, 1, 1, 0, weights=weights, **options)

    errors = flat(fit_with(weights).standard_errors(corrected=False))
    np.testing.assert_allclose(errors, measured_influence(fit_with, weights), rtol=5e-3)


def test_the_three_methods_agree_when_the_model_holds():
    fit = ppls.fit(*tables(5000, 8, 7), 2)
    sandwich, fisher, resampled = (flat(fit.standard_errors(m, n_boot=600)) for m in METHODS)
    np.testing.assert_allclose(sandwich, fisher, rtol=0.12)
    np.testing.assert_allclose(resampled, sandwich, rtol=0.12)


@pytest.mark.parametrize(
    "shape, options, hidden",
    [
        ((150, 300, 140), {}, 0),
        ((60, 200, 8), {}, 0),
        ((60, 200, 8), {"scale": True}, 0),
        ((150, 8, 7), {"scale": True}, 0),
        ((150, 8, 7), {"weights": np.tile([0.1, 0.3], 75)}, 0),
        ((150, 8, 7), {}, 0.2),
    ],
)
@pytest.mark.many_fits
def test_bootstrap_is_near_the_sandwich_on_every_route(shape, options, hidden):
    n, p, q = shape
    data = ppls.simulate(ppls.paper_params(p, q, r=1).assign(var_h=2.0), n)  # far from 0
    x = data.x.where(np.random.default_rng(0).random((n, p)) >= hidden)
    fit = ppls.fit(x, data.y, 1, **options)
    resampled, sandwich = fit.standard_errors("bootstrap", n_boot=120), fit.standard_errors()
    assert resampled.attrs["n_failed"] == 0
    for name in ("W", "C", "b", "var_t"):
        assert np.median(resampled[name] / sandwich[name]) == pytest.approx(1, abs=0.25)


def test_sampling_weights_have_no_scale():
    x, y = tables(80, 8, 7)
    weights = np.random.default_rng(0).uniform(1, 5, 80)
    small, large = (ppls.fit(x, y, 2, weights=k * weights).standard_errors() for k in (1e-3, 1e3))
    np.testing.assert_allclose(flat(small), flat(large), rtol=1e-4)


@pytest.mark.parametrize("method", METHODS)
def test_errors_follow_the_units(method):
    x, y = tables(80, 8, 7)
    plain, moved = (
        ppls.fit(*pair, 2).standard_errors(method, n_boot=20)
        for pair in ((x, y), (1e-8 * x, 1e8 * y))
    )
    np.testing.assert_allclose(moved.W, plain.W, rtol=1e-3)
    np.testing.assert_allclose(moved.b / 1e16, plain.b, rtol=1e-3)
    np.testing.assert_allclose(moved.var_h / 1e16, plain.var_h, rtol=1e-3)


def test_bootstrap_depends_on_the_seed_and_not_on_n_jobs():
    x, y = tables(80, 8, 7)
    one, two, other = (
        ppls.fit(x, y, 2).standard_errors("bootstrap", n_boot=250, n_jobs=jobs, seed=seed)
        for jobs, seed in ((1, 0), (2, 0), (2, 1))
    )
    xr.testing.assert_identical(one, two)
    assert not np.allclose(one.W, other.W)


@pytest.mark.parametrize("p, scale", [(5, False), (30, False), (30, True)])
@pytest.mark.many_fits
def test_replicates_without_a_maximum_are_counted(p, scale):
    fit = ppls.fit(*tables(6, p, 5), 2, scale=scale)
    seeds = np.random.SeedSequence(0).spawn(60)
    too_few = sum(len(set(np.random.default_rng(s).integers(6, size=6))) <= 3 for s in seeds)
    with pytest.warns(ppls.PPLSWarning, match=f"{too_few} of 60 bootstrap replicates"):
        se = fit.standard_errors("bootstrap", n_boot=60, corrected=False)
    assert se.attrs["n_failed"] == too_few > 0 and np.isfinite(se.W).all()


def test_replicates_are_aligned(monkeypatch):
    truth = ppls.paper_params(8, 8, 0.05, r=2).assign(var_t=("component", [4.0, 1.0]))
    x, y = exactly(truth.assign(b=("component", [0.27, 1.0])), 400)  # the order often swaps
    assert ppls.fit(x, y, 2).standard_errors("bootstrap", n_boot=50).W.max() < 0.05
    monkeypatch.setattr(bootstrap, "aligned", lambda params, reference: params)
    assert ppls.fit(x, y, 2).standard_errors("bootstrap", n_boot=50).W.max() > 0.1


@pytest.mark.parametrize("method", METHODS)
def test_a_boundary_is_named(method):
    x = tables(100, 8, 7)[0]
    with pytest.warns(ppls.IdentifiabilityWarning, match="var_h is at its boundary"):
        se = ppls.fit(x, x, 2).standard_errors(method, n_boot=20)
    assert np.isnan(se.var_h) and np.isfinite(flat(se.drop_vars("var_h"))).all()
    assert "var_h" in se.attrs["notes"]


@pytest.mark.parametrize("method", METHODS)
def test_a_tie_is_named(method):
    alike = {"b": ("component", [2.0, 1, 1]), "var_t": ("component", [2.0, 1, 1])}
    with pytest.warns(ppls.IdentifiabilityWarning):
        fit = ppls.fit(*exactly(ppls.paper_params(8, 8).assign(alike)), 3)
    with pytest.warns(ppls.IdentifiabilityWarning, match="components 2, 3: they are tied"):
        se = fit.standard_errors(method, n_boot=20)
    assert np.isfinite(se.W.sel(component=1)).all() and np.isnan(se.W.sel(component=2)).all()


def test_intervals_are_nested_and_keep_variances_positive():
    fit = ppls.fit(*tables(12, 8, 7, r=1), 1)
    wide, narrow, params = fit.confint(0.999), fit.confint(0.5), fit.params
    assert list(wide.bound) == ["lower", "upper"]
    assert all(wide[name].min() > 0 for name in ("var_t", "var_e", "var_f", "var_h"))
    ordered = [wide.isel(bound=0), narrow.isel(bound=0), params, narrow.isel(bound=1)]
    assert (np.diff([flat(bounds) for bounds in ordered], axis=0) > 0).all()


def test_a_level_in_percent_is_refused():
    fit = ppls.fit(*tables(12, 8, 7, r=1), 1)
    with pytest.raises(ValueError, match="level"):
        fit.confint(95)


@pytest.mark.parametrize("specific", [0, 1])
def test_noise_intervals_allow_for_the_bias_in_wide_tables(specific):
    truth = with_specific(1500, 1000) if specific else ppls.paper_params(1500, 1000, r=2)
    data = ppls.simulate(truth, 40)
    fit = ppls.fit_po2pls(data.x, data.y, 2, 1, 1) if specific else ppls.fit(data.x, data.y, 2)
    se, bounds = fit.standard_errors(), fit.confint(0.99)
    for name in ("var_e", "var_f"):
        assert fit.params[name] + 5 * se[name] < truth[name] < bounds[name][1] < 1.04 * truth[name]


def test_the_loadings_table_has_the_errors_intervals_and_fdr():
    x, y = tables(200, 4, 5)
    fit = ppls.fit(pd.DataFrame(x, columns=["=A1", "-b", "TGF-β", "c,d"]), y, 2)
    table = fit.loadings_table()
    row = table.query("feature == 'TGF-β' and component == 2").iloc[0]
    at = {"x_feature": "TGF-β", "component": 2}
    assert (row.estimate, row.se) == (fit.params.W.sel(at), fit.standard_errors().W.sel(at))
    assert [row.lower, row.upper] == list(fit.confint().W.sel(at))
    np.testing.assert_allclose(table.p_fdr, multipletests(table.p_value, method="fdr_bh")[1])


def test_the_loadings_table_keeps_names_from_running_as_formulas():
    x, y = tables(200, 4, 5)
    fit = ppls.fit(pd.DataFrame(x, columns=["=A1", "-b", "TGF-β", "c,d"]), y, 2)
    table = fit.loadings_table()
    saved = pd.read_csv(io.StringIO(table.to_csv(index=False)))
    assert list(saved.feature[:4]) == ["'=A1", "'-b", "TGF-β", "c,d"] and len(saved) == 18
    assert fit.loadings_table(escape=False).feature[0] == "=A1"


def test_fisher_refuses_what_it_does_not_cover():
    with pytest.raises(ValueError, match="missing cells"):
        ppls.fit(*tables(60, 8, 7, hidden=0.1), 2).standard_errors("fisher")


@pytest.mark.filterwarnings("ignore::ppls_nb.PPLSWarning")
def test_intervals_for_loadings_stop_at_one():
    mice = ppls.datasets.nutrimouse()
    fit = ppls.fit(mice.x, np.log1p(mice.y), 3)
    assert (fit.params.C - 2 * fit.standard_errors().C).min() < -1
    assert fit.confint().C.min() == fit.loadings_table().lower.min() == -1


def test_fisher_under_whole_weights_is_that_of_repeated_rows_and_others_are_noted():
    x, y = tables(20, 6, 5, r=1)
    counts = np.arange(20) % 4 + 1
    weighted = ppls.fit(x, y, 1, weights=counts).confint(method="fisher")
    repeated = ppls.fit(x.repeat(counts, 0), y.repeat(counts, 0), 1).confint(method="fisher")
    xr.testing.assert_allclose(weighted, repeated, rtol=1e-4)
    assert "counts" not in weighted.notes
    for weights in (counts / 50, counts / 2.5):
        with pytest.warns(ppls.PPLSWarning, match=f"as if there were {weights.sum():.0f} samples"):
            ppls.fit(x, y, 1, weights=weights).standard_errors("fisher")


def test_errors_that_rest_on_few_samples_say_so(tmp_path):
    x, y = (pd.DataFrame(z).rename(index=str) for z in tables(60, 6, 5, r=1))
    sparse = x.copy()
    sparse.iloc[3:, 2] = np.nan
    fits = {
        "under 10 observed values: 2": ppls.fit(sparse, y, 1, min_observed=2),
        "only 4 of the 60 samples": ppls.fit(x[:32], y[28:], 1, join="outer"),
        "60 samples count as 4.0": ppls.fit(x, y, 1, weights=[1e5] * 4 + [1] * 56),
    }
    for words, fit in fits.items():
        assert words in fit.standard_errors("bootstrap", n_boot=4).notes
        fit.save(tmp_path / "fit.nc")
        with pytest.warns(ppls.PPLSWarning, match=words):
            ppls.load(tmp_path / "fit.nc").loadings_table()
    assert "too small" not in ppls.fit(x[:40], y[20:], 1, join="outer").standard_errors().notes


@pytest.mark.parametrize("backend", ["loky", "multiprocessing", "threading", "sequential"])
def test_the_bootstrap_is_the_same_under_any_joblib_backend(backend):
    x, y = tables(60, 6, 5)
    expected = ppls.fit(x, y, 1).standard_errors("bootstrap", n_boot=20)
    with joblib.parallel_config(backend):
        errors = ppls.fit(x, y, 1).standard_errors("bootstrap", n_boot=20)
    np.testing.assert_array_equal(flat(errors), flat(expected))
