"""groups=, against the definitions."""

import numpy as np
import pytest
import xarray as xr
from scipy.stats import t
from studies import tables, with_gaps

import ppls_nb as ppls
from ppls_nb.inference.influence import Shifts, by_group

pytestmark = pytest.mark.filterwarnings(
    "ignore::ppls_nb.IdentifiabilityWarning", "ignore:There are only"
)
GROUPS = np.random.default_rng(0).permutation(np.repeat(np.arange(8), [1, 2, 3, 4, 4, 5, 5, 6]))


@pytest.mark.parametrize(
    "p, share, scale", [(8, 0, False), (8, 0.1, False), (100, 0, False), (600, 0, True)]
)
@pytest.mark.many_fits
def test_the_sandwich_sums_the_influence_of_whole_groups(p, share, scale):
    x, y = (with_gaps(z, share) for z in tables(30, p))
    weights, options = np.linspace(1, 2, 30), {"r": 1, "scale": scale, "tol": 1e-13, "starts": 1}
    fit = ppls.fit(x, y, groups=GROUPS, weights=weights, **options)

    def nudged(group, h):
        refitted = ppls.fit(x, y, weights=weights * (1 + h * (group == GROUPS)), **options)
        return ppls.align(refitted.params, fit.params)

    squares = sum(((nudged(g, 1e-2) - nudged(g, -1e-2)) / 2e-2) ** 2 for g in range(8))
    errors = fit.standard_errors(corrected=False).drop_vars("var_h")  # which may be at its boundary
    xr.testing.assert_allclose(errors, np.sqrt(squares.drop_vars("var_h") * 8 / 7), rtol=5e-3)


@pytest.mark.parametrize("batch", [1, 2, 7, 30])
def test_a_group_may_span_several_batches(batch):
    groups, rows = np.sort(GROUPS), np.random.default_rng(0).normal(size=(30, 2))
    shifts = (Shifts(part, -part, 2 * part) for part in np.split(rows, range(batch, 30, batch)))
    inside, outside, deltas = map(np.vstack, zip(*by_group(shifts, groups)))
    expected = [rows[groups == g].sum(axis=0) for g in range(8)]
    assert np.allclose(inside, expected) and np.allclose(-outside, expected)
    assert np.allclose(deltas / 2, expected)


def test_copies_in_one_group_add_nothing():
    x, y = (z.to_numpy() for z in tables(40))
    once = ppls.fit(x, y, 2)
    thrice = ppls.fit(x.repeat(3, 0), y.repeat(3, 0), 2, groups=np.arange(120) // 3)
    xr.testing.assert_allclose(
        thrice.standard_errors("bootstrap", n_boot=20),
        once.standard_errors("bootstrap", n_boot=20),
        rtol=2e-2,
    )
    half_width = thrice.confint(corrected=False).b[1] - thrice.params.b
    expected = t(39).ppf(0.975) * once.standard_errors(corrected=False).b * np.sqrt(40 / 39)
    np.testing.assert_allclose(half_width, expected, rtol=1e-3)


def test_calibration_holds_out_whole_groups():
    x, y = (z.to_numpy() for z in tables(30, 100))
    fits = ppls.fit(x, y, 2), ppls.fit(x.repeat(2, 0), y.repeat(2, 0), 2, groups=np.arange(60) // 2)
    for fit in fits:
        fit.predict(x, calibrate=True)
    once, twice = (fit._state.results["calibration", False].errors for fit in fits)
    np.testing.assert_allclose(twice[::2], once, atol=1e-2)


def test_few_or_uneven_groups_are_noted_and_fisher_refuses():
    x, y = tables(90)
    with pytest.warns(ppls.DataWarning, match="only 9 groups"):
        fit = ppls.fit(x, y, 1, groups=np.arange(90) // 10)
    assert "90 samples in 9 groups" in repr(fit) and "only 9 groups" in fit.standard_errors().notes
    with pytest.raises(ValueError, match="this fit has groups"):
        fit.confint(method="fisher")
    uneven = ppls.fit(x, y, 1, groups=np.minimum(np.arange(90), 40))
    assert "41 groups are so uneven" in uneven.standard_errors().notes
    assert "groups" not in ppls.fit(x, y, 1, groups=np.arange(90) // 3).standard_errors().notes
