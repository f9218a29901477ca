"""replicate, and compare_groups."""

import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.stats import pearsonr

import ppls_nb as ppls

TRUTH = ppls.paper_params(12, 8, noise=0.4, r=2)


def cohort(seed, n=120, truth=TRUTH):
    data = ppls.simulate(truth, n, seed=seed)
    return [data[k].to_pandas().add_prefix(k).rename(f"c{seed}s{{}}".format) for k in "xy"]


FIT = ppls.fit(*cohort(0, 300), 2, scale=True)


def replicated(*tables, fit=FIT, **options):
    return ppls.replicate(fit, *tables, **{"n_permutations": 199} | options)


def test_the_correlation_is_that_of_the_dense_scores_on_the_shared_features(tmp_path):
    FIT.save(tmp_path / "fit.nc")
    x, y = cohort(1)
    x = x.drop(columns=["x6", "x7"]).iloc[:, ::-1]
    with warnings.catch_warnings(action="error"):
        result = replicated(x.assign(new=y.y0), y, fit=ppls.load(tmp_path / "fit.nc"))
    params, scores = FIT.params, []
    for z, L, variances, noise in (
        (x, params.W, params.var_t, params.var_e),
        (y, params.C, FIT.summary().var_u, params.var_f),
    ):
        L = L.to_pandas().loc[z.columns].values * np.sqrt(np.array(variances))
        sigma = L @ L.T + noise.item() * np.eye(len(L))
        scores.append(((z - z.mean()) / z.std()).values @ np.linalg.solve(sigma, L))
    expected = [pearsonr(t, u) for t, u in zip(scores[0].T, scores[1].T)]
    np.testing.assert_allclose(result.correlation, [one.statistic for one in expected], atol=1e-8)
    lower = [one.confidence_interval().low for one in expected]
    np.testing.assert_allclose(result.correlation_lower, lower, atol=0.05)
    np.testing.assert_allclose(
        result.W_missing, (params.W.sel(x_feature=["x6", "x7"]) ** 2).sum("x_feature")
    )
    assert result.replicated.all() and result.C_congruence.min() > 0.8
    assert f"carried {result.W_missing[0]:.0%} of it in x" in result.verdict.values[0]


def test_the_level_and_units_of_the_new_cohort_do_not_matter():
    x, y = cohort(1)
    xr.testing.assert_allclose(
        replicated(x, y), replicated(x * np.arange(1, 13) + 50, y.iloc[::-1] / 1e3)
    )


def test_a_reversed_link_does_not_replicate():
    x, y = cohort(1)
    result = replicated(x, -y)
    assert not result.replicated.any() and "link reversed" in result.verdict.values[0]


@pytest.mark.many_fits
@pytest.mark.parametrize("kind", ["plain", "skewed", "covariate", "families"])
def test_the_level_without_a_link(kind):
    rng, rates = np.random.default_rng(0), []
    for run in range(150):
        x, y = (cohort(2 * run + side + 1, 40)[side].reset_index(drop=True) for side in (0, 1))
        known = {}
        if kind == "skewed":
            x, y = np.exp(4 * x), np.exp(4 * y)
        if kind == "covariate":
            age = known["covariates"] = rng.normal(size=40)
            x, y = x.add(age, axis=0), y.add(age, axis=0)
        if kind == "families":
            family = known["groups"] = np.arange(40) // 2
            x, y = (z / 3 + z.values[family] for z in (x, y))
        rates.append(replicated(x, y, n_permutations=39, seed=run, **known).replicated.values)
    assert 0.015 < np.mean(rates) < 0.085


def test_the_new_cohort_brings_its_own_limits():
    x, y = (np.exp(z) for z in cohort(0, 300))
    fit = ppls.fit(x, y.where(y > 0.6, 0), 1, transform="log", detection_limit=(None, 0.6))
    x, y = (np.exp(z) for z in cohort(1))
    with warnings.catch_warnings(action="error"):
        whole = replicated(x, y, fit=fit)
        censored = [
            replicated(x, y.where(y > 0.8, 0), fit=fit, detection_limit=limit)
            for limit in (None, (None, 0.8))
        ]
    assert all(abs(result.correlation - whole.correlation) < 0.06 for result in censored)


