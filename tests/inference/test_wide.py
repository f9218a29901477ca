"""Few samples and many features: the correction, the cosines and the advised sample size."""

import warnings

import numpy as np
import pytest
import xarray as xr

import ppls_nb as ppls
from ppls_nb.inference.spikes import spikes


def study(seed, n=60, p=1000, q=20, sd=4.0, background=0.0):
    """x, y and w, of which 50 entries are not 0. `background` adds three strong directions."""
    rng, w = np.random.default_rng(seed), np.zeros(p)
    w[:50] = np.linspace(0.5, 1.5, 50) * (-1) ** np.arange(50)
    w /= np.linalg.norm(w)
    t = rng.normal(0, sd, (n, 1))
    x = t * w + rng.normal(size=(n, p))
    x[:, 50:] += rng.normal(0, background, (n, 3)) @ rng.normal(size=(3, p - 50)) / np.sqrt(p)
    y = (t + rng.normal(0, sd / 2, (n, 1))) / np.sqrt(q) + rng.normal(size=(n, q))
    return x, y, w


def signed(w, fit):
    return w * np.sign(w @ fit.params.W.values[:, 0])


def top_ten_covered(fit, w, **options):
    lower, upper = fit.confint(**options).W.values[:, 40:50, 0]
    return np.mean((lower < signed(w, fit)[40:50]) & (signed(w, fit)[40:50] < upper))


@pytest.mark.parametrize("theta, gamma", [(16, 17), (3, 0.01), (1.1, 1), (1e9, 100)])
def test_unlinked_scores_follow_the_formulas_for_one_table(theta, gamma):
    fitted = (1 + theta) * (1 + gamma / theta) - 1
    K, cosines, _ = spikes(fitted * np.eye(2)[None], np.full((1, 2), gamma))
    np.testing.assert_allclose(K[0].diagonal(), theta, rtol=1e-6)
    np.testing.assert_allclose(cosines**2, (1 - gamma / theta**2) / (1 + gamma / theta), rtol=1e-6)


@pytest.mark.parametrize("fitted", [-0.5, 0, 1, 7.99])
def test_what_noise_can_give_has_no_solution(fitted):
    assert np.isnan(spikes(fitted * np.eye(2)[None], np.full((1, 2), 4.0)).cosines).all()


@pytest.mark.many_fits
@pytest.mark.parametrize("background, sd", [(0, 4), (4, 7)])
def test_intervals_cover_and_few_findings_are_false(background, sd):
    runs = []
    for seed in range(25):
        x, y, w = study(seed, sd=sd, background=background)
        fit = ppls.fit(x, y, 1)
        found = fit.loadings_table().p_fdr[:1000].to_numpy() < 0.05
        sparse = fit.sparse_loadings().isel(component=0)
        sure = sparse.W_sign_probability.values > 0.95
        lower, upper = fit.confint().var_t.values[:, 0]
        shares = fit.explained_variance(0.95).isel(component=0)
        share = sd**2 / (sd**2 + 1000 + 3 * background**2)
        cosine = abs(w @ fit.params.W.values[:, 0])
        runs.append(
            {
                "covered": top_ten_covered(fit, w),
                "false": found[50:].sum() / max(found.sum(), 1),
                "found": found[:50].sum(),
                "sure": sure.sum(),
                "right": (sure & (sparse.W.values * signed(w, fit) > 0)).sum(),
                "var_t": lower < sd**2 < upper,
                "share": bool(shares.x_lower < share < shares.x_upper),
                "error": abs(ppls.stability(fit, splits=1).W_cosine.item() - cosine),
            }
        )
    mean = {name: np.mean([run[name] for run in runs]) for name in runs[0]}
    assert mean["covered"] >= 0.9 and mean["false"] <= 0.08 and mean["found"] >= 20
    assert mean["var_t"] >= 0.85 and mean["share"] >= 0.85 and mean["error"] <= 0.06
    assert mean["right"] >= 0.95 * mean["sure"] > 10


@pytest.mark.many_fits
@pytest.mark.parametrize("kind", ["gaps", "covariates", "twins", "weights", "po2pls"])
def test_the_cosine_allows_for_what_the_samples_are_worth(kind, tmp_path):
    errors = []
    for seed in range(10):
        x, y, w = study(seed, p=500, sd=3.5)
        rng, options = np.random.default_rng(seed + 100), {}
        if kind == "gaps":
            x[rng.random(x.shape) < 0.3] = np.nan
        if kind == "covariates":
            options["covariates"] = rng.normal(size=(60, 20))
        if kind == "twins":
            x, y, options["groups"] = x.repeat(2, 0), y.repeat(2, 0), np.arange(120) // 2
        if kind == "weights":
            options["weights"] = rng.choice([1, 3], 60)
        if kind == "po2pls":
            x += rng.normal(0, 8, (60, 1)) * rng.normal(size=500) / np.sqrt(500)
        fit = ppls.fit_po2pls(x, y, 1, 1, 0) if kind == "po2pls" else ppls.fit(x, y, 1, **options)
        first = fit.loadings_table().iloc[49]
        cosine = first.estimate / first.corrected
        if kind == "po2pls":  # here the loadings also turn towards the specific ones
            cosine = ppls.stability(fit, splits=1).W_cosine.item()
        errors.append(cosine - abs(w @ fit.params.W.values[:, 0]))
    assert abs(np.mean(errors)) < 0.04
    fit.save(tmp_path / "fit.nc")
    xr.testing.assert_allclose(ppls.load(tmp_path / "fit.nc").confint(), fit.confint())
    xr.testing.assert_allclose(
        ppls.sample_size(ppls.load(tmp_path / "fit.nc")), ppls.sample_size(fit)
    )


