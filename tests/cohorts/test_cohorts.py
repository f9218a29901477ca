import warnings
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from scipy.stats import chi2
from statsmodels.stats.meta_analysis import combine_effects
from studies import study

import ppls_nb as ppls

TRUTH = ppls.paper_params(8, 6, r=2)


def cohort(seed, truth=TRUTH, n=300):
    data = ppls.simulate(truth, n, seed=seed)
    return [data[name].to_pandas().add_prefix(name) for name in "xy"]


@pytest.fixture(scope="module")
def fits():
    slopes = ([1, 1], [1.1, 1], [0.9, 1])
    return [ppls.fit(*cohort(i, TRUTH.assign(b=TRUTH.b * s)), 2) for i, s in enumerate(slopes)]


def without_errors(fit, component):
    """As if that component's loadings in W had no error."""
    fit.standard_errors()
    errors = fit._state.errors[("sandwich",)]
    se = replace(errors.se, W=np.where(np.arange(2) == component, np.nan, errors.se.W))
    return ppls.Fit(replace(fit._state, errors={("sandwich",): errors._replace(se=se)}))


def test_compare_agrees_with_align(fits):
    compared = ppls.compare(dict(zip("abc", fits)))
    assert list(compared.cohort) == ["a", "b", "c"] and list(compared.n_samples) == [300] * 3
    for name, fit in zip("abc", fits):
        expected = ppls.align(fit.params, fits[0].params)
        aligned = compared.sel(cohort=name, drop=True)
        xr.testing.assert_allclose(aligned[["W", "C", "b"]], expected[["W", "C", "b"]])
        cosines = (expected.C * fits[0].params.C).sum("y_feature")
        np.testing.assert_allclose(aligned.C_congruence, cosines)


def test_estimates_and_errors_move_together(fits):
    """The second cohort has its features shuffled, its components swapped and one flipped."""
    x, y = cohort(
        7, TRUTH.assign(var_t=TRUTH.var_t * [1, 4], W=TRUTH.W * [1, -1], C=TRUTH.C * [1, -1])
    )
    other = ppls.fit(x.iloc[:, ::-1], y.iloc[:, [2, 0, 1, 5, 4, 3]], 2)
    pooled = ppls.meta_analysis([fits[0], other]).sel(cohort=2)
    places = {"x_feature": x.columns.values, "y_feature": y.columns.values, "component": [2, 1]}
    for name in "WCb":
        expected = other.standard_errors(corrected=False).sel(places)[name]
        np.testing.assert_array_equal(pooled[f"{name}_cohort_se"], expected)
        np.testing.assert_allclose(pooled[f"{name}_cohort"], fits[0].params[name], atol=0.15)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")  # statsmodels lets τ² go below 0
@pytest.mark.parametrize("model", ["fixed", "random"])
def test_every_entry_against_statsmodels(fits, model):
    pooled, scattered = ppls.meta_analysis(fits, model=model), []
    for name in "WCb":
        estimates, errors = (
            pooled[name + k].values.reshape(3, -1).T for k in ("_cohort", "_cohort_se")
        )
        ours = [pooled[name + k].values.ravel() for k in ("", "_se", "_Q", "_Q_p", "_I2", "_tau2")]
        for row, a, se in zip(np.transpose(ours), estimates, errors):
            t = combine_effects(a, se**2, method_re="dl")
            scattered.append(t.tau2 > 0)
            mean = (t.mean_effect_fe, t.sd_eff_w_fe)
            if model == "random" and t.tau2 > 0:
                mean = (t.mean_effect_re, t.sd_eff_w_re)
            np.testing.assert_allclose(
                row, [*mean, t.q, chi2.sf(t.q, 2), max(t.i2, 0), max(t.tau2, 0)]
            )
        average = (pooled[f"{name}_weight"] * pooled[f"{name}_cohort"]).sum("cohort")
        np.testing.assert_allclose(average, pooled[name])
    assert any(scattered) and not all(scattered)


