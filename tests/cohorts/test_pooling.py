"""pool: one fit from several saved ones."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import ppls_nb as ppls
from ppls_nb.cohorts.common_ground import cohorts_of
from ppls_nb.cohorts.pooling import PooledData

TRUTH = ppls.paper_params(20, 20, noise=0.5)
FILES = sorted((Path(__file__).parents[1] / "data").glob("format*.nc"))


def cohort(seed, truth=TRUTH, n=100):
    data = ppls.simulate(truth, n, seed=seed)
    return [data[name].to_pandas().add_prefix(name) for name in "xy"]


@pytest.mark.parametrize("specific", [0, 1])
def test_it_is_the_fit_to_tables_with_the_mean_covariance(specific):
    """Over 256 features, so that the covariance is held in factors."""
    truth = ppls.paper_params(200, 60, noise=0.5, r=2)
    samples = [cohort(seed, truth, n) for seed, n in enumerate((100, 200))]
    fits = [ppls.fit_po2pls(*z, 2, 1, 1) if specific else ppls.fit(*z, 2) for z in samples]
    sigma = sum(fit.n_samples / 300 * ppls.covariance(fit.params).values for fit in fits)
    z = np.random.default_rng(0).normal(size=(300, 260))
    z = np.linalg.qr(z - z.mean(axis=0))[0] * np.sqrt(300) @ np.linalg.cholesky(sigma).T
    x, y = np.hsplit(z, [200])
    pooled = ppls.pool(fits)
    counts = pooled._state.options.specific
    dense = ppls.fit_po2pls(x, y, 2, *counts) if specific else ppls.fit(x, y, 2)
    assert type(PooledData(cohorts_of(fits)).moments).__name__ == "FactorMoments"
    assert pooled.loglik == pytest.approx(dense.loglik, abs=0.01)
    np.testing.assert_allclose(pooled.params.W, dense.params.W, atol=1e-3)


@pytest.mark.many_fits
def test_it_is_nearly_as_good_as_merging_and_its_intervals_cover():
    squares, covered = [], []
    for run in range(20):
        samples = [[z.values for z in cohort(5 * run + i)] for i in range(5)]
        pooled = ppls.pool(ppls.fit(*sample, 3) for sample in samples)
        merged = ppls.fit(*map(np.vstack, zip(*samples)), 3)
        squares.append(
            [((f.params.W - ppls.align(TRUTH, f.params).W) ** 2).mean() for f in (pooled, merged)]
        )
        (lower, upper), W = pooled.confint().W, ppls.align(TRUTH, pooled.params).W
        covered.append(((lower < W) & (upper > W)).mean())
    of_pooled, of_merged = np.sqrt(np.mean(squares, axis=0))
    assert of_pooled < 1.2 * of_merged and np.mean(covered) > 0.88


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"scale": True, "transform": "rank"},
        {"transform": ("clr", "log"), "detection_limit": (None, "minimum")},
        {"transform": "log", "detection_limit": "minimum", "covariates": np.arange(100.0) % 7},
    ],
)
def test_it_scores_predicts_plots_and_saves(options, tmp_path):
    def measured(seed):
        x, y = (np.exp(z) for z in cohort(seed))
        return x, y.where(y > 0.6, 0) if "detection_limit" in options else y

    fits = []
    for seed in range(3):
        x, y = measured(seed)
        ppls.fit(x.drop(columns=f"x{seed}"), y, 2 + seed % 2, **options).save(tmp_path / "one.nc")
        fits.append(ppls.load(tmp_path / "one.nc"))
    pooled, (x, y) = ppls.pool(fits), measured(9)
    assert (pooled.r, pooled.n_samples, pooled.params.sizes["x_feature"]) == (2, 300, 17)
    assert "pooled from 3 cohorts" in repr(pooled) and pooled.choices.call == "ppls.pool(fits, r=2)"
    scores = pooled.scores(x, y, separate=True).isel(component=0)
    truth = ppls.simulate(TRUTH, 100, seed=9).t[:, 0]
    assert (
        abs(np.corrcoef(scores.t, truth)[0, 1]) > 0.75
        and abs(scores.t.mean()) < 0.4 * scores.t.std()
    )
    assert ("but new samples are not" in " ".join(pooled.notes)) == ("covariates" in options)
    pooled.save(tmp_path / "pooled.nc")
    loaded = ppls.load(tmp_path / "pooled.nc")
    assert "sample" not in xr.load_dataset(tmp_path / "pooled.nc").dims
    xr.testing.assert_allclose(loaded.predict(x), pooled.predict(x))
    xr.testing.assert_allclose(loaded.confint(), pooled.confint())
    assert (
        repr(loaded) == repr(pooled)
        and ppls.replicate(loaded, x, y, n_permutations=99).replicated[0]
    )
    ppls.report(loaded, tmp_path / "report.html")
    with pytest.raises(ValueError, match="a pooled fit has none"):
        ppls.stability(loaded)


def test_it_holds_no_more_of_a_person_than_a_file_would():
    samples = [cohort(seed) for seed in range(2)]
    pooled = ppls.pool([ppls.fit(*sample, 1, transform="rank") for sample in samples])
    knots = pooled._state.preprocessing[0].transform.knots[0].values
    assert not np.isin(knots, [x.x0 for x, _ in samples]).any()


def test_cohorts_that_differ_are_named_in_a_warning_and_in_the_notes():
    x, y = cohort(1, n=300)
    fits = {
        "a": ppls.fit(*cohort(0, n=300), 1),
        "b": ppls.fit(x.set_axis(x.columns[::-1], axis=1), y, 1),
    }
    with pytest.warns(ppls.IdentifiabilityWarning, match="Cohort 'b' does not match cohort 'a'"):
        pooled = ppls.pool(fits)
    assert "does not match" in pooled.notes[0]
    with pytest.raises(ValueError, match="r must be at most 2"):
        ppls.pool(fits, r=3)


@pytest.mark.slow
@pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
def test_files_of_every_format_serve(path):
    old = ppls.load(path)
    with pytest.warns(ppls.DataWarning, match="identical estimates"):
        pooled = ppls.pool([old, old])
    assert abs((pooled.params.W * old.params.W).sum("x_feature")).min() > 0.95
    halved = (pooled.standard_errors().W / old.standard_errors().W).median()
    assert halved == pytest.approx(0.5**0.5, rel=0.15)
    assert (ppls.compare([old, old]).W_congruence > 0.999).all()
    assert ppls.meta_analysis([old, old]).W_lower.notnull().all()


def test_batch_effects_of_single_cohorts_do_not_push_out_a_weak_link():
    truth, fits = ppls.paper_params(30, 10, noise=0.3, r=2), []
    for seed in range(3):
        (x, y), rng = cohort(seed, truth, 200), np.random.default_rng(seed + 10)
        x += rng.normal(size=(200, 1)) * rng.normal(0, 0.6, 30)
        fits.append(ppls.fit_po2pls(x, y, 2, 1, 0))
    assert abs(ppls.pool(fits).params.W.values.T @ truth.W.values).diagonal().min() > 0.95
