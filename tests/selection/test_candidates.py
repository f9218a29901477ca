"""The rule that compares candidates, and the scores that it rests on."""

import numpy as np
import pytest
from dense import sigma_of
from scipy.stats import multivariate_normal
from studies import tables

import ppls_nb as ppls
from ppls_nb.options import Options
from ppls_nb.selection.candidates import Tried, compared, repeated_splits, tried
from ppls_nb.tables.pairing import pair

N = 400
T, H, WOBBLE = np.random.default_rng(0).normal(size=(3, N, 1))


def result(link, loglik=0.0):
    u = link * T + np.sqrt(1 - link**2) * H
    return Tried(T, u, np.zeros(N) + loglik, np.ones(N), np.arange(N))


def comparison(*results):
    models = [Options(r_x=k, r_y=0) for k in range(len(results))]
    return compared("scale", models, results, lambda options: str(options.r_x))


def gain_of(errors):
    """Log-likelihoods whose mean lies so many standard errors above 0."""
    wobble = (WOBBLE[:, 0] - WOBBLE.mean()) / WOBBLE.std(ddof=1)
    return wobble + errors / np.sqrt(N)


@pytest.mark.parametrize(
    "results, outcomes, close",
    [
        ([result(0.8), result(0.805)], ["wins", "not clearly better"], False),
        ([result(0.5), result(0.8)], ["weaker link", "wins"], False),
        ([result(0.8), result(0.5, 9)], ["wins", "weaker link"], False),
        ([result(0.8), result(0.8, gain_of(3))], ["less likely", "wins"], False),
        ([result(0.8), result(0.8, gain_of(1.6))], ["less likely", "wins"], True),
        ([result(0.8), result(0.8, gain_of(1.4))], ["wins", "not clearly better"], True),
        ([None, result(0.8)], ["cannot be fitted", "wins"], False),
    ],
)
def test_the_simplest_that_is_not_clearly_worse_wins(results, outcomes, close):
    found = comparison(*results)
    assert [own.outcome for own in found.candidates] == outcomes
    assert found.winner == outcomes.index("wins") and ("close call" in found.evidence) == close


def test_a_larger_size_must_win_by_its_link():
    results = [result(0.8), result(0.8, gain_of(9))]
    assert compared("size", [Options(), Options(r_x=2, r_y=2)], results, str).winner == 0


def test_a_likelier_robust_fit_wins_though_an_outlier_gives_the_plain_one_a_stronger_link():
    models = [Options(), Options(robust="isolated")]
    assert compared("robust", models, [result(0.9), result(0.7, gain_of(3))], str).winner == 1
    assert compared("robust", models, [result(0.9), result(0.7, gain_of(0))], str).winner == 0


def test_the_held_out_likelihood_of_scaled_tables_is_a_density_of_the_given_ones():
    x, y = (z.to_numpy() * np.arange(1, z.shape[1] + 1) for z in tables(100))
    paired = pair(x, y)
    rows = repeated_splits(paired, 0)[0]
    fit = ppls.fit(x[~rows], y[~rows], 2, scale=True)
    mean, scale = (
        np.append(fit.scaling[f"x_{name}"], fit.scaling[f"y_{name}"]) for name in ("mean", "scale")
    )
    normal = multivariate_normal(mean, sigma_of(fit.params) * np.outer(scale, scale))
    found = tried(paired, Options(r=2, scale=True), None).loglik[: rows.sum()]
    np.testing.assert_allclose(found, normal.logpdf(np.hstack([x, y])[rows]), rtol=0.03)
