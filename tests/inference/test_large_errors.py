"""The sandwich by random probes, on problems small enough to have the exact errors too."""

import dask.array as da
import numpy as np
import pytest
import xarray as xr
from dense import flat, tables

import ppls_nb as ppls
from ppls_nb.inference import hessian, influence
from ppls_nb.support import probes

pytestmark = pytest.mark.filterwarnings("ignore::ppls_nb.PPLSWarning")

N = 300
RNG = np.random.default_rng(0)
STUDY = {
    "groups": RNG.permutation(N) * 2 // 3,
    "weights": RNG.uniform(1, 4, N),
    "covariates": RNG.normal(size=(N, 2)),
}


def uneven(hidden=0.0):
    x, y = tables(N, 170, 30, noise=0.6, hidden=hidden)
    return x * np.geomspace(0.7, 1.4, 170), y


def with_a_copied_feature():
    x, y = uneven()
    y[:, 1] = y[:, 0]
    return x, y


def per_feature(x, y, r_y=0, **options):
    return ppls.fit_po2pls(x, y, 2, 0, r_y, noise="per_feature", starts=1, **options)


CASES = {
    "gaps": lambda: ppls.fit(*uneven(0.05), 2),
    "many gaps, scaled": lambda: ppls.fit(*uneven(0.3), 2, scale=True),
    "gaps in a study": lambda: ppls.fit(*uneven(0.1), 2, scale=True, **STUDY),
    "complete, scaled": lambda: ppls.fit(*uneven(), 2, scale=True),
    "per feature with gaps, scaled": lambda: per_feature(*uneven(0.1), scale=True),
    "noise on its floor": lambda: per_feature(*with_a_copied_feature(), r_y=1),
    "chunked": lambda: per_feature(*(da.from_array(z, (100, -1)) for z in uneven())),
}


def count_as_large(monkeypatch):
    monkeypatch.setattr(influence, "FEW_SOLVES", 32)
    for kind in (hessian.Hessian, hessian.CompleteDataHessian):
        monkeypatch.setattr(kind, "most_exact", 0)


def differences(probed, exact):
    assert np.array_equal(np.isnan(flat(probed)), np.isnan(flat(exact)))
    off = abs(flat(probed) / flat(exact) - 1)
    return off[~np.isnan(off)]


@pytest.mark.parametrize("case", CASES)
@pytest.mark.many_fits
def test_a_few_probes_come_close_to_the_exact_errors(case, monkeypatch):
    exact, fit = CASES[case]().standard_errors(), CASES[case]()
    count_as_large(monkeypatch)
    off = differences(fit.standard_errors(), exact)
    assert np.median(off) < 0.02 and off.max() < 0.1
    assert 0 < fit._state.errors["sandwich",].probes <= N / 2


def test_all_probes_together_give_the_exact_errors(monkeypatch):
    exact = CASES["gaps in a study"]().standard_errors()
    count_as_large(monkeypatch)
    monkeypatch.setattr(probes, "PROBE_ERROR", 0)
    assert differences(CASES["gaps in a study"]().standard_errors(), exact).max() < 1e-3


def test_samples_may_share_buckets(monkeypatch):
    exact = CASES["gaps"]().standard_errors()
    count_as_large(monkeypatch)
    monkeypatch.setattr(probes, "BUCKETS", 40)
    off = differences(CASES["gaps"]().standard_errors(), exact)
    assert np.median(off) < 0.02 and off.max() < 0.1


def test_approximate_errors_are_repeatable(monkeypatch):
    count_as_large(monkeypatch)
    xr.testing.assert_identical(*(CASES["gaps"]().standard_errors() for _ in range(2)))


def test_only_approximate_errors_say_so_also_in_intervals_and_from_a_file(monkeypatch, tmp_path):
    assert "approximation" not in CASES["gaps"]().standard_errors().attrs
    count_as_large(monkeypatch)
    CASES["gaps"]().save(tmp_path / "fit.nc")
    loaded = ppls.load(tmp_path / "fit.nc")
    for result in (loaded.standard_errors(), loaded.confint()):
        assert "are approximate" in result.attrs["approximation"]