def test_shared_people_and_forgotten_covariates_warn():
    x, y = cohort(0, 30)
    with pytest.warns(ppls.DataWarning, match="30 new samples have an ID .* 'c0s0.visit2'"):
        replicated(*(z.add_suffix(".visit2", axis=0) for z in (x, y)))
    adjusted = ppls.fit(x, y, 1, covariates={"age": np.arange(30.0)})
    with pytest.warns(ppls.DataWarning, match="adjusted for 'age', and the new cohort is not"):
        replicated(*cohort(1), fit=adjusted)


def test_what_cannot_be_replicated_is_refused():
    x, y = cohort(1)
    with pytest.raises(ValueError, match="Too few features of y .* the new table has 'Y0'"):
        replicated(x, y.rename(columns=str.upper))
    with pytest.raises(ValueError, match="cannot be matched by position"):
        replicated(x.values[:, 1:], y.values)
    with pytest.raises(ValueError, match="at least 6 samples"):
        replicated(x[:5], y[:5])
    with pytest.raises(TypeError, match="fit must come from"):
        ppls.replicate("fit.nc", x, y)


ONE = ppls.paper_params(12, 8, noise=0.4, r=1)


def two_groups(seed, of_cases=ONE, sizes=(140, 60)):
    controls, cases = cohort(seed, sizes[0], ONE), cohort(seed + 1000, sizes[1], of_cases)
    x, y = (pd.concat([control, case + 0.5]) for control, case in zip(controls, cases))
    return x, y, pd.Series(np.repeat(["control", "case"], sizes), x.index)


@pytest.mark.slow
def test_groups_differ_in_strength_or_in_loadings():
    x, y, status = two_groups(0, ONE.assign(b=ONE.b / 5))
    weaker = ppls.compare_groups(ppls.fit(x, y, 1, covariates=status), status[::-1]).isel(
        component=0
    )
    assert weaker.correlation_p_value < 0.01 and weaker.loadings_p_value > 0.05
    assert weaker.correlation_upper.sel(group="case") < weaker.correlation_lower.sel(
        group="control"
    )
    assert weaker.n.values.tolist() == [60, 140]
    x, y, status = two_groups(0, ONE.assign(W=ONE.W.roll(x_feature=1)))
    assert ppls.compare_groups(ppls.fit(x, y, 1, covariates=status), status).loadings_p_value < 0.01


@pytest.mark.many_fits
@pytest.mark.parametrize("families", [False, True])
def test_a_difference_in_means_does_not_count(families):
    p_values = []
    for seed in range(50):
        x, y, status = two_groups(seed, sizes=(72, 24))
        known = {
            "covariates": (status == "case") + np.random.default_rng([seed, 1]).normal(size=96)
        }
        if families:
            family = known["groups"] = np.arange(96) // 3
            x, y = (z + common.values[family] for z, common in zip((x, y), cohort(seed + 500)))
        result = ppls.compare_groups(
            ppls.fit(x, y, 1, **known), status, n_permutations=19, seed=seed
        )
        p_values.append([result.loadings_p_value.item(), result.correlation_p_value.item()])
    assert np.mean(np.array(p_values) <= 0.05) <= 0.1 and 0.4 < np.mean(p_values) < 0.65


@pytest.mark.slow
def test_awkward_groups(tmp_path):
    x, y, status = two_groups(0)
    x.iloc[::5, 2] = np.nan
    fit = ppls.fit(x, y, 1, robust=True)
    status.iloc[:3], status.iloc[3:5] = "other", None
    with pytest.warns(ppls.DataWarning) as caught:
        result = ppls.compare_groups(fit, status, n_permutations=19)
    assert "Left out 2 samples without" in str(caught[0].message) and "'other'" in str(
        caught[1].message
    )
    assert result.group.values.tolist() == ["case", "control"] and result.W.notnull().all()
    with pytest.raises(ValueError, match="pandas.qcut"):
        ppls.compare_groups(fit, np.arange(200.0))
    assert len(ppls.compare_groups(fit, pd.qcut(np.arange(200.0), 2), n_permutations=9).group) == 2
    fit.save(tmp_path / "fit.nc")
    with pytest.raises(ValueError, match="compare_groups needs the fitted data"):
        ppls.compare_groups(ppls.load(tmp_path / "fit.nc"), status)