@pytest.mark.parametrize("method", ["sandwich", "fisher"])
def test_saved_fits_pool_like_the_originals(fits, tmp_path, method):
    for i, fit in enumerate(fits):
        fit.save(tmp_path / f"{i}.nc")
    loaded = [ppls.load(path) for path in sorted(tmp_path.iterdir())]
    pooled = ppls.meta_analysis(loaded, method=method)
    xr.testing.assert_allclose(pooled, ppls.meta_analysis(fits, method=method), rtol=1e-12)
    np.testing.assert_allclose(
        pooled.b_cohort_se[1], fits[1].standard_errors(method, corrected=False).b
    )
    with pytest.raises(ValueError, match="Cohort 1: .* needs the fitted data"):
        ppls.meta_analysis(loaded, method="bootstrap")


@pytest.mark.slow
def test_coverage_and_accuracy_with_five_cohorts():
    covered, ratios = [], []
    for run in range(30):
        five = [ppls.fit(*(z.values for z in cohort(5 * run + i)), 2) for i in range(5)]
        pooled, truth = ppls.meta_analysis(five), ppls.align(TRUTH, five[0].params)
        covered += [
            (abs(pooled[k] - truth[k]) < 1.96 * pooled[f"{k}_se"]).values.ravel() for k in "WCb"
        ]
        ratios.append([((pooled[k] - truth.W) ** 2).mean() for k in ("W", "W_cohort")])
    assert 0.92 < np.concatenate(covered).mean() < 0.98
    of_pooled, of_single = np.mean(ratios, axis=0)
    assert of_pooled < of_single / 3


@pytest.mark.filterwarnings("ignore::ppls_nb.IdentifiabilityWarning")
def test_po2pls_with_gaps_and_weights_can_join(fits):
    x, y = cohort(9)
    x.iloc[::7, 2] = np.nan
    other = ppls.fit_po2pls(x, y, 2, 1, 0, weights=np.linspace(1, 2, 300), starts=2)
    pooled = ppls.meta_analysis([fits[0], other], model="fixed")
    assert (pooled.W_congruence > 0.95).all() and (pooled.W_se < pooled.W_cohort_se).all()


@pytest.mark.parametrize("function", [ppls.compare, ppls.meta_analysis, ppls.pool])
def test_refusals_name_the_difference(fits, function):
    x, y = cohort(3)
    others = {
        "'A' and 'B' differ in scaling: scale=False against scale=True.*transform=": ppls.fit(
            x, y, 1, scale=True, transform="rank"
        ),
        "units of y: .* differ about 1,0..-fold|units of y: .* about 9..-fold": ppls.fit(
            x, 1000 * y, 2
        ),
        "Too few features of x are shared: 0.*'B' has 'X0'": ppls.fit(
            x.rename(columns=str.upper), y, 2
        ),
        "x cannot be matched: the tables have 7 and 8 columns": ppls.fit(x.values[:, 1:], y, 2),
    }
    for expected, other in others.items():
        with pytest.raises(ValueError, match=expected):
            function({"A": fits[0], "B": other})
    with pytest.raises(ValueError, match="at least two"):
        function(fits[:1])
    with pytest.raises(TypeError, match="a list or a dict"):
        function(fits[0])
    with pytest.raises(TypeError, match=r"cohort 2 is a str.*ppls.load"):
        function([fits[0], "b.nc"])


def test_doubtful_cohorts_warn(fits):
    x, y = cohort(3)
    with warnings.catch_warnings(action="error"):
        ppls.meta_analysis(fits)
    with pytest.warns(ppls.IdentifiabilityWarning, match="Cohort 2 .* has a congruence of 0"):
        ppls.meta_analysis([fits[0], ppls.fit(x.set_axis(np.roll(x.columns, 4), axis=1), y, 2)])
    with pytest.warns(ppls.IdentifiabilityWarning, match="component 1 has its link reversed"):
        pooled = ppls.meta_analysis([fits[0], ppls.fit(x, -y, 2)])
    assert (pooled.b_cohort[1] < 0).all() and (pooled.b_I2 > 0.99).all()
    np.testing.assert_allclose(pooled.C, fits[0].params.C, atol=0.1)
    with pytest.warns(ppls.DataWarning, match="1 and 4 have identical"):
        ppls.meta_analysis([*fits, fits[0]])


