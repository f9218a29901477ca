"""A few cells must not decide a fit in silence."""

import re
import warnings
from functools import partial

import numpy as np
import pandas as pd
import pytest
from dense import flat, tables

import ppls_nb as ppls
from ppls_nb.support.messages import held_warnings

pytestmark = pytest.mark.filterwarnings(
    "error::ppls_nb.DataWarning", "ignore::ppls_nb.IdentifiabilityWarning"
)


def with_rare(seed, n=40, p=200, rare=20, seen=2, signal=1.0, noise=0.5, r=1):
    """x, y, and y with features of pure noise that are seen in few samples."""
    rng = np.random.default_rng(seed)
    t = signal * rng.normal(size=(n, r)) * np.arange(r, 0, -1)
    x, y = (15 + t @ rng.normal(size=(r, p)) + noise * rng.normal(size=(n, p)) for _ in "xy")
    extra = np.full((n, rare), np.nan)
    for column in extra.T:
        column[rng.choice(n, seen, replace=False)] = 15 + rng.normal(size=seen)
    return x, y, np.hstack([y, extra])


def frames(n=120, p=8, q=6):
    ids = [f"s{i}" for i in range(n)]
    return [pd.DataFrame(z, ids).add_prefix(name) for z, name in zip(tables(n, p, q), "xy")]


def kinds(fit):
    return {finding.kind for finding in fit.diagnose().findings}


@pytest.mark.parametrize("seed", [0, 3, 4])
def test_features_seen_twice_do_not_move_the_fit(seed):
    x, y, padded = with_rare(seed)
    with pytest.warns(
        ppls.DataWarning, match="20 of the 220 features of y .* 7 observed.*200, 201"
    ):
        fit = ppls.fit(x, padded, 1)
    np.testing.assert_allclose(flat(fit.params), flat(ppls.fit(x, y, 1).params), atol=1e-9)
    np.testing.assert_allclose(fit.scores(x, padded).u, fit.scores().u)
    assert ppls.loglik(fit.params, x, padded) == pytest.approx(ppls.loglik(fit.params, x, y))


@pytest.mark.parametrize(
    "call",
    [
        lambda x, y, **options: ppls.fit_po2pls(x, y, 1, 1, 0, **options).loglik,
        lambda x, y, **options: ppls.select_r(x, y, 2, **options).cv_loglik,
        lambda x, y, **options: ppls.select_po2pls(x, y, 1, 1, 1, **options).cv_loglik,
        lambda x, y, **options: ppls.association_test(x, y, 1, **options).rv,
        lambda x, y, **options: ppls.PPLS(1, **options).fit(x, y).fit_.loglik,
    ],
)
@pytest.mark.parametrize(
    "seen, options", [(3, {}), (15, {"min_observed": 16}), (15, {"min_observed": 0.4})]
)
@pytest.mark.many_fits
def test_every_entry_leaves_them_out(call, seen, options):
    x, y, padded = with_rare(0, p=12, rare=3, seen=seen)
    with pytest.warns(ppls.DataWarning, match="Left out 3 of the 15"):
        np.testing.assert_allclose(call(x, padded, **options), call(x, y))


def test_the_default_spares_small_studies_and_small_overlaps():
    x, y = tables(60, 6, 5, r=1)
    y[8:], y[0, 0] = np.nan, np.nan
    assert ppls.fit(x, y, 1).params.sizes["y_feature"] == 5


@pytest.mark.parametrize("value", [-1, 1.5, "5", True, np.nan, 61])
def test_a_bad_min_observed_is_refused(value):
    with pytest.raises((TypeError, ValueError), match="min_observed"):
        ppls.fit(*tables(60, 6, 5), 1, min_observed=value)


@pytest.mark.parametrize("shape", [{}, {"n": 60, "p": 150, "rare": 40, "seen": 10, "signal": 0.3}])
@pytest.mark.many_fits
def test_poorly_observed_features_that_carry_a_component_are_named(shape, tmp_path):
    x, y, padded = with_rare(0, **shape)
    with pytest.warns(ppls.DataWarning, match="poorly observed") as caught:
        fit = ppls.fit(x, padded, 1, min_observed=2, starts=1)
    message, loadings = str(caught[0].message), abs(fit.params.C[y.shape[1] :, 0])
    assert f"largest are {int(loadings.idxmax())}," in message
    assert f"{float((loadings**2).sum()):.0%}" in message
    assert message in fit.notes and "poorly_observed" in kinds(fit) and not fit.diagnose().ok
    with held_warnings():  # the mean of two values can give one away
        fit.save(tmp_path / "fit.nc")
    assert message in ppls.load(tmp_path / "fit.nc").notes
    with pytest.warns(ppls.DataWarning, match="Left out"):
        cured = ppls.fit(x, padded, 1, min_observed=int(re.search(r"=(\d+)", message)[1]))
    assert cured.loglik == pytest.approx(ppls.fit(x, y, 1).loglik)


