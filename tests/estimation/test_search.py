from typing import NamedTuple

import numpy as np
import pytest
from scipy.stats import multivariate_normal

import ppls_nb as ppls
from ppls_nb.estimation.leading_axes import leading_axes
from ppls_nb.estimation.search import Starts, local_maxima
from ppls_nb.model.data import moments_of
from ppls_nb.optimize.stiefel import StiefelProduct

pytestmark = pytest.mark.filterwarnings("ignore::ppls_nb.PPLSWarning")
IGG, MICE = ppls.datasets.igg_glycans(), ppls.datasets.nutrimouse()


class Arrow(NamedTuple):
    w: np.ndarray


class ThreeMaxima:
    """A unit vector with a maximum at each axis. Their heights are 1, 2 and 3."""

    space, n, memory, curvature_every = StiefelProduct(Arrow, w=(1, 3)), 1, 2, 5
    heights = np.array([1.0, 2.0, 3.0])

    def cost_and_gradient(self, points):
        gradients = self.space.project(points, -4 * self.heights * points**3)
        return -(points**4) @ self.heights, gradients, np.empty((len(points), 0))

    def curvature(self, points, statistics):
        return ()

    def precondition(self, points, curvature, gradients):
        return self.space.project(points, gradients / 12)

    def take(self, members):
        return self


def searched(first, later, **options):
    """The heights and counts, when the starts lie near these axes, and how many were drawn."""
    drawn = []

    def near(axes):
        return ThreeMaxima.space.retract(np.eye(3)[axes] + 0.01)

    def more(count):
        drawn.extend(later[len(drawn) : len(drawn) + count])
        return near(drawn[-count:])

    maxima = local_maxima(ThreeMaxima(), Starts(near(first), more, **options), 1e-10, 100)
    return [(round(-maximum.history[-1]), maximum.reached) for maximum in maxima], len(drawn)


def test_starts_that_agree_end_the_search():
    assert searched([1] * 4, [2] * 50) == ([(2, 4)], 0)


def test_starts_that_disagree_lead_to_a_maximum_that_none_of_them_reached():
    maxima, drawn = searched([0, 1, 0, 0], [0, 2] * 25)
    assert [height for height, _ in maxima] == [3, 2, 1]
    assert maxima[0][1] >= 4 and drawn < 20


def test_the_search_gives_up_at_its_limits():
    assert searched([0, 1, 0, 0], [0] * 50) == ([(2, 1), (1, 23)], 20)
    assert searched([0, 1, 0, 0], [2] * 50, budget=4) == ([(2, 1), (1, 3)], 0)


def hidden(seed):
    rng = np.random.default_rng(seed)
    return [z.where(rng.random(z.shape) >= 0.2) for z in (IGG.x, IGG.y)]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.many_fits
def test_the_default_search_with_gaps_beats_one_start_whatever_the_seed(seed):
    assert ppls.fit(*hidden(8), 4, starts=1, seed=seed).loglik < -2120
    assert ppls.fit(*hidden(8), 4, seed=seed).loglik == pytest.approx(-2097.63, abs=0.01)


def search_notes(fit):
    return [note for note in fit.notes if "starts reached" in note]


def test_a_maximum_that_was_reached_once_is_noted_and_the_advice_settles_it(tmp_path):
    fits = (ppls.fit(IGG.x, IGG.y, 5, starts=3, seed=seed) for seed in range(20))
    doubted = next(fit for fit in fits if search_notes(fit))
    (note,) = search_notes(doubted)
    assert "Only one" in note and "starts=200" in note
    doubted.save(tmp_path / "fit.nc")
    assert search_notes(ppls.load(tmp_path / "fit.nc")) == [note]
    followed = ppls.fit(IGG.x, IGG.y, 5, starts=200)
    assert not search_notes(followed) and followed.loglik > doubted.loglik - 1e-6


def test_a_rival_is_noted_and_saved(tmp_path):
    fit = ppls.fit_po2pls(MICE.x, MICE.y, 2, 2, 2, scale=True)
    (note,) = search_notes(fit)
    assert "only 0.99 lower" in note and "congruence 0.45" in note
    fit.save(tmp_path / "fit.nc")
    assert search_notes(ppls.load(tmp_path / "fit.nc")) == [note]


@pytest.mark.parametrize("starts", [None, 1])
def test_a_plain_maximum_has_no_note(starts):
    assert not search_notes(ppls.fit(IGG.x, IGG.y, 2, starts=starts))


def test_per_feature_noise_converges_quickly_in_mixed_units():
    y = MICE.y.values[:, :10] * np.geomspace(0.01, 100, 10)
    fits = [ppls.fit_po2pls(MICE.x.values, y, 1, 1, 1, noise="per_feature", seed=s) for s in (0, 1)]
    assert all(fit.converged and len(fit.history) < 300 for fit in fits)
    assert fits[0].loglik == pytest.approx(fits[1].loglik, abs=0.01)


@pytest.mark.parametrize("n, p, q", [(300, 200, 150), (300, 200, 7), (20, 100, 70), (90, 65, 30)])
def test_the_leading_axes_of_pure_noise_are_the_principal_ones(n, p, q):
    rng = np.random.default_rng(0)
    x, y = rng.normal(size=(n, p)), rng.normal(size=(n, q))
    axes = leading_axes(moments_of(x, y), 3, rng)
    for z, rows, variances in zip((x, y), axes, axes.variances):
        np.testing.assert_allclose(rows @ rows.T, np.eye(len(rows)), atol=1e-12)
        np.testing.assert_allclose(variances[:3], np.linalg.svdvals(z)[:3] ** 2 / n, rtol=1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_surplus_components_reach_the_maximum_that_splits_a_pair(seed):
    drawn = ppls.simulate(ppls.paper_params(50, 50, noise=0.9), 5000)
    ordinary, fit = (ppls.fit(drawn.x, drawn.y, 5, starts=n, seed=seed) for n in (1, None))
    z = np.hstack([drawn.x, drawn.y])
    dense = multivariate_normal(z.mean(axis=0), ppls.covariance(fit.params)).logpdf(z).sum()
    assert fit.loglik == pytest.approx(dense, abs=1e-4)
    # The highest end of 400 random starts, and of all 120 pairings of the ordinary w and c.
    assert fit.loglik - ordinary.loglik == pytest.approx(276.27, abs=0.05)


def test_the_covariance_that_replaces_many_rows_gives_their_products():
    rng = np.random.default_rng(0)
    rows = moments_of(rng.normal(size=(320, 200)), rng.normal(size=(320, 100)), rng.random(320))
    w, c = rng.normal(size=(2, 200)), rng.normal(size=(2, 100))
    assert type(rows.for_many_products) is not type(rows)
    for product, expected in zip(rows.for_many_products.products(w, c), rows.products(w, c)):
        np.testing.assert_allclose(product, expected, atol=1e-12)
