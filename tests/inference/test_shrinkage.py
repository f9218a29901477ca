"""predict(shrink=True)."""

import numpy as np
import pytest
from sklearn.linear_model import Ridge
from studies import study, tables, with_gaps, with_outliers

import ppls_nb as ppls
from ppls_nb.inference.prediction import Prior, ShrunkRegression
from ppls_nb.model.parameters import dense_covariance, unlabel

pytestmark = pytest.mark.filterwarnings("ignore::ppls_nb.IdentifiabilityWarning")


@pytest.mark.parametrize("p", [8, 50])
@pytest.mark.parametrize("rho, kappa", [(0, 3), (0.4, 20), (1, 0.5), (1, np.inf)])
def test_against_the_dense_covariance(p, rho, kappa):
    x, y = (z.to_numpy() for z in tables(30, p))
    params = unlabel(ppls.fit_po2pls(x, y, 1, 1, 1, noise="per_feature", starts=1).params)
    sigma, z, weights = dense_covariance(params), np.hstack([x, y]), np.linspace(0.5, 1.5, 30)
    prior = rho * sigma + (1 - rho) * sigma.diagonal()[:p].mean() * np.eye(p + 6)
    blend = z.T * weights @ z / kappa + prior
    regression = ShrunkRegression.of(Prior.of(params.factors(), rho), x, y, weights)
    (predicted,) = regression.predictions(x, [kappa])
    np.testing.assert_allclose(
        predicted, x @ np.linalg.solve(blend[:p, :p], blend[:p, p:]), atol=1e-7
    )


def test_without_the_model_it_is_ridge_regression():
    x, y = (z.to_numpy() for z in tables(30, 50))
    params = unlabel(ppls.fit(x, y, 1).params)
    regression = ShrunkRegression.of(Prior.of(params.factors(), 0), x, y, np.ones(30))
    ridge = Ridge(7 * x.var(axis=0).mean(), fit_intercept=False).fit(x, y)
    np.testing.assert_allclose(next(regression.predictions(x, [7])), ridge.predict(x), atol=1e-5)


def test_many_weak_links_are_used_and_the_intervals_hold():
    rng = np.random.default_rng(0)
    x, y, known = study(1150, 12, 8)
    x += rng.normal(size=x.shape)
    y += x.to_numpy() @ rng.normal(0, 0.3, (12, 8))
    train = with_gaps(x[:150], 0.05), with_gaps(with_outliers(y[:150], 1), 0.05)
    fit = ppls.fit(*train, 1, covariates=known, robust=True)
    plain, shrunk = (fit.predict(x[150:], covariates=known, shrink=s) for s in (False, True))
    new = y[150:].to_numpy()
    assert ((shrunk.estimate - new) ** 2).mean() < 0.5 * ((plain.estimate - new) ** 2).mean()
    assert 0.93 < ((shrunk.lower < new) & (new < shrunk.upper)).mean() < 0.99


def test_where_the_model_is_true_nothing_is_lost():
    x, y = (z.to_numpy() for z in tables(2100, 20, 20))
    fit = ppls.fit(x[:100], y[:100], 2)
    predictions = (fit.predict(x[100:], shrink=shrink).estimate for shrink in (False, True))
    plain, shrunk = (((guess - y[100:]) ** 2).mean() for guess in predictions)
    assert shrunk < 1.01 * plain


def test_wide_tables_are_solved_on_their_samples():
    x, y = (z.to_numpy() for z in tables(20, 500))
    prior = Prior.of(unlabel(ppls.fit(x, y, 1).params).factors(), 0.5)
    assert ShrunkRegression.of(prior, x, y, np.ones(20)).axes.shape == (500, 20)


def test_shrinking_refuses_what_it_cannot_do(tmp_path, monkeypatch):
    x, y = tables()
    fit = ppls.fit(x, y, 1)
    fit.save(tmp_path / "fit.nc")
    with pytest.raises(ValueError, match="shrink=True needs the fitted data.*include_data=True"):
        ppls.load(tmp_path / "fit.nc").predict(x, shrink=True)
    monkeypatch.setattr("ppls_nb.results.calibration.MOST_AXES", 7)
    with pytest.raises(ValueError, match="shrink=True takes up to 7 samples"):
        fit.predict(x, shrink=True)