def test_a_cohorts_own_warning_bears_its_name(fits):
    with pytest.warns(ppls.ConvergenceWarning):
        hasty = ppls.fit(*cohort(3), 2, method="em", max_iter=1)
    with pytest.warns(ppls.ConvergenceWarning, match="Cohort 'hasty': Standard errors hold only"):
        ppls.meta_analysis({"a": fits[0], "hasty": hasty})


@pytest.mark.filterwarnings("error")
def test_missing_errors_are_left_out_with_a_warning(fits):
    with pytest.warns(ppls.IdentifiabilityWarning, match=r"8 entries of W lack .* cohorts: 3"):
        pooled = ppls.meta_analysis([*fits[:2], without_errors(fits[2], 1)])
    names = ["W", "W_se", "W_Q_p", "W_tau2"]
    for component, used in ((1, fits), (2, fits[:2])):
        expected = ppls.meta_analysis(used)[names].sel(component=component)
        xr.testing.assert_allclose(pooled[names].sel(component=component), expected)

    with pytest.warns(ppls.IdentifiabilityWarning, match="For 8 the heterogeneity .* for 0 the"):
        alone = ppls.meta_analysis([fits[0], without_errors(fits[1], 1)])
    np.testing.assert_allclose(alone.W_se[:, 1], fits[0].standard_errors(corrected=False).W[:, 1])
    assert alone.W_I2[:, 1].isnull().all()
    with pytest.warns(ppls.IdentifiabilityWarning, match="for 8 the estimate too"):
        none = ppls.meta_analysis([without_errors(fit, 1) for fit in fits])
    assert none.W[:, 1].isnull().all() and none.W[:, 0].notnull().all()


