from typing import NamedTuple

import numpy as np
import pytest

from ppls_nb.optimize.conjugate_gradients import conjugate_gradients
from ppls_nb.optimize.lbfgs import minimize
from ppls_nb.optimize.stiefel import StiefelProduct


class Parts(NamedTuple):
    w: np.ndarray
    empty: np.ndarray
    shift: np.ndarray


SPACE = StiefelProduct(Parts, w=(2, 5), empty=(0, 5), shift=3)
TARGET = np.random.default_rng(0).normal(size=SPACE.size)


class Nearest:
    """The point of the manifold nearest to TARGET."""

    space, n, memory, curvature_every = SPACE, 1, 3, 5

    def cost_and_gradient(self, points):
        offsets = points - TARGET
        costs = np.vecdot(offsets, offsets) / 2
        return costs, SPACE.project(points, offsets), np.empty((len(points), 0))

    def curvature(self, points, statistics):
        return ()

    def precondition(self, points, curvature, gradients):
        return SPACE.project(points, gradients)

    def take(self, members):
        return self


def random_points(count):
    return SPACE.retract(np.random.default_rng(1).normal(size=(count, SPACE.size)))


def test_a_tangent_keeps_the_rows_orthonormal_to_first_order():
    points, directions = random_points(4), np.random.default_rng(2).normal(size=(4, SPACE.size))
    tangents = SPACE.project(points, directions.copy())
    w = SPACE.split(points + 1e-6 * tangents).w
    np.testing.assert_allclose(w @ w.mT, np.tile(np.eye(2), (4, 1, 1)), atol=1e-10)
    np.testing.assert_allclose(np.vecdot(directions - tangents, tangents), 0, atol=1e-12)
    np.testing.assert_array_equal(SPACE.free(tangents), SPACE.split(directions).shift)
    np.testing.assert_array_equal(SPACE.join(*SPACE.split(points)), points)


@pytest.mark.parametrize("only_best", [False, True])
def test_the_minimum_is_the_procrustes_solution(only_best):
    end, target = (
        minimize(Nearest(), random_points(5), 1e-14, 200, to_beat=np.inf if only_best else None),
        SPACE.split(TARGET),
    )
    left, _, right = np.linalg.svd(target.w, full_matrices=False)
    best = SPACE.split(end.points[end.history[-1].argmin()])
    np.testing.assert_allclose(best.w, left @ right, atol=1e-6)
    np.testing.assert_allclose(best.shift, target.shift, atol=1e-6)
    assert (np.ptp(end.history[-1]) > 1e-9) == only_best and np.diff(
        end.history, axis=0
    ).max() < 1e-12


def test_conjugate_gradients_solve_each_row():
    rng = np.random.default_rng(0)
    H, g = np.cov(rng.normal(size=(30, 200))), rng.normal(size=(4, 30)) * [[1], [1], [1], [0]]
    v, converged = conjugate_gradients(lambda v: v @ H, lambda r: r / H.diagonal(), g)
    assert converged
    np.testing.assert_allclose(v, np.linalg.solve(H, g.T).T, atol=2e-3)
