"""The same data give the same model and the same grades, however they are laid out."""

import numpy as np
import pandas as pd
import pytest

import ppls_nb as ppls

pytestmark = [pytest.mark.filterwarnings("ignore::ppls_nb.PPLSWarning"), pytest.mark.many_fits]


def awkward_pair(seed):
    """Few samples, weak links and specific components, and by turns outliers, gaps or families."""
    rng = np.random.default_rng(seed)
    n, p, q = rng.integers(30, 60), rng.choice([8, 25, 90]), rng.choice([6, 12])
    joint = rng.normal(size=(n, 2)) * [1, 0.7]
    x, y = (
        np.c_[joint, rng.normal(size=n)] @ rng.normal(size=(3, k)) + rng.normal(size=(n, k))
        for k in (p, q)
    )
    x[:2] += 5 * rng.normal(size=(2, p)) * (seed % 4 == 1)
    y[(rng.random(y.shape) < 0.05) & (seed % 4 == 2)] = np.nan
    x, y = (pd.DataFrame(z).rename("s{}".format).add_prefix(k) for z, k in ((x, "x"), (y, "y")))
    return x, y, {"groups": pd.Series(np.arange(n) // 2, x.index)} if seed % 4 == 3 else {}


def mice():
    data = ppls.datasets.nutrimouse()
    return data.x.to_pandas(), data.y.to_pandas(), {}


def first_loadings(fit):
    return pd.concat([fit.params[name].sel(component=1).to_series() for name in "WC"])


def assert_same_answer(one, other, swapped=False):
    values = [{name: choice.value for name, choice in fit.choices.items()} for fit in (one, other)]
    if swapped:
        values[1] |= {"r_x": values[1]["r_y"], "r_y": values[1]["r_x"]}
    assert values[0] == values[1]
    assert abs(first_loadings(one) @ first_loadings(other)) / 2 > 0.995
    grades, other_grades = ppls.stability(one), ppls.stability(other)
    assert grades.grade.equals(other_grades.grade) and grades.plane == other_grades.plane
    np.testing.assert_allclose(grades.correlation, other_grades.correlation, atol=0.01)


@pytest.mark.parametrize("case", [*range(8), "mice"])
def test_neither_order_nor_the_names_of_the_tables_nor_the_seed_matter(case):
    x, y, known = mice() if case == "mice" else awkward_pair(case)
    fit = ppls.analyse(x, y, **known)
    shuffled = (
        z.sample(frac=1, random_state=1).sample(frac=1, axis=1, random_state=2) for z in (x, y)
    )
    assert_same_answer(fit, ppls.analyse(*shuffled, **known))
    assert_same_answer(fit, ppls.analyse(y, x, **known), swapped=True)
    assert_same_answer(fit, ppls.analyse(x, y, seed=5, **known))
    pasted = eval(fit.choices.call, {"ppls": ppls, "x": x, "y": y, **known})
    assert ppls.stability(pasted).identical(ppls.stability(fit))
    assert pasted.diagnose().verdict == fit.diagnose().verdict


@pytest.mark.parametrize("seed", [0, 3, 4, 7])
def test_select_r_counts_as_analyse_does(seed):
    x, y, known = awkward_pair(seed)
    options = {"scale": True, "robust": False, **known}
    assert ppls.select_r(x, y, 3, folds=2, **options).joint_r == ppls.analyse(x, y, **options).r


@pytest.mark.parametrize("transform", [None, "rank"])
def test_cells_below_a_limit_are_filled_alike_in_any_order_of_the_columns(transform):
    x, y, _ = mice()
    x = x.where((x > x.quantile(0.3)) | (np.arange(120) % 2 == 0))
    options = {"transform": transform, "detection_limit": ("minimum", None)}
    one, other = (ppls.fit(z, y, 1, **options) for z in (x, x.iloc[:, ::-1]))
    np.testing.assert_allclose(one.loglik, other.loglik, rtol=1e-8)