@pytest.mark.slow
def test_the_three_methods_agree_on_a_wide_table():
    x, y, w = study(0)
    fit = ppls.fit(x, y, 1)
    scatter = np.std(fit.loadings_table().corrected[:1000] - signed(w, fit))
    for method in ("sandwich", "fisher", "bootstrap"):
        typical = np.sqrt(np.mean(fit.standard_errors(method, n_boot=50).W.values ** 2))
        assert typical == pytest.approx(scatter, rel=0.1), method


def test_the_estimates_stay_and_the_table_has_both():
    x, y, _ = study(0)
    fit = ppls.fit(x, y, 1)
    table, raw = fit.loadings_table(), fit.loadings_table(corrected=False)
    assert list(table)[3:] == ["estimate", "se", "lower", "upper", "p_value", "p_fdr", "corrected"]
    np.testing.assert_array_equal(table.estimate[:1000], fit.params.W.values[:, 0])
    np.testing.assert_array_equal(raw.corrected, table.estimate)
    np.testing.assert_allclose((table.lower + table.upper) / 2, table.corrected, atol=1e-12)
    shares = fit.explained_variance()
    assert shares.x_corrected < 0.6 * shares.x and shares.x_parts_corrected.sum() == pytest.approx(
        1
    )
    assert f"{shares.x_corrected.item():.0%} joint" in repr(fit)
    assert f"cosine of at most {table.estimate[0] / table.corrected[0]:.2f}" in repr(fit)


def test_on_a_tall_table_it_fades():
    data = ppls.simulate(ppls.paper_params(10, 8, r=2), 5000)
    fit = ppls.fit(data.x, data.y, 2)
    xr.testing.assert_allclose(fit.confint(), fit.confint(corrected=False), rtol=1e-3, atol=1e-5)


@pytest.mark.many_fits
def test_noise_is_called_too_weak_and_gets_no_interval():
    weak = []
    for seed in range(30):
        x, y = np.hsplit(np.random.default_rng(seed).normal(size=(40, 530)), [500])
        fit = ppls.fit(x, y, 1)
        weak.append("too weak to be found" in " ".join(fit.notes))
        assert weak[-1] == bool(
            fit.confint().drop_vars(["var_e", "var_f"]).to_array().isnull().any()
        )
    assert np.mean(weak) >= 0.9


def test_a_spare_component_is_too_weak_everywhere_and_the_real_one_is_not(tmp_path):
    x, y, _ = study(0, q=200)
    fit = ppls.fit(x, y, 2, names=("genes", "lipids"))
    with pytest.warns(ppls.IdentifiabilityWarning, match="Component 2 is too weak to be found"):
        table = fit.loadings_table()
    assert (table.lower.isnull() == (table.component == 2)).all() and table.estimate.notnull().all()
    assert ppls.stability(fit, splits=1).W_cosine.values[1] == 0
    with pytest.warns(ppls.PPLSWarning, match="too weak to tell how many samples component 2"):
        needed = ppls.sample_size(fit)
    assert needed.n.isnull().values.tolist() == [False, True]
    assert "too weak" in ppls.plot.sample_size(needed).get_legend().get_texts()[2].get_text()


@pytest.mark.many_fits
def test_the_advised_size_reaches_the_cosine_and_its_range_holds_the_true_size():
    tan2 = 1 / 0.9**2 - 1
    true_size = 1 + 300 / 9**2 + 300 * (1 + 9) / 9**2 / tan2  # for x alone; y helps a little
    reached, inside = [], []
    for seed in range(12):
        with warnings.catch_warnings(action="error", category=ppls.PPLSWarning):
            needed = ppls.sample_size(ppls.fit(*study(seed, 50, 300, sd=3)[:2], 1)).isel(
                component=0
            )
        x, y, w = study(seed + 100, int(needed.n), 300, sd=3)
        reached.append(abs(w @ ppls.fit(x, y, 1).params.W.values[:, 0]))
        inside.append(needed.n_lower < true_size < needed.n_upper)
    assert np.mean(abs(np.array(reached) - 0.9)) < 0.04 and np.mean(inside) > 0.8


@pytest.mark.parametrize("cosine", [0, 1, 90, "high"])
def test_a_cosine_must_lie_between_0_and_1(cosine):
    with pytest.raises((TypeError, ValueError), match="cosine must"):
        ppls.sample_size(ppls.fit(*study(0, p=60)[:2], 1), cosine)
