"""Transforms, covariates, groups and robust weights in cross-validation and in the test."""

import numpy as np
import pytest
from studies import study, tables, with_outliers

import ppls_nb as ppls
from ppls_nb.fitting.resampling import assign_folds
from ppls_nb.inference.groups import exchangeable_groups, independent_residuals
from ppls_nb.preprocess.in_memory import InMemory
from ppls_nb.selection.association import LinkedSamples, permutation_test
from ppls_nb.tables.pairing import pair

pytestmark = pytest.mark.filterwarnings("ignore::ppls_nb.PPLSWarning")


@pytest.mark.parametrize(
    "p, options", [(8, {"transform": ("rank", None)}), (8, {"robust": True}), (100, {})]
)
def test_everything_is_estimated_in_each_fold(p, options):
    x, y, known = study(p=p)
    x, family = with_outliers(x, 2, 3), np.arange(60) // 4
    table = ppls.select_r(x, y, 1, folds=3, covariates=known, groups=family, **options)
    labels = assign_folds(pair(x, y, groups=family), 3, 0)
    assert (labels.reshape(15, 4) == labels[::4, None]).all()
    weights = ppls.fit(x, y, 1, covariates=known, **options).sample_weights.values
    errors = np.empty(60)
    for k in range(3):
        out = labels == k
        fit = ppls.fit(x[~out], y[~out], 1, covariates=known, **options)
        errors[out] = ((fit.predict(x[out], covariates=known).estimate.values - y[out]) ** 2).mean(
            axis=1
        )
    expected = np.average(errors, weights=weights)
    by_family = np.bincount(family, weights * (errors - expected)) / weights.sum()
    assert table.cv_error.item() == pytest.approx(expected, rel=2e-3)
    assert table.cv_error_se.item() == pytest.approx(np.sqrt(by_family @ by_family * 15 / 14), 1e-2)


def test_batches_and_outliers_no_longer_count_as_components():
    x, y, known = study(200, 12, 12)
    x, y = with_outliers(x, 8), with_outliers(y, 8)
    options = {"covariates": known, "robust": True, "folds": 3}
    assert ppls.select_r(x, y, 4, **options).best_r == 2
    choice = ppls.select_po2pls(np.exp(x), np.exp(y), 2, 1, 0, transform="log", **options)
    assert (choice.best_r, choice.best_r_x) == (2, 0)


def test_a_held_out_batch_is_not_judged():
    x, y = tables()
    batch = np.array(["alone", *"ab" * 29, "a"])
    moved = y.copy()
    moved.iloc[0] += 100
    before, after = (ppls.select_r(x, z, 1, covariates=batch).cv_q2.item() for z in (y, moved))
    assert after == pytest.approx(before, rel=1e-3)
    with pytest.raises(ValueError, match="has a level for each group"):
        ppls.select_r(x, y, 1, covariates=list("abcde" * 12), groups=list("abcde" * 12))
    with pytest.raises(ValueError, match="only 3 group"):
        ppls.select_r(x, y, 1, groups=list("abc" * 20))


@pytest.mark.slow
@pytest.mark.parametrize("p", [5, 200])
@pytest.mark.parametrize("shared", ["design", "groups"])
def test_the_test_keeps_its_level(shared, p):
    rng, labels = np.random.default_rng(0), np.arange(40) % (6 if shared == "design" else 20)
    known = {"design": 1.0 * (labels[:, None] == np.arange(1, 6)), "groups": labels}
    p_values = []
    for seed in range(100):
        x, y = rng.normal(size=(2, 40, p)) + 2 * rng.normal(size=(2, 20, p))[:, labels]
        samples = LinkedSamples.of(InMemory(x, y, **{shared: known[shared]}))
        p_values.append(permutation_test(samples, 2, 19, seed).p_value)
    assert np.mean(np.less_equal(p_values, 0.05)) <= 0.1 and 0.44 < np.mean(p_values) < 0.61


def test_residuals_of_families_are_independent_and_alike():
    family, rng = np.arange(60) % 20, np.random.default_rng(0)
    design = np.column_stack([rng.normal(size=(60, 2)), family % 2])
    (Qt,), kept, kinds = independent_residuals([np.eye(60)], design, family)
    covariance = np.eye(60) + 2 * (family[:, None] == family)
    assert len(kept) == 60 - 4 - 2 and np.allclose(Qt @ design, 0)
    np.testing.assert_allclose(Qt @ covariance @ Qt.T, np.diag(1 + 2 * kinds), atol=1e-12)
    assert len(independent_residuals([np.eye(60)], design, np.arange(60))[1]) == 56


def test_the_test_tells_a_link_from_a_batch():
    x, y, known = study()
    unrelated = study(seed=1)[1]
    options = {"r": 2, "n_permutations": 99}
    assert ppls.association_test(x, unrelated, **options).p_value == 0.01
    assert ppls.association_test(x, y, covariates=known, **options).p_value == 0.01
    both = known.assign(other=study(seed=1)[2].age)
    assert ppls.association_test(x, unrelated, covariates=both, **options).p_value > 0.05


def test_only_like_groups_trade_places():
    sets = exchangeable_groups(np.array([0, 1, 0, 2, 1, 2, 3]), np.array([0, 1, 1, 0, 0, 0, 0]))
    assert [rows.tolist() for rows in sets] == [[[6]], [[3, 5]], [[0, 2], [4, 1]]]
    with pytest.warns(ppls.DataWarning, match="0 groups can, with 0% of the samples"):
        ppls.association_test(*tables(), 1, groups=np.repeat([0, 1, 2], [10, 20, 30]))
