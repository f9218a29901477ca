import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from dense import sigma_of, standardized, tables, with_specific
from scipy.stats import chi2

import ppls_nb as ppls

pytestmark = pytest.mark.filterwarnings("ignore::ppls_nb.IdentifiabilityWarning")


def kinds(fit):
    return {finding.kind for finding in fit.diagnose().findings} - {"tie"}


def with_own_variation(n=400, p=20, hidden=0.0):
    data = ppls.simulate(with_specific(p, 15), n)
    return data.x.where(np.random.default_rng(0).random((n, p)) >= hidden), data.y


@pytest.mark.parametrize("hidden", [0, 0.3])
@pytest.mark.parametrize("shape", [(50, 1000, 600), (50, 20, 20), (2000, 8, 7), (12, 5, 4)])
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.many_fits
def test_quiet_on_data_from_the_model(shape, hidden, weighted):
    x, y = tables(*shape, r=1, noise=0.5, hidden=hidden)
    weights = np.random.default_rng(0).lognormal(0, 0.5, len(x)) if weighted else None
    diagnosis = ppls.fit(x, y, 1, weights=weights, starts=1).diagnose()
    # Twelve samples are too few to show the link, and that is all that may be found.
    # Fifty with weights and gaps may be too, but then the verdict must call that close.
    too_few = len(x) == 12 or diagnosis.verdict.startswith(
        "Component 1 is unsupported. The grade is a"
    )
    assert [f.kind for f in diagnosis.findings] == (["unsupported"] if too_few else [])
    assert all(np.isfinite(values).all() for values in diagnosis.data.values())


def test_a_spare_component_is_far_from_pls_but_no_drift():
    fit = ppls.fit(*tables(200, 40, 40), 3)
    assert fit.diagnose().data.x_angle[2] > 15 and kinds(fit) == {"unsupported"}


def test_samples_in_one_table_only_are_not_suspect():
    x, y = tables(400, 30, 20)
    x[:120], y[-120:] = np.nan, np.nan
    assert ppls.fit(x, y, 2, starts=1).diagnose().ok


@pytest.mark.parametrize("options", [{}, {"p": 600, "n": 150}, {"hidden": 0.2}])
@pytest.mark.many_fits
def test_drift_points_to_po2pls_which_cures_it(options):
    x, y = with_own_variation(**options)
    first = ppls.fit(x, y, 2, starts=1).diagnose().findings[0]
    assert first.kind == "drift" and "ppls.fit_po2pls" in first.advice
    assert ppls.fit_po2pls(x, y, 2, 1, 1, starts=2).diagnose().ok


def test_measurements_against_dense_routes():
    x, y = (z.values for z in with_own_variation())
    weights = np.random.default_rng(0).uniform(1, 4, 400)
    fit = ppls.fit(x, y, 2, weights=weights, scale=True)
    data, z = fit.diagnose().data, standardized(fit, x, y)
    left, _, right = np.linalg.svd(z[:, :20].T * weights @ z[:, 20:])
    for angle, L, pls in (
        (data.x_angle, fit.params.W, left),
        (data.y_angle, fit.params.C, right.T),
    ):
        cosines = np.linalg.norm(pls[:, :2].T @ L.values, axis=0)
        np.testing.assert_allclose(angle, np.degrees(np.arccos(cosines)), atol=0.01)
    precision = np.linalg.inv(sigma_of(fit.params))
    ratios = np.average((z @ precision) ** 2, axis=0, weights=weights) / precision.diagonal()
    np.testing.assert_allclose(np.append(data.x_noise_ratio, data.y_noise_ratio), ratios)
    np.testing.assert_allclose(data.distance, np.vecdot(z @ precision, z), rtol=0.1)


def test_expected_distances_are_chi_square_quantiles():
    data = ppls.fit(*tables(100, 8, 7), 2).diagnose().data.sortby("distance")
    np.testing.assert_allclose(data.expected_distance, chi2(15).ppf((np.arange(100) + 0.5) / 100))


