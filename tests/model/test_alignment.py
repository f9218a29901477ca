from dataclasses import replace
from itertools import permutations

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from ppls_nb.model.alignment import align, aligned, congruence, matching
from ppls_nb.model.parameters import Params, dense_covariance, label, unlabel
from ppls_nb.model.simulation import paper_params


def random_params(rng, r_x=0, r_y=0):
    def frame(size, k):
        return np.linalg.qr(rng.normal(size=(size, k)))[0]

    b, var_t, var_h = rng.uniform(0.5, 2, (3, 4))
    specific = frame(9, r_x), frame(8, r_y), rng.random(r_x), rng.random(r_y)
    return Params(frame(9, 4), frame(8, 4), b, var_t, 0.2, 0.3, var_h, *specific)


def shuffled(params):
    return label(unlabel(params).reordered(np.array([2, 0, 1]), np.array([-1, 1, -1])).arrays())


def test_congruence_is_the_cosine():
    cosines = congruence(np.array([[3.0, 0], [4, 0]]), np.array([[2.0, 0, -3], [0, 5, -4]]))
    np.testing.assert_allclose(cosines, [[0.6, 0.8, -1], [0, 0, 0]])


@pytest.mark.parametrize("seed", range(10))
def test_matching_is_the_best_of_all_orders(seed):
    rng = np.random.default_rng(seed)
    params, reference = random_params(rng, 2, 1), random_params(rng, 2, 1)
    score = abs(params.W.T @ reference.W) + abs(params.C.T @ reference.C)
    best = max(permutations(range(4)), key=lambda order: score[order, range(4)].sum())
    assert tuple(matching(params, reference)[0]) == best
    result = aligned(params, reference)
    assert (np.diag(result.W.T @ reference.W + result.C.T @ reference.C) >= 0).all()
    np.testing.assert_allclose(dense_covariance(result), dense_covariance(params), atol=1e-12)


def test_undoes_a_shuffle_of_joint_and_specific_components():
    truth = random_params(np.random.default_rng(0), 3, 1)
    other = replace(
        truth.reordered(np.array([1, 2, 3, 0]), np.array([1, -1, -1, 1])),
        W_specific=truth.W_specific[:, [2, 0, 1]] * [1, -1, 1],
        var_t_specific=truth.var_t_specific[[2, 0, 1]],
        C_specific=-truth.C_specific,
    )
    expected = label(truth.arrays())
    xr.testing.assert_identical(align(label(other.arrays()), expected), expected)


@pytest.mark.parametrize("ours, theirs", [(3, 0), (0, 2), (3, 1), (1, 3)])
def test_specific_components_may_differ_in_number(ours, theirs):
    rng = np.random.default_rng(1)
    params, reference = random_params(rng, ours), random_params(rng, theirs)
    result = aligned(params, reference)
    np.testing.assert_allclose(dense_covariance(result), dense_covariance(params), atol=1e-12)


def test_a_reversed_link_keeps_its_partner():
    truth = unlabel(paper_params(9, 8))
    np.testing.assert_array_equal(matching(replace(truth, C=-truth.C), truth)[0], [0, 1, 2])


def test_features_are_paired_by_name():
    pairs = pd.MultiIndex.from_product([["a", "b"], [1, 2, 3]], names=["site", "rank"])
    names = xr.Coordinates.from_pandas_multiindex(pairs, "y_feature").assign(
        x_feature=list("pqrst")
    )
    truth, backwards = paper_params(5, 6), slice(None, None, -1)
    other, truth = shuffled(truth).assign_coords(names), truth.assign_coords(names)
    before = other.copy(deep=True)
    result = align(other, truth.isel(x_feature=[3, 0, 1, 4, 2], y_feature=backwards))
    xr.testing.assert_identical(result, truth)
    xr.testing.assert_identical(other, before)


def test_components_take_the_references_numbers():
    truth = paper_params(9, 8)
    reference = truth.sel(component=[3, 1, 2])
    xr.testing.assert_equal(align(shuffled(truth), reference), reference)


def test_align_refuses_bad_input():
    params = paper_params(5, 6)
    with pytest.raises(ValueError, match="3 components and reference has 2"):
        align(params, paper_params(5, 6, r=2))
    with pytest.raises(ValueError, match="y_feature: 1 of 7 are in reference only, such as 6"):
        align(params, paper_params(5, 7))
    with pytest.raises(ValueError, match="x_feature: 5 of 5 are in params only, such as 'a'"):
        align(params.assign_coords(x_feature=list("abcde")), params)
    with pytest.raises(ValueError, match="x_feature 0 more than once"):
        align(params.assign_coords(x_feature=[0, 0, 1, 2, 3]), params)
    with pytest.raises(TypeError, match="reference must be a Dataset"):
        align(params, params.W)
