"""robust=True, and the note that points to it."""

import numpy as np
import pytest
import xarray as xr
from studies import study, tables, with_gaps, with_outliers

import ppls_nb as ppls

pytestmark = pytest.mark.filterwarnings("ignore::ppls_nb.PPLSWarning")
IGG = ppls.datasets.igg_glycans()


def worst_cosine(fit, other):
    return np.linalg.svd(fit.params.W.values.T @ other.params.W.values)[1].min()


@pytest.mark.parametrize("n, p", [(200, 30), (50, 1000)])
@pytest.mark.parametrize("size", [10, 1e9])
def test_gross_outliers_are_set_aside(n, p, size):
    x, y = tables(n, p, p, noise=0.5)
    count = -(-n // 20)
    fit = ppls.fit(*(with_outliers(z, count, size) for z in (x, y)), 2, robust=True)
    assert (fit.sample_weights[:count] == 0).all() and fit.sample_weights[count:].mean() > 0.97
    clean = ppls.fit(x[count:], y[count:], 2)
    assert worst_cosine(fit, clean) > 0.99
    assert 0.9 < (fit.standard_errors().W / clean.standard_errors().W).median() < 1.1
    assert fit.n_samples == fit.scores().sizes["sample"] == n


@pytest.mark.parametrize(
    "options",
    [{"scale": True}, {"weights": np.linspace(1, 3, 60)}, {"method": "em"}, {"join": "outer"}],
)
@pytest.mark.parametrize("share", [0, 0.1])
def test_outliers_in_one_table_are_found_beside_other_options(options, share):
    x, y, known = study()
    y = with_gaps(with_outliers(y), share)[: 50 if "join" in options else 60]
    weights = ppls.fit(x, y, 2, robust=True, covariates=known, **options).sample_weights
    assert weights[:3].max() < 0.1 and weights[3:].mean() > 0.9


def test_an_outlier_does_not_take_its_small_batch_with_it():
    x, y = tables()
    batch = np.array(list("aaa" + "b" * 57))
    x[:3] += 5
    fit = ppls.fit(with_outliers(x, 1, 100), y, 2, covariates=batch, robust=True)
    assert fit.sample_weights[0] == 0 and fit.sample_weights[1:3].min() > 0.5


def test_it_is_the_ordinary_fit_under_its_weights_in_any_order_of_rows():
    fit = ppls.fit_po2pls(IGG.x, IGG.y, 2, 1, 1, robust=True)
    weighted = ppls.fit_po2pls(IGG.x, IGG.y, 2, 1, 1, weights=fit.sample_weights)
    xr.testing.assert_allclose(fit.params, weighted.params)
    xr.testing.assert_allclose(fit.standard_errors(), weighted.standard_errors())
    backwards = ppls.fit_po2pls(IGG.x[::-1], IGG.y, 2, 1, 1, robust=True)
    xr.testing.assert_allclose(backwards.sample_weights[::-1], fit.sample_weights, atol=0.01)


def test_wide_real_data_do_not_collapse():
    mice = ppls.datasets.nutrimouse()
    weights = ppls.fit(mice.x, mice.y, 6, scale=True, robust=True).sample_weights
    assert weights.mean() > 0.8 and weights.max() == 1


def test_the_two_igg_outliers_are_named_by_both_fits():
    plain, robust = (ppls.fit(IGG.x, IGG.y, 2, robust=robust) for robust in (False, True))
    assert all(word in plain.notes[0] for word in ("HC_10", "CIR_1'", "isolated"))
    assert "HC_10" in repr(robust) and "CIR_1'" in robust._repr_html_().replace("&#x27;", "'")
    low = robust.sample_weights["sample"][robust.sample_weights < 0.1]
    assert set(low.values) == {"HC_10", "CIR_1"} and (plain.sample_weights == 1).all()
    diagnosis = robust.diagnose()
    assert diagnosis.data.outlier.sel(sample="HC_10") and "HC_10" not in repr(diagnosis)


def test_clean_data_get_no_note():
    fits = (ppls.fit(*tables(40, seed=seed), 2, starts=1) for seed in range(20))
    assert not [note for fit in fits for note in fit.notes if "influential" in note]


def test_the_bootstrap_sets_the_outliers_aside_in_each_replicate():
    x, y = tables(80)
    clean = ppls.fit(x, y, 1).standard_errors("bootstrap", n_boot=20)
    fit = ppls.fit(with_outliers(x, 4, 1e7), y, 1, robust=True)
    errors = fit.standard_errors("bootstrap", n_boot=20)
    assert errors.n_failed == 0 and 0.7 < (errors.W / clean.W).median() < 1.4


def test_a_robust_fit_refuses_what_it_cannot_do():
    x, y = tables(8)
    with pytest.raises(ValueError, match="robust=True starts from the . most typical of the 8"):
        ppls.fit(x, x, 6, robust=True)
    with pytest.raises(TypeError, match="robust must be True or False"):
        ppls.fit(x, y, 1, robust="yes")
