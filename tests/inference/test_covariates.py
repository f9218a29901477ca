"""covariates=, against regressions done by hand."""

import numpy as np
import pytest
import xarray as xr
from studies import design_of, residuals, study, with_gaps

import ppls_nb as ppls

pytestmark = pytest.mark.filterwarnings("ignore::ppls_nb.IdentifiabilityWarning")
X, Y, KNOWN = study()


@pytest.fixture(scope="module")
def fit():
    return ppls.fit(X, Y, 2, covariates=KNOWN)


@pytest.mark.parametrize(
    "p, share, options",
    [
        (8, 0, {}),
        (200, 0, {}),
        (8, 0.1, {}),
        (8, 0, {"scale": True, "weights": np.linspace(1, 3, 60)}),
    ],
)
def test_the_fit_is_that_of_the_residuals_with_wider_errors(p, share, options):
    x, y, known = study(p=p)
    x, y = with_gaps(x, share), with_gaps(y, share, 1)
    ours = ppls.fit(x, y, 2, covariates=known, **options)
    theirs = ppls.fit(*(residuals(z, known, options.get("weights")) for z in (x, y)), 2, **options)
    xr.testing.assert_allclose(ours.params, theirs.params, atol=1e-5)
    xr.testing.assert_allclose(ours.scores(), theirs.scores(), atol=1e-4)
    wider = theirs.standard_errors(corrected=False) * np.sqrt(59 / 56)
    xr.testing.assert_allclose(ours.standard_errors(corrected=False), wider, rtol=2e-3)


def test_the_coefficients_are_labelled(fit):
    effects = fit.coefficients
    assert list(effects.covariate.values) == ["age", "batch[b]", "batch[c]"]
    np.testing.assert_allclose(effects.y, np.linalg.lstsq(design_of(KNOWN), Y)[0][1:])
    np.testing.assert_allclose(effects.covariate_mean, design_of(KNOWN).mean(axis=0)[1:])
    assert ppls.fit(X, Y, 1).coefficients.x.shape == (0, 8)


def test_predictions_put_the_effects_back(fit):
    x, y = residuals(X, KNOWN), residuals(Y, KNOWN)
    expected = ppls.fit(x, y, 2).predict(x[:4]) + (Y - y)[:4].to_numpy()
    predicted = fit.predict(X[:4], covariates=KNOWN[::-1].assign(extra="text"))
    xr.testing.assert_allclose(predicted, expected, atol=1e-5)
    np.testing.assert_allclose(fit.impute(X[:4], covariates=KNOWN).y, predicted.estimate)
    for one in (KNOWN.iloc[2], KNOWN.iloc[2].to_dict()):
        alone = fit.predict(X.iloc[2], covariates=one)
        np.testing.assert_allclose(alone.estimate[0], predicted.estimate[2])


@pytest.mark.parametrize("p", [8, 200])
def test_each_bootstrap_replicate_is_adjusted_afresh(p):
    x, y, known = study(p=p)
    fit, replicates = ppls.fit(x, y, 1, covariates=known), []
    for seed in np.random.SeedSequence(0).spawn(4):
        counts = np.bincount(np.random.default_rng(seed).integers(60, size=60), minlength=60)
        left = (residuals(z, known, counts) for z in (x, y))
        replicates.append(ppls.align(ppls.fit(*left, 1, weights=counts).params, fit.params).W)
    errors = fit.standard_errors("bootstrap", n_boot=4).W
    np.testing.assert_allclose(errors, np.std(replicates, axis=0, ddof=1), atol=1e-3)


def test_intervals_allow_for_the_samples_that_covariates_use_up(fit):
    from scipy.stats import t

    raw = {"method": "fisher", "corrected": False}
    se, bounds = fit.standard_errors(**raw), fit.confint(**raw)
    plain = ppls.fit(residuals(X, KNOWN), residuals(Y, KNOWN), 2).standard_errors(**raw)
    np.testing.assert_allclose(se.W, plain.W * np.sqrt(60 / 57), rtol=1e-4)
    multiple = t(60 - 3 - 1 - 2).ppf(0.975)
    np.testing.assert_allclose(bounds.b[1], fit.params.b + multiple * se.b)
    upper = fit.params.var_t * np.exp(multiple * se.var_t / fit.params.var_t) * 60 / 57
    np.testing.assert_allclose(bounds.var_t[1], upper)


@pytest.mark.parametrize(
    "column, message",
    [
        (2 * KNOWN.age + 1, "collinear: 'extra' follows from 'age',"),
        (KNOWN.batch.map({"a": "n", "b": "n", "c": "s"}), r"'extra\[s\]' follows from 'batch',"),
        (1, "'extra' is constant"),
        (KNOWN.age.mask(KNOWN.index == "s7") ** 2, "'extra' is missing.*'s7'"),
        (KNOWN.batch.mask(KNOWN.index == "s7"), "'extra' is missing.*'s7'"),
        (KNOWN.index, "62 columns, 59 of them for 'extra'"),
        (["unknown", *map(str, range(59))], "text such as 'unknown' among its numbers"),
    ],
)
def test_covariates_that_cannot_be_used(column, message):
    with pytest.raises((ValueError, TypeError), match=message):
        ppls.fit(X, Y, 2, covariates=KNOWN.assign(extra=column))


@pytest.mark.parametrize(
    "covariates, message",
    [
        (None, "adjusted for 'age', 'batch', so new samples need them"),
        (KNOWN[["age"]], "lacks 'batch'"),
        (KNOWN.assign(batch="z"), "levels that the fit has not seen.*'z'"),
        (KNOWN.assign(age=np.nan), "'age' is missing"),
        (KNOWN.assign(age="old"), "'age' was a number"),
    ],
)
def test_new_samples_must_bring_their_covariates(fit, covariates, message):
    with pytest.raises((ValueError, TypeError), match=message):
        fit.predict(X, covariates=covariates)


def test_covariates_are_not_silently_ignored(fit):
    with pytest.raises(ValueError, match="was not adjusted"):
        ppls.fit(X, Y, 1).predict(X, covariates=KNOWN)
    with pytest.raises(ValueError, match="belong to new samples"):
        fit.scores(covariates=KNOWN)


def test_doubtful_covariates_warn():
    with pytest.warns(ppls.DataWarning, match="'plate' is taken as a number"):
        ppls.fit(X, Y, 1, covariates={"plate": np.arange(60) % 4})
    with pytest.warns(ppls.DataWarning, match="'age' holds whole numbers stored as text"):
        ppls.fit(X, Y, 1, covariates={"age": (np.arange(60) % 25).astype(str)})
    with pytest.warns(ppls.DataWarning, match="differ only in case.*'M', 'm'"):
        ppls.fit(X, Y, 1, covariates=list("Mmf" * 20))
    with pytest.warns(ppls.DataWarning, match="no value in some level.*'y1'"):
        ppls.fit(X, Y.assign(y1=Y.y1.mask(KNOWN.batch == "b")), 1, covariates=KNOWN)


def test_a_feature_that_is_a_covariate_is_left_out():
    with pytest.warns(ppls.DataWarning, match="explain entirely: 'age'"):
        fit = ppls.fit(X, Y.assign(age=KNOWN.age), 2, covariates=KNOWN, scale=True)
    xr.testing.assert_allclose(fit.params, ppls.fit(X, Y, 2, covariates=KNOWN, scale=True).params)


def test_a_level_without_weight_is_not_a_level():
    fit = ppls.fit(X, Y, 1, covariates=KNOWN, weights=1 * (KNOWN.batch != "a"))
    assert list(fit.coefficients.covariate.values) == ["age", "batch[c]"]