def test_a_feature_seen_in_one_group_only_is_named():
    rng = np.random.default_rng(1)
    group = np.repeat([-1.0, 1.0], [40, 20])[:, None]
    x, y = (group @ rng.normal(size=(1, 100)) + 0.3 * rng.normal(size=(60, 100)) for _ in "xy")
    y[:, :10] = np.where(group > 0, 0.4 * rng.normal(size=(60, 10)), np.nan)
    with pytest.warns(ppls.DataWarning, match="10 poorly observed"):
        ppls.fit(x, y, 1, starts=1)


def test_ordinary_gaps_raise_no_alarm():
    ppls.fit(*tables(60, 30, 30, hidden=0.5), 2, starts=1)
    x, y = tables(1000, 20, 20)
    y[400:, 10:16] = np.nan  # the features that load most, but seen 400 times
    ppls.fit(x, y, 2, starts=1)


@pytest.mark.parametrize("options", [{}, {"scale": True}, {"weights": np.arange(1.0, 123)}])
@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.many_fits
def test_rows_that_are_no_samples_are_named(options, gaps, tmp_path):
    x, y = frames()
    for table in (x, y):
        table.loc["gene_start"] = np.random.default_rng(0).integers(90_000, size=table.shape[1])
        table.loc["gene_end"] = table.loc["gene_start"] + 900
    x.iloc[3, 3] = np.nan if gaps else 0
    with pytest.warns(ppls.DataWarning, match="2 sample.*'gene_end', 'gene_start'.*leave it out"):
        fit = ppls.fit(x, y, 1, **options)
    assert "gene_end" in fit.notes[0] and "dominant_sample" in kinds(fit)
    fit.save(path := tmp_path / "fit.nc")
    assert b"gene_end" not in path.read_bytes() and "a few samples" in ppls.load(path).notes[0]
    fit.save(path, include_data=True)
    assert ppls.load(path).notes == fit.notes


def test_one_wild_cell_is_named_by_row_and_column():
    x, y = frames()
    y.loc["s7", "y2"] = -999
    with pytest.warns(ppls.DataWarning, match="'s7'.*'y2'.*NaN"):
        ppls.fit(x, y, 1)


@pytest.mark.parametrize("columns", [["y3"], ["y3", "y4"]])
def test_columns_in_other_units_are_named_and_scaling_helps(columns):
    x, y = frames()
    y[columns] *= 1000
    with pytest.warns(ppls.DataWarning, match=f"{len(columns)} feature.*'y3'.*scale=True"):
        assert "dominant_feature" in kinds(ppls.fit(x, y, 1))
    ppls.fit(x, y, 1, scale=True)


@pytest.mark.parametrize("shape, chunks", [((400, 8, 6), (50, -1)), ((30, 90, 60), (-1, 20))])
def test_chunked_tables_are_checked_too(shape, chunks):
    da = pytest.importorskip("dask.array")
    x, y = tables(*shape)
    x[17], y[:, 3] = 1000 * x[17], 1000 * y[:, 3]
    with pytest.warns(ppls.DataWarning) as caught:
        ppls.fit(da.from_array(x, chunks), da.from_array(y, chunks), 1)
    with pytest.warns(ppls.DataWarning) as in_memory:
        ppls.fit(x, y, 1)
    assert [str(w.message) for w in caught] == [str(w.message) for w in in_memory]
    assert "1 sample: 17." in str(caught[0].message) and "1 feature: 3." in str(caught[1].message)


@pytest.mark.parametrize("scale", [False, True])
def test_ordinary_tables_raise_no_alarm(scale):
    igg, mice = ppls.datasets.igg_glycans(), ppls.datasets.nutrimouse()
    pairs = [(igg.x, igg.y), (np.exp(igg.x), np.exp(igg.y)), (mice.x, mice.y)]
    pairs += [tables(n, p, p, r=1, noise=0.1) for n in (15, 200) for p in (3, 5, 8, 20)]
    for x, y in pairs:
        ppls.fit(x, y, 1, scale=scale)
    ppls.fit(*tables(60, 6, 5), 1, scale=scale, weights=[1e5] * 4 + [1] * 56)


@pytest.mark.many_fits
def test_converged_is_claimed_only_if_it_is_true():
    x, _, y = with_rare(0, p=100, r=2)  # the rare features make a long, flat ridge
    with warnings.catch_warnings(action="ignore"):
        fitted = partial(ppls.fit, x, y, 2, min_observed=2, starts=1)
        top = fitted(max_iter=3000)
        steps = [int((top.loglik - top.history > gap).sum()) - 1 for gap in (0.002, 0.004, 1e-4)]
        fits = [fitted(tol=1e-4), *(fitted(max_iter=count) for count in steps)]
    assert [fit.converged for fit in fits] == [top.loglik - fit.loglik < 1e-3 for fit in fits]
    assert top.converged and fits[-1].converged
    assert "Lower tol" in " ".join(fits[0].notes) and "Raise max_iter" in " ".join(fits[1].notes)