@pytest.mark.filterwarnings("ignore::ppls_nb.IdentifiabilityWarning")
def test_cohorts_must_agree_on_their_options_but_not_on_levels_or_groups():
    (x, y, known), (u, v, other) = study(90), study(90, seed=1)
    first = ppls.fit(x, y, 1, covariates=known)
    other = other.assign(batch=other.batch.str.upper())[["batch", "age"]]
    second = ppls.fit(u, v, 1, covariates=other, groups=np.arange(90) // 2)
    assert ppls.meta_analysis([first, second]).W_congruence.min() > 0.9
    for name, value in (("transform", "rank"), ("robust", True), ("covariates", other.age)):
        with pytest.raises(ValueError, match=f"{name}=.* against {name}="):
            ppls.compare([first, ppls.fit(u, v, 1, **{"covariates": other, name: value})])


def mismatches(fits):
    with warnings.catch_warnings(record=True, action="always") as caught:
        compared = ppls.compare(fits)
    return compared, [str(w.message) for w in caught if "does not match" in str(w.message)]


def test_unequal_r_and_partly_shared_features(fits):
    x, y = cohort(3)
    other = ppls.fit(x.drop(columns="x0").iloc[:, ::-1], y.assign(extra=x.x0), 1, robust="isolated")
    compared, warned = mismatches([fits[0], other])
    second = compared.sel(cohort=2)
    assert not warned and second.partner.values.tolist() == [1, 0]
    assert (
        compared.x_feature.values.tolist() == list(x.columns[1:]) and len(compared.y_feature) == 6
    )
    assert second.W_congruence[0] > 0.98 and second.W_congruence[1].isnull()
    assert second.verdict == "Component 1 agrees. Component 2 has no partner."
    assert "Its own component 2 has no" in ppls.compare([other, fits[0]]).verdict.values[1]
    with pytest.warns(ppls.IdentifiabilityWarning, match="Component 2 has no partner in .*: 2"):
        meta = ppls.meta_analysis([fits[0], other])
    assert meta.W_lower.notnull().all() and meta.b_weight.values[:, 1].tolist() == [1, 0]


@pytest.mark.many_fits
def test_wide_cohorts_reach_the_expected_congruence_and_only_a_real_shortfall_warns():
    truth = ppls.paper_params(600, 20, noise=0.97, r=1).assign(var_f=0.1, var_h=0.2)
    wide = [ppls.fit(*cohort(seed, truth, 50), 1) for seed in range(20)]
    results = [mismatches(wide[i : i + 2]) for i in range(0, 20, 2)]
    observed, expected = (
        np.mean([compared[name][1] for compared, _ in results])
        for name in ("W_congruence", "W_congruence_expected")
    )
    assert expected < 0.7 and abs(observed - expected) < 0.04
    assert sum(bool(warned) for _, warned in results) <= 1
    x, y = cohort(0, truth, 50)
    rearranged = ppls.fit(x.set_axis(x.columns[::-1], axis=1), y, 1)
    assert "where one population would give" in mismatches([wide[1], rearranged])[1][0]


@pytest.mark.many_fits
def test_loadings_that_a_cohort_hardly_determines_are_no_mismatch():
    truth = ppls.paper_params(20, 20, noise=0.05, r=1).assign(b=("component", [0.1]), var_h=1.0)
    rng = np.random.default_rng(0)
    rival = np.linalg.qr(np.column_stack([truth.C, rng.normal(size=20)]))[0][:, 1]
    samples = [cohort(seed, truth, 100) for seed in range(30)]
    fits = [ppls.fit(x, y + np.outer(rng.normal(size=100), rival), 1) for x, y in samples]
    results = [mismatches(fits[i : i + 2]) for i in range(0, 30, 2)]
    verdicts = [
        compared.verdict.values[1]
        for compared, warned in results
        if compared.C_congruence[1] < 0.45 and not warned
    ]
    assert set(verdicts) == {"Component 1 agrees in W, and is too uncertain in C to tell."}


@pytest.mark.slow
def test_tied_components_are_compared_as_a_plane():
    tie = TRUTH.assign(b=xr.ones_like(TRUTH.b), var_t=xr.ones_like(TRUTH.b))
    compared, warned = mismatches([ppls.fit(*cohort(seed, tie), 2) for seed in range(8)])
    assert not warned and compared.in_plane.any() and compared.W_congruence.min() > 0.93
    assert compared.W_congruence.values[compared.in_plane.values].min() > 0.99


@pytest.mark.many_fits
@pytest.mark.parametrize("count", [2, 3])
def test_intervals_cover_with_few_differing_cohorts(count):
    rng, truth, covered = np.random.default_rng(0), ppls.paper_params(4, 4, r=1), []
    for run in range(60):
        models = [truth.assign(b=truth.b + rng.normal(0, 0.2)) for _ in range(count)]
        few = [ppls.fit(*cohort(10 * run + i, model), 1) for i, model in enumerate(models)]
        meta = ppls.meta_analysis(few)
        covered.append(meta.b_lower.item() < truth.b.item() < meta.b_upper.item())
    assert np.mean(covered) >= 0.88


@pytest.mark.slow
def test_intervals_cover_the_largest_loadings_of_wide_tables():
    truth = ppls.paper_params(600, 20, noise=0.97, r=1).assign(var_f=0.1, var_h=0.2)
    wide = [ppls.fit(*cohort(seed, truth, 50), 1) for seed in range(10)]
    meta = ppls.meta_analysis(wide).isel(component=0)
    W = truth.W.values[:, 0] * np.sign(truth.W.values[:, 0] @ meta.W.values)
    largest = np.argsort(-abs(W))[:50]
    assert np.mean(((meta.W_lower < W) & (meta.W_upper > W))[largest]) > 0.85
    assert np.mean((abs(meta.W - W) < 1.96 * meta.W_se)[largest]) < 0.6
