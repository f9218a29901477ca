"""The permutation test and the measures of association, against dense routes."""

from itertools import permutations

import dense
import numpy as np
import pandas as pd
import pytest

import ppls_nb as ppls
from ppls_nb.preprocess.in_memory import InMemory
from ppls_nb.selection.association import LinkedSamples, permutation_test

pytestmark = pytest.mark.filterwarnings("ignore::ppls_nb.IdentifiabilityWarning")


def parts_of_rv(x, y):
    S, p = np.cov(x.T, y.T), x.shape[1]
    singular = np.linalg.svd(S[:p, p:], compute_uv=False)
    return singular**2 / (np.linalg.norm(S[:p, :p]) * np.linalg.norm(S[p:, p:]))


@pytest.mark.parametrize(
    ("n", "p", "q", "scale"), [(200, 8, 6, False), (20, 90, 70, False), (20, 90, 6, True)]
)
def test_measures_equal_dense_ones(n, p, q, scale):
    x, y = dense.tables(n, p, q)
    test = ppls.association_test(x, y, 2, scale=scale, n_permutations=99)
    parts = parts_of_rv(*(z / z.std(axis=0) if scale else z for z in (x, y)))
    assert np.allclose([test.rv, test.statistic], [parts.sum(), parts[:2].sum()])
    assert test.p_value == 0.01 and test.null_statistic.shape == (99,)
    sigma = dense.sigma_of(ppls.fit(x, y, 2, scale=scale).params)
    explained = sigma[p:, :p] @ np.linalg.solve(sigma[:p, :p], sigma[:p, p:])
    assert np.isclose(test.y_predictable, np.trace(explained) / np.trace(sigma[p:, p:]))
    assert np.isnan(test.overlap) and f"x has {p} while y has {q}" in test.notes


def test_against_every_pairing_of_five_samples():
    x, y = np.random.default_rng(0).normal(size=(2, 5, 4))
    every = np.array([parts_of_rv(x, y[list(order)]) for order in permutations(range(5))])
    test = ppls.association_test(x, y, 1, n_permutations=4000)
    assert np.isclose(test.rv_chance, every.sum(axis=1).mean())
    assert np.isclose(test.p_value, np.mean(every[:, 0] >= every[0, 0]), atol=0.025)


def test_overlap_matches_features_by_name():
    x, y = (pd.DataFrame(z, columns=list("abcdef")) for z in dense.tables(100, 6, 6))
    sigma = dense.sigma_of(ppls.fit(x, y, 2).params)
    test = ppls.association_test(x, y[list("fbadce")], 2, n_permutations=1)
    assert np.isclose(test.overlap, np.trace(sigma[:6, 6:]) / np.trace(sigma[6:, 6:]), rtol=1e-4)
    renamed = ppls.association_test(x, y.add_prefix("y_"), 2, n_permutations=1)
    assert np.isnan(renamed.overlap) and "same names" in renamed.notes and not test.notes


@pytest.mark.parametrize(("p", "gaps"), [(8, 0), (60, 0), (12, 0.8)])
@pytest.mark.many_fits
def test_level_holds_with_structure_and_shared_gaps(p, gaps):
    rng, rejected = np.random.default_rng(0), 0
    for seed in range(500):
        z = rng.normal(size=(2, 40, 2)) @ rng.normal(size=(2, 2, p)) + rng.normal(size=(2, 40, p))
        z[:, :20][rng.random((2, 20, p)) < gaps] = np.nan
        x, y = z - np.nanmean(z, axis=1, keepdims=True)
        rejected += (
            permutation_test(LinkedSamples.of(InMemory(x, y, has_gaps=True)), 2, 19, seed).p_value
            <= 0.05
        )
    assert 0.025 < rejected / 500 < 0.075


def test_the_seed_decides_the_permutations_of_tables_with_gaps():
    x, y = dense.tables(60, 8, 6, hidden=0.1)
    y[:5] = np.nan
    before = x.copy()
    first, again, other = (
        ppls.association_test(x, y, 2, n_permutations=99, seed=seed) for seed in (1, 1, 2)
    )
    assert first.p_value == 0.01 and first.identical(again)
    assert not np.allclose(first.null_statistic, other.null_statistic)
    assert np.array_equal(x, before, equal_nan=True)


def test_bad_counts_are_refused():
    x, y = dense.tables(60, 8, 6, hidden=0.1)
    with pytest.raises(ValueError, match="n_permutations"):
        ppls.association_test(x, y, 2, n_permutations=0)
    with pytest.raises(ValueError, match="largest usable r is 5"):
        ppls.association_test(x, y, 6)


@pytest.mark.parametrize("groups", [None, np.arange(150) // 3])
def test_rounding_in_tied_covariates_does_not_change_a_seeded_test(groups):
    x, y = dense.tables(150, 8, 6)
    age, batch = 20.0 + np.arange(150) * 7 % 41, np.array(list("abc") * 50)

    def shuffled_statistics(unit):
        known = {"age": age * unit, "batch": batch}
        test = ppls.association_test(x, y, 2, covariates=known, groups=groups, n_permutations=9)
        return test.null_statistic

    for unit in (365.25, 12, 0.1):
        np.testing.assert_allclose(shuffled_statistics(unit), shuffled_statistics(1), rtol=1e-6)
