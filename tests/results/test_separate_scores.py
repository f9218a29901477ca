"""What is shown or tested as a property of one table comes from that table."""

import dask.array as da
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import ppls_nb as ppls

RNG = np.random.default_rng(5)
T = RNG.normal(size=(400, 1))
X = 0.3 * T + RNG.normal(size=(400, 4))  # noisy, so the default scores of x are mostly y
Y = T + 0.3 * RNG.normal(size=(400, 1)) + 0.5 * RNG.normal(size=(400, 6))
FIT = ppls.fit(X, Y, 1)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def test_separate_scores_are_those_of_the_dense_formula():
    sigma, p = ppls.covariance(FIT.params).values, FIT.params.isel(component=0)
    t = (X - X.mean(0)) @ np.linalg.solve(sigma[:4, :4], (p.W * p.var_t).values)
    u = (Y - Y.mean(0)) @ np.linalg.solve(
        sigma[4:, 4:], (p.C * (p.b**2 * p.var_t + p.var_h)).values
    )
    chunked = FIT.scores(da.from_array(X, 100), da.from_array(Y, 100), separate=True)
    for scores in (FIT.scores(separate=True), chunked):
        assert np.allclose(scores.t[:, 0], t) and np.allclose(scores.u[:, 0], u)
    xr.testing.assert_allclose(FIT.scores(separate=True).t_sd, FIT.scores(X).t_sd)


def test_a_trait_that_is_uncorrelated_with_all_of_x_does_not_go_with_x():
    design = np.c_[np.ones(400), X]
    trait = Y.mean(1) - design @ np.linalg.lstsq(design, Y.mean(1))[0]
    assert ppls.trait_associations(FIT, trait).r2.item() < 1e-12
    assert ppls.trait_associations(FIT, trait, table="y").r2.item() > 0.5


def test_the_plot_shows_the_link_that_the_tables_have():
    points = ppls.plot.scores(FIT).collections[0].get_offsets()
    assert np.allclose(points, np.c_[FIT.scores(x=X).t, FIT.scores(y=Y).u])
    assert np.corrcoef(points.T)[0, 1] < 0.5
    for borrowed in (FIT.scores(X, Y), FIT.scores(X)):
        with pytest.warns(ppls.PPLSWarning, match="separate=True"):
            ppls.plot.scores(borrowed)


def test_a_sample_that_lacks_a_table_has_no_score_there():
    fit = ppls.fit(pd.DataFrame(X)[10:], pd.DataFrame(Y).rename_axis("id"), 1, join="outer")
    scores = fit.scores(separate=True)
    assert scores.t.isnull().sum() == 10 and scores.u.notnull().all()
    assert len(ppls.plot.scores(fit, color=T[:, 0]).collections[1].get_offsets()) == 390
    with pytest.warns(ppls.DataWarning, match="10 samples without x"):
        assert ppls.trait_associations(fit, scores.u[:, 0]).n.item() == 390


def test_heavy_tails_in_y_are_not_blamed_on_x():
    rng = np.random.default_rng(0)
    t = rng.laplace(size=(2000, 1))
    x, y = 0.2 * t + rng.normal(size=(2000, 4)), t + 0.1 * rng.normal(size=(2000, 6))
    text = " ".join(finding.message for finding in ppls.fit(x, y, 1).diagnose().findings)
    assert "in the scores of y" in text and "in the scores of x" not in text


@pytest.mark.parametrize(
    "choice", [{"component": 1}, {"trait": "a"}, {"component": 1, "trait": "a"}]
)
def test_a_selection_of_associations_can_be_plotted(choice):
    associations = ppls.trait_associations(FIT, {"a": T[:, 0], "b": T[:, 0] ** 2}).sel(choice)
    shown = ppls.plot.traits(associations).images[0].get_array()
    assert np.allclose(shown.ravel(), associations.r2.values.ravel())
