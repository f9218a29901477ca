"""The simulation study against the same sums done by hand, and its promises about reruns."""

import importlib.util
import json
from dataclasses import replace
from itertools import combinations, permutations
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import ppls_nb as ppls
from ppls_nb.model.simulation import draw
from ppls_nb.study import scenarios
from ppls_nb.study import simulation_study as module
from ppls_nb.study.scenarios import Scenario, measures, spread

BENCHMARKS = Path(__file__).parents[2] / "benchmarks"
SMALL = dict(n=30, p=(8, 40), noise=0.5, distribution=("normal", "t2"), se_n=30, replicates=6)
TINY = dict(n=(200, 300), p=6, noise=0.1, distribution="t2", se_n=(), replicates=3, n_jobs=1)
CELL = dict(n=30, p=8, noise=0.5, distribution="normal", link="linked")


@pytest.fixture(scope="module")
def small():
    return ppls.simulation_study(**SMALL, n_jobs=1)


@pytest.fixture(scope="module")
def data_sets():
    cell = Scenario(**CELL)
    return [draw(cell.truth(), cell.n, cell.stream(0, i))[:2] for i in range(6)]


def by_brute_force(loadings, truth):
    orders = [list(order) for order in permutations(range(3))]
    order = max(orders, key=lambda order: abs((loadings[:, order] * truth).sum(axis=0)).sum())
    return loadings[:, order] * np.sign((loadings[:, order] * truth).sum(axis=0)), order


@pytest.mark.slow
@pytest.mark.parametrize("estimator", ["ppls", "pls", "ppca", "pcca"])
@pytest.mark.parametrize(("table", "name"), [("x", "W"), ("y", "C")])
@pytest.mark.filterwarnings("ignore::ppls_nb.IdentifiabilityWarning")
def test_loadings_are_those_of_the_public_functions(small, data_sets, estimator, table, name):
    method = getattr(ppls.rivals, estimator, lambda *given: ppls.fit(*given).params)
    truth = ppls.paper_params(8, 8, 0.5)[name].values
    fits, orders = zip(*(by_brute_force(method(x, y, 3)[name].values, truth) for x, y in data_sets))
    cell = small.sel(**CELL, estimator=estimator, table=table, feature=slice(7))
    squares = ((np.array(fits) - truth) ** 2).sum(axis=1)
    expected = [
        (cell[f"{name}_true"], truth),
        (cell[f"{name}_bias"], np.mean(fits, axis=0) - truth),
        (cell[f"{name}_sd"], np.std(fits, axis=0, ddof=1)),
        (cell.error.sel(measure="mse"), squares.mean(axis=0)),
        (cell.error_mcse.sel(measure="mse"), squares.std(axis=0, ddof=1) / np.sqrt(6)),
        (cell.ordered, np.mean([order == [0, 1, 2] for order in orders])),
    ]
    for ours, theirs in expected:
        np.testing.assert_allclose(ours, theirs, atol=1e-6)


@pytest.mark.filterwarnings("ignore::ppls_nb.PPLSWarning")
def test_parameters_and_standard_errors_follow_the_alignment(small, data_sets):
    truth, rows = ppls.paper_params(8, 8, 0.5), []
    fits = [ppls.fit(x, y, 3) for x, y in data_sets]
    orders = [by_brute_force(fit.params.W.values, truth.W.values)[1] for fit in fits]
    assert any(order != [0, 1, 2] for order in orders)
    for params in [truth, *(fit.params.isel(component=o) for fit, o in zip(fits, orders))]:
        noise = np.sqrt([params.var_e, params.var_f, params.var_h])
        rows.append(np.concatenate([params.b, params.var_t, noise]))
    cell = small.sel(**CELL, se_n=30, data_set=0)
    np.testing.assert_allclose(cell.parameter_true, rows[0])
    np.testing.assert_allclose(cell.parameter_bias, np.mean(rows[1:], axis=0) - rows[0])
    np.testing.assert_allclose(cell.parameter_sd, np.std(rows[1:], axis=0, ddof=1))
    np.testing.assert_allclose(cell.W_se_simulated, cell.W_sd.sel(estimator="ppls")[:8])
    for method in ("fisher", "sandwich"):
        expected = fits[0].standard_errors(method, corrected=False).W[:, orders[0]]
        np.testing.assert_allclose(cell.W_se.sel(se_method=method), expected)


def test_measures_against_their_definitions():
    rng = np.random.default_rng(0)
    truth, estimates = np.linalg.qr(rng.normal(size=(7, 3)))[0], rng.normal(size=(5, 7, 3))
    mse, bias, variance, outside = measures(estimates, truth).mean(axis=0)
    products = [(a * b).sum(axis=0) for a, b in combinations(estimates - truth, 2)]
    np.testing.assert_allclose(bias, np.mean(products, axis=0))
    np.testing.assert_allclose(variance, estimates.var(axis=0, ddof=1).sum(axis=0))
    np.testing.assert_allclose(mse, bias + variance)
    np.testing.assert_allclose(
        outside, np.mean([np.linalg.lstsq(e, truth)[1] for e in estimates], 0)
    )


def test_the_error_of_a_deviation_is_its_scatter():
    sd, error = spread(np.random.default_rng(0).exponential(size=(1000, 2000)))
    assert error.mean() == pytest.approx(sd.std(), rel=0.08)


def test_nan_means_not_run(small):
    ran = small.replicates == 6
    assert int(ran.sum()) == 2 * 4 + 2 * 3 + 2 * 2  # normal with and without PCCA; t2
    assert not ran.sel(p=40, estimator="pcca").any()
    assert (small.error.notnull() == ran).all()
    assert (small.W_bias.notnull() == (ran & (small.feature < small.p))).all()
    null = small.parameter_true.sel({**CELL, "link": "null"})
    assert list(null[:3]) == [0, 0, 0]


