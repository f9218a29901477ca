import numpy as np
import pytest
from dense import exactly, flat, loglik_of, tables, with_specific

import ppls_nb as ppls

pytestmark = pytest.mark.filterwarnings("ignore::ppls_nb.IdentifiabilityWarning")

IGG = ppls.datasets.igg_glycans()


@pytest.mark.parametrize("seed", range(4))
def test_reaches_the_best_known_maximum(seed):
    fit = ppls.fit_po2pls(IGG.x, IGG.y, 2, 2, 2, seed=seed)
    assert fit.converged and fit.loglik > -2436.02
    assert fit.loglik == pytest.approx(loglik_of(fit, IGG.x, IGG.y), abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("r, scale", [(1, False), (3, False), (5, False), (4, True), (5, True)])
def test_without_specific_components_it_is_never_below_ppls(r, scale):
    larger = ppls.fit_po2pls(IGG.x, IGG.y, r, 0, 0, scale=scale)
    assert larger.loglik >= ppls.fit(IGG.x, IGG.y, r, scale=scale).loglik - 1e-6


@pytest.mark.slow
@pytest.mark.parametrize(
    "shape, hidden",
    [((200, 12, 9), 0), ((200, 300, 150), 0), ((25, 200, 8), 0), ((60, 12, 9), 0.1)],
)
@pytest.mark.parametrize("noise", ["shared", "per_feature"])
def test_loglik_is_the_dense_density(shape, hidden, noise):
    x, y = tables(*shape, r=3, hidden=hidden)
    fit = ppls.fit_po2pls(x, y, 1, 2, 1, noise=noise)
    assert fit.converged and fit.loglik == pytest.approx(loglik_of(fit, x, y), abs=1e-6)
    assert fit.params.var_e.ndim == (noise == "per_feature")
    assert fit.scores().t_specific.shape == (len(x), 2)


def test_exact_covariance_gives_back_the_parameters():
    truth = with_specific(10, 9).assign(var_h=("component", [0.5, 0.2]))
    truth["var_f"] = ("y_feature", np.linspace(0.1, 0.5, 9))
    fitted = ppls.fit_po2pls(*exactly(truth), 2, 1, 1, noise="per_feature").params
    fitted = ppls.align(fitted, truth)
    for name in truth.data_vars:
        np.testing.assert_allclose(
            fitted[name], truth[name].broadcast_like(fitted[name]), atol=1e-3
        )


def test_it_recovers_the_joint_loadings_where_ppls_does_not():
    truth = with_specific(30, 30)
    data = ppls.simulate(truth, 500)
    larger, plain = (
        abs((ppls.align(fit.params, truth).W * truth.W).sum("x_feature")).min()
        for fit in (ppls.fit_po2pls(data.x, data.y, 2, 1, 1), ppls.fit(data.x, data.y, 2))
    )
    assert larger > 0.95 and plain < 0.8


def test_variance_is_split_three_ways():
    truth = with_specific(10, 9)
    parts = np.array([truth.var_t.sum(), 5, 10 * truth.var_e])
    shares = ppls.fit_po2pls(*exactly(truth), 2, 1, 1).explained_variance()
    np.testing.assert_allclose(shares.x_parts, parts / parts.sum(), atol=1e-4)


@pytest.mark.slow
def test_bootstrap_is_near_the_sandwich():
    data = ppls.simulate(with_specific(10, 9), 1000)
    fit = ppls.fit_po2pls(data.x, data.y, 2, 1, 1)
    ratio = flat(fit.standard_errors("bootstrap", n_boot=100)) / flat(fit.standard_errors())
    assert ratio.min() > 0.7 and ratio.max() < 1.4


def test_em_never_falls_and_agrees():
    data = ppls.simulate(with_specific(8, 8).assign(var_e=0.5, var_f=0.5), 300)
    em, fast = (ppls.fit_po2pls(data.x, data.y, 2, 1, 1, method=m) for m in ("em", "auto"))
    assert np.diff(em.history).min() > -1e-9 and len(em.history) > 20
    assert em.loglik == pytest.approx(fast.loglik, abs=2e-3)


def test_a_repeated_column_stops_at_the_noise_floor():
    x, y = tables(100, 8, 7)
    x = np.hstack([x, x[:, [4]]])
    fit = ppls.fit_po2pls(x, y, 2, 1, 0, noise="per_feature")
    assert fit.converged and fit.params.var_e[4] == pytest.approx(0.005 * x[:, 4].var(), rel=1e-3)
    with pytest.warns(ppls.IdentifiabilityWarning, match="on the floor"):
        assert np.isnan(fit.standard_errors().var_e[4])


def test_too_many_components_are_refused_with_the_largest_usable_r():
    with pytest.raises(ValueError, match="largest usable r is 2"):
        ppls.fit_po2pls(*tables(50, 8, 7), 3, 5, 0)
