"""New samples on another scale get a warning, and those on the fitted scale get none."""

import warnings

import numpy as np
import pytest

import ppls_nb as ppls

RNG = np.random.default_rng(0)
T = RNG.normal(size=(200, 1))
LOGS, Y = 8 + T + 0.5 * RNG.normal(size=(200, 6)), T + 0.5 * RNG.normal(size=(200, 5))
RAW = np.exp(LOGS)
COUNTS = RNG.poisson(np.exp(LOGS - 7.5))


@pytest.mark.slow
@pytest.mark.parametrize("method", ["scores", "predict", "impute"])
@pytest.mark.parametrize(
    "fitted, transform, new",
    [
        (LOGS, None, RAW[100:]),
        (LOGS, None, RAW[100:101]),
        (LOGS - 6.5, None, 2 ** (LOGS[100:] - 6.5)),
        (LOGS - 8, None, np.exp(LOGS[100:] - 8)),
        (np.log1p(COUNTS), None, COUNTS[100:]),
        (RAW, "log", LOGS[100:]),
        (RAW, "log", 1000 * RAW[100:]),
        (RAW, "rank", LOGS[100:101]),
        (RAW, None, LOGS[100:]),
        (LOGS * (LOGS > 8.5), None, (RAW * (LOGS > 8.5))[100:]),
        (LOGS, None, LOGS[100:] * [1, 1, 1, 1, 1, 1000]),
    ],
)
def test_another_scale_gets_a_warning(tmp_path, method, fitted, transform, new):
    ppls.fit(fitted[:100], Y[:100], 1, transform=(transform, None)).save(tmp_path / "fit.nc")
    call = getattr(ppls.load(tmp_path / "fit.nc"), method)
    with pytest.warns(ppls.DataWarning, match="new x seems to be on another scale"):
        call(new)
    with warnings.catch_warnings(action="error"):
        call(fitted[100:])


@pytest.mark.parametrize("transform", ["log", "rank", "clr"])
def test_single_samples_on_the_fitted_scale_rarely_get_one(transform):
    fit = ppls.fit(RAW[:100], Y[:100], 1, transform=(transform, None))
    with warnings.catch_warnings(record=True, action="always") as caught:
        for row in RAW[100:]:
            fit.scores(row)
    assert len(caught) <= 2


def test_the_score_under_clr_is_the_same_for_percentages_and_proportions():
    shares = np.exp(Y * np.arange(5) / 4)
    shares /= shares.sum(axis=1, keepdims=True)
    model = ppls.PPLS(1, feature_transform=(None, "clr")).fit(LOGS, shares)
    assert model.score(LOGS, 100 * shares) == pytest.approx(model.score(LOGS, shares))
    assert model.score(LOGS, shares) > 0.2