def test_a_scenario_depends_on_the_seed_and_not_on_its_company(small):
    alone = [ppls.simulation_study(**CELL, se_n=(), replicates=6, n_jobs=1, seed=s) for s in (0, 1)]
    assert "se_n" not in alone[0].dims
    xr.testing.assert_equal(alone[0].error.sel(CELL), small.error.sel(CELL))
    assert (alone[1].error.sel(CELL) != small.error.sel(CELL)).all()


@pytest.mark.many_fits
def test_workers_and_batches_change_nothing(small, monkeypatch):
    xr.testing.assert_identical(ppls.simulation_study(**SMALL, n_jobs=2), small)
    whole = ppls.simulation_study(**TINY)
    monkeypatch.setattr(module, "BATCH", 2)
    xr.testing.assert_identical(ppls.simulation_study(**TINY), whole)


@pytest.mark.slow
def test_an_interrupted_study_goes_on_to_the_same_result(tmp_path, monkeypatch):
    path, calls, whole = tmp_path / "study.nc", [], ppls.simulation_study(**TINY)

    def interrupted_once(scenario, *rest):
        calls.append(scenario.n)
        if len(calls) == 5:
            raise KeyboardInterrupt
        return scenarios.replicate(scenario, *rest)

    monkeypatch.setattr(module, "replicate", interrupted_once)
    with pytest.raises(KeyboardInterrupt):
        ppls.simulation_study(**TINY, checkpoint=path)
    xr.testing.assert_identical(ppls.simulation_study(**TINY, checkpoint=path), whole)
    assert calls == [200] * 3 + [300] * 5
    before = path.read_bytes()
    with pytest.raises(ValueError, match="other settings: replicates=3 there, 4 here"):
        ppls.simulation_study(**{**TINY, "replicates": 4}, checkpoint=path)

    def disk_full(descriptor):
        raise OSError("no space left")

    monkeypatch.setattr("os.fsync", disk_full)
    with pytest.raises(OSError, match="no space"):
        module.write_checkpoint(whole.isel(n=0), path)
    assert list(tmp_path.iterdir()) == [path] and path.read_bytes() == before


def test_other_files_are_not_overwritten(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    xr.Dataset({"a": 1}).to_netcdf(tmp_path / "other.nc", engine="h5netcdf")
    for path in list(tmp_path.iterdir()):
        before = path.read_bytes()
        with pytest.raises(ValueError, match="is not a checkpoint"):
            ppls.simulation_study(**TINY, checkpoint=path)
        assert path.read_bytes() == before


def test_fits_that_stop_short_are_reported(monkeypatch):
    monkeypatch.setattr(scenarios, "OPTIONS", replace(scenarios.OPTIONS, max_iter=0))
    with pytest.warns(ppls.ConvergenceWarning, match="6 PPLS fit"):
        ppls.simulation_study(**TINY)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n": 5}, "n must be at least 10"),
        ({"n": np.array([50, 50])}, "n must be one value, or several that differ"),
        ({"p": ()}, "p must be one value"),
        ({"p": 20.5}, "p must be a whole number"),
        ({"noise": (0.1, 50)}, "noise must lie"),
        ({"distribution": "t"}, "distribution must be one of"),
        ({"link": "null"}, "normal data only"),
        ({"replicates": 1}, "replicates must be at least 2"),
        ({"n_jobs": 0}, "n_jobs must be"),
        ({"checkpoint": True}, "checkpoint must be"),
        ({"checkpoint": "no/such/folder/study.nc"}, "not a folder"),
    ],
)
def test_bad_options_of_the_study_are_refused(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        ppls.simulation_study(**{**TINY, **options})


def test_the_compact_file_keeps_what_it_promises(small, tmp_path):
    spec = importlib.util.spec_from_file_location("benchmark", BENCHMARKS / "study.py")
    spec.loader.exec_module(benchmark := importlib.util.module_from_spec(spec))
    benchmark.write_compact(small, tmp_path / "compact.nc")
    stored = xr.load_dataset(tmp_path / "compact.nc")
    xr.testing.assert_allclose(stored, small, rtol=0.004, atol=1e-30)
    assert json.loads(stored.attrs["design"])["p"] == [8, 40]


def test_the_committed_summary_is_complete_and_comes_from_this_code():
    path = BENCHMARKS / "study.nc"
    stored = xr.load_dataset(path)
    assert path.stat().st_size < 2_000_000 and "benchmarks/study.py" in stored.attrs["command"]
    assert int((stored.replicates.sel(estimator="ppls") == 1000).sum()) == 40
    cell = dict(n=50, p=20, noise=0.5, distribution="normal", link="linked", se_n=50)
    again = ppls.simulation_study(**cell, replicates=2, n_jobs=1)
    first = dict(cell, data_set=0, se_method=["fisher", "sandwich"])
    xr.testing.assert_allclose(again.sel(first).W_se, stored.sel(first).W_se, rtol=0.005)


def test_a_damaged_checkpoint_is_refused(tmp_path):
    options = {"n": 20, "p": 5, "noise": 0.1, "distribution": "normal", "link": "linked"}
    options |= {"se_n": (), "replicates": 2, "n_jobs": 1, "checkpoint": tmp_path / "study.nc"}
    ppls.simulation_study(**options)
    sound = options["checkpoint"].read_bytes()
    at = sound.index(b"GCOL") + 16
    options["checkpoint"].write_bytes(sound[:at] + bytes(512) + sound[at + 512 :])
    with pytest.raises(ValueError, match="damaged"):
        ppls.simulation_study(**options)