def test_a_noisy_feature_is_named_and_per_feature_noise_cures_it():
    x, y = tables(300, 12, 10)
    x[:, 1] += np.random.default_rng(1).normal(0, 0.45, 300)
    x = pd.DataFrame(x, columns=["a", "<b>loud</b>", *"cdefghijkl"])
    diagnosis = ppls.fit(x, y, 2).diagnose()
    assert [finding.kind for finding in diagnosis.findings] == [
        "unequal_noise"
    ] and not diagnosis.ok
    assert diagnosis.data.x_noise_ratio.idxmax() == "<b>loud</b>" and "<b>loud</b>" in str(
        diagnosis
    )
    assert "&lt;b&gt;loud" in diagnosis._repr_html_() and "<b>" not in diagnosis._repr_html_()
    assert ppls.fit_po2pls(x, y, 2, 0, 0, noise="per_feature", starts=2).diagnose().ok


@pytest.mark.filterwarnings("ignore::ppls_nb.ConvergenceWarning")  # the wildest, with gaps
@pytest.mark.parametrize("p, hidden", [(20, 0), (20, 0.2), (800, 0)])
@pytest.mark.parametrize("size", [2.5, 1e4])
@pytest.mark.many_fits
def test_an_outlier_is_named(p, hidden, size):
    x, y = tables(80, p, 20, hidden=hidden)
    x[5] += size * np.nanstd(x) * np.random.default_rng(1).normal(size=p)
    index = pd.MultiIndex.from_product([["case", "control"], range(40)], names=["group", "id"])
    diagnosis = ppls.fit(pd.DataFrame(x, index), pd.DataFrame(y, index), 2, starts=1).diagnose()
    assert diagnosis.data.outlier.sel(sample="case/5") and diagnosis.data.outlier.sum() <= 4
    message = next(finding.message for finding in diagnosis.findings if finding.kind == "outliers")
    assert "samples, 'case/5'" in message and diagnosis.data.group[5] == "case"


def test_heavy_tails_are_not_taken_for_unequal_noise():
    data = ppls.simulate(ppls.paper_params(20, 20), 500, distribution="t2")
    assert kinds(ppls.fit(data.x, data.y, 3)) - {"subgroup"} == {"heavy_tails", "outliers"}


def test_a_tie_is_listed_but_does_not_count_against_the_model():
    alike = {"b": ("component", [1.0, 1.0]), "var_t": ("component", [1.0, 1.0])}
    data = ppls.simulate(ppls.paper_params(10, 10, r=2).assign(alike), 500)
    diagnosis = ppls.fit(data.x, data.y, 2).diagnose()
    assert [finding.kind for finding in diagnosis.findings] == ["tie"] and diagnosis.ok


def test_units_and_the_scale_of_weights_do_not_matter():
    x, y = with_own_variation()
    weights = np.random.default_rng(0).uniform(1, 4, 400)
    plain = ppls.fit(x, y, 2, weights=weights).diagnose()
    moved = ppls.fit(1e-9 * x, 1e9 * y, 2, weights=1e3 * weights).diagnose()
    xr.testing.assert_allclose(moved.data, plain.data, rtol=1e-3)
    assert [f.kind for f in moved.findings] == [f.kind for f in plain.findings]


def test_an_outlier_in_its_scores_is_justified_by_them():
    params = ppls.paper_params(500, 500, r=1)
    data = ppls.simulate(params, 100)
    x, y, W, C = data.x.values, data.y.values, params.W.values[:, 0], params.C.values[:, 0]
    x[0], y[0] = 6 * W + 0.9 * (x[0] - (x[0] @ W) * W), 9 * C + 0.9 * (y[0] - (y[0] @ C) * C)
    diagnosis = ppls.fit(x, y, 1).diagnose()
    assert diagnosis.data.outlier[0] and diagnosis.data.distance[0] < 1000
    message = next(finding.message for finding in diagnosis.findings if finding.kind == "outliers")
    distance, expected = re.search(r"scores at .* of (\d+), .* about (\d+)", message).groups()
    assert int(distance) > 10 * int(expected)
