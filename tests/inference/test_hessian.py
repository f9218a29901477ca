import numpy as np
import pytest

import ppls_nb as ppls
from ppls_nb.estimation.estimate import estimate
from ppls_nb.estimation.factor_objective import FactorObjective, observations_of
from ppls_nb.estimation.objectives import model_spec
from ppls_nb.inference.hessian import CompleteDataHessian, Hessian, HessianSolver
from ppls_nb.options import Options
from ppls_nb.preprocess.in_memory import InMemory

MODELS = {
    "surplus r": (Options(r=5), 0),
    "x larger": (Options(r=3, r_x=3, r_y=0), 0),
    "y larger": (Options(r=2, r_x=1, r_y=3), 0),
    "gaps": (Options(r=1, starts=1), 0.1),
    "per feature": (Options(r=2, r_x=1, r_y=1, noise="per_feature", starts=1), 0),
}


def at_the_maximum(name):
    settings, gaps = MODELS[name]
    rng, drawn = np.random.default_rng(0), ppls.simulate(ppls.paper_params(12, 11, 0.7), 150)
    x, y = (np.where(rng.random(z.shape) < gaps, np.nan, z) for z in (drawn.x, drawn.y))
    data = InMemory(x, y, rng.uniform(1, 2, 150), has_gaps=gaps > 0)
    maximum, spec = estimate(data, settings), model_spec(settings, data)
    objective = FactorObjective(observations_of(data, on_features=True), spec)
    means = [mean / unit for mean, unit in zip(maximum.means, data.units)]
    point = objective.to_point(data.in_solver_units(maximum.params), means)
    return data, (Hessian if spec.needs_features else CompleteDataHessian)(objective, point)


def dense_solution(hessian, g):
    """From second differences of the cost alone, in a basis of the tangent space."""
    objective, point, space = hessian.objective, hessian.point, hessian.objective.space
    values, vectors = np.linalg.eigh(space.project(point, np.eye(space.size)))
    basis, h = vectors.T[values > 0.5], 1e-3

    def cost(moves):
        return objective.cost_and_gradient(space.retract(point + h * moves)).costs

    rows = [cost(e + basis) - cost(e - basis) - cost(basis - e) + cost(-e - basis) for e in basis]
    return np.linalg.solve(np.array(rows) / (4 * h * h), basis @ g.T).T @ basis


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.many_fits
def test_conjugate_gradients_and_the_inverse_give_the_dense_solution(name, monkeypatch):
    data, hessian = at_the_maximum(name)
    g = hessian.sample_gradients(*(z[:6] for z in data.rows))
    dense = dense_solution(hessian, hessian.join(g))
    for cost in (np.inf, 0):
        monkeypatch.setattr(hessian, "inversion_cost", lambda uses, cost=cost: cost)
        solver = HessianSolver(hessian, 6)
        error = np.linalg.norm(solver.solve(g) - dense) / np.linalg.norm(dense)
        assert solver.converged and bool(solver.inverse) == (cost == 0) and error < 3e-3


def test_a_block_that_cannot_be_inverted_is_left_to_conjugate_gradients(monkeypatch):
    def singular():
        raise np.linalg.LinAlgError

    data, hessian = at_the_maximum("surplus r")
    g = hessian.sample_gradients(*data.rows)
    direct = HessianSolver(hessian, 10**6)
    expected = direct.solve(g)
    monkeypatch.setattr(hessian, "outside_inverse", singular)
    solver = HessianSolver(hessian, 10**6)
    error = np.linalg.norm(solver.solve(g) - expected) / np.linalg.norm(expected)
    assert direct.inverse and not solver.inverse and solver.converged and error < 3e-3
