"""Tiny and awkward tables give a result or the package's own refusal, and bugs are not hidden."""

from contextlib import suppress

import numpy as np
import pytest
from studies import tables

import ppls_nb as ppls
from ppls_nb.fitting import halves


def awkward_study(rng):
    def pick(*choices):
        return choices[rng.integers(len(choices))]

    n = pick(5, 6, 9, 12, 20)
    t = rng.normal(size=(n, 1))
    x, y = (np.exp(t + 0.4 * rng.normal(size=(n, pick(3, 12, 40)))) for _ in "xy")
    x = pick(x, np.ceil(x).clip(1, 5), x[rng.integers(n // 2, size=n)])
    y[pick(n, n, max(2, n // 3)) :] = np.nan
    limit = pick(None, "minimum")
    if limit:
        x[x < np.quantile(x, pick(0.2, 0.6))] = np.nan
    options = {
        "detection_limit": limit,
        "transform": pick(None, "log", "rank"),
        "covariates": pick(None, None, list(rng.choice(list("abc"), n))),
        "groups": pick(None, None, np.r_[np.arange(n - 1) % 2, 2]),
        "weights": pick(None, rng.exponential(size=n) ** 3),
        "robust": pick(False, False, True),
    }
    return x, y, options


@pytest.mark.many_fits
def test_no_raw_error_reaches_the_user():
    finished = 0
    for seed in range(40):
        x, y, options = awkward_study(np.random.default_rng(seed))
        with suppress(ppls.PPLSError):
            fit = ppls.fit(x, y, 1, **options)
            fit.diagnose()
            fit.standard_errors("bootstrap", n_boot=10)
            finished += 1
    assert 10 <= finished < 40


def test_a_bug_in_a_refit_is_not_reported_as_too_few_samples(monkeypatch):
    def broken(*_):
        raise ValueError("operands could not be broadcast")

    fit = ppls.fit(*tables(40, 6, 5), 1)
    monkeypatch.setattr(halves, "estimate", broken)
    with pytest.raises(ValueError, match="^operands"):
        fit.diagnose()
