"""Dask-backed tables: the same answers as in memory, at a counted cost."""

import _thread
import subprocess
import sys
import time
import tracemalloc
import warnings

import numpy as np
import pytest
import xarray as xr
from dense import flat, loglik_of, tables, with_specific

import ppls_nb as ppls
from ppls_nb.support import progress

dask = pytest.importorskip("dask")
da = pytest.importorskip("dask.array")
pytestmark = pytest.mark.filterwarnings("ignore::ppls_nb.IdentifiabilityWarning")

# By route: the shape, and the chunks of x and of y. With 40 kB, matrices have at most 70 rows.
ROUTES = {
    "tall": ((900, 12, 9), (250, 5), (170, -1)),
    "wide": ((40, 300, 170), (25, 90), (-1, 100)),
    "mixed": ((40, 300, 9), (-1, 90), (15, 4)),
    "large": ((150, 100, 80), (50, -1), (50, -1)),
    "tiles": ((150, 180, 80), (80, 60), (-1, 40)),
}


@pytest.fixture(autouse=True)
def small_budget():
    with dask.config.set({"array.chunk-size": "40kB", "scheduler": "synchronous"}):
        yield


class Store:
    """An array that records the size of every read."""

    def __init__(self, values, on_read=None):
        self.values, self.reads, self.on_read = values, [], on_read
        self.shape, self.dtype, self.ndim = values.shape, values.dtype, values.ndim

    def __getitem__(self, index):
        self.reads.append(self.values[index].size)
        if self.on_read:
            self.on_read(len(self.reads))
        return self.values[index].copy()

    def chunked(self, chunks):
        return da.from_array(self, chunks, name=False, meta=self.values[:0, :0])

    @property
    def passes(self):
        return sum(self.reads) / self.values.size


def labelled(values, name):
    n, p = values.shape
    coords = {"id": [f"s{i}" for i in range(n)], name: [f"{name}{j}" for j in range(p)]}
    return xr.DataArray(values, coords, dims=("id", name))


def case(route):
    shape, *chunks = ROUTES[route]
    x, y = map(labelled, tables(*shape), ("gene", "lipid"))
    return x, y, *(z.chunk(dict(zip(z.dims, c))) for z, c in zip((x, y), chunks))


def assert_same(ours, theirs, atol=1e-6):
    assert ours.converged and ours.n_samples == theirs.n_samples
    assert ours.loglik == pytest.approx(theirs.loglik, abs=1e-5)
    xr.testing.assert_allclose(ours.params, theirs.params, rtol=10 * atol, atol=atol)
    xr.testing.assert_allclose(ours.scaling, theirs.scaling, rtol=1e-10)


def assert_same_errors(ours, theirs):
    xr.testing.assert_allclose(ours.standard_errors(), theirs.standard_errors(), rtol=3e-3, atol=0)


@pytest.mark.parametrize("route", ROUTES)
def test_fit_equals_the_fit_in_memory_and_the_dense_likelihood(route):
    x, y, *lazy = case(route)
    ours, theirs = ppls.fit(*lazy, 2), ppls.fit(x, y, 2)
    assert_same(ours, theirs)
    assert ours.loglik == pytest.approx(loglik_of(ours, x, y))
    xr.testing.assert_allclose(ours.scores(), theirs.scores(), atol=1e-5)
    xr.testing.assert_allclose(*(f.standard_errors("fisher") for f in (ours, theirs)), atol=1e-6)
    if route in ("tall", "wide", "mixed"):
        assert_same_errors(ours, theirs)


@pytest.mark.parametrize("route", ROUTES)
def test_scale_weights_constant_columns_offsets_and_transposed_stores(route):
    x, y, *lazy = case(route)
    weights = np.random.default_rng(0).integers(0, 4, len(x)).astype(float)
    x, y = x * np.linspace(1, 50, x.shape[1]) + 1e10, y.astype("float32")
    x[weights > 0, 3], y[:, 0] = 0.1, 7
    lazy = x.chunk(lazy[0].chunksizes).T, y.chunk(lazy[1].chunksizes)
    with pytest.warns(ppls.DataWarning, match="constant") as caught:
        ours = ppls.fit(*lazy, 2, scale=True, weights=da.from_array(weights, 30))
        theirs = ppls.fit(x, y, 2, scale=True, weights=weights)
    assert sum("'gene3'" in str(w.message) or "'lipid0'" in str(w.message) for w in caught) == 4
    assert_same(ours, theirs)
    if route in ("tall", "wide", "mixed"):
        assert_same_errors(ours, theirs)


@pytest.mark.filterwarnings("ignore:As they are stored")
@pytest.mark.parametrize("route", ["tall", "wide", "large"])
@pytest.mark.parametrize("in_memory", ["x", "y", "neither"])
def test_rows_are_paired_by_id(route, in_memory):
    x, y, lazy_x, lazy_y = case(route)
    x, y = x[3:], y[np.random.default_rng(0).permutation(len(y))[:-2]]
    lazy_x = x.to_pandas() if in_memory == "x" else x.chunk(id=lazy_x.chunks[0][0], gene=100)
    lazy_y = y.to_pandas() if in_memory == "y" else y.chunk(lazy_y.data.chunksize[0])
    with pytest.warns(ppls.DataWarning, match="one table only"):
        ours, theirs = ppls.fit(lazy_x, lazy_y, 2), ppls.fit(x, y, 2)
    assert_same(ours, theirs, atol=1e-5)
    xr.testing.assert_allclose(ours.scores(), theirs.scores(), atol=1e-4)
    xr.testing.assert_allclose(theirs.scores(lazy_x, lazy_y), theirs.scores(x, y))  # outer join


@pytest.mark.parametrize(
    "route, noise",
    [("tall", "shared"), ("tall", "per_feature"), ("wide", "shared"), ("large", "shared")],
)
def test_po2pls_on_chunks_equals_that_in_memory(route, noise):
    (n, p, q), *chunks = ROUTES[route]
    data = ppls.simulate(with_specific(p, q), n, seed=0)
    x, y = data.x.values, data.y.values
    options = {"noise": noise, "scale": route != "large", "starts": 3}
    ours = ppls.fit_po2pls(*map(da.from_array, (x, y), chunks), 2, 1, 1, **options)
    theirs = ppls.fit_po2pls(x, y, 2, 1, 1, **options)
    assert_same(ours, theirs, atol=1e-4)
    assert ours.loglik == pytest.approx(loglik_of(ours, x, y))
    xr.testing.assert_allclose(ours.scores(), theirs.scores(), atol=1e-3)
    if route != "large":
        assert_same_errors(ours, theirs)


def test_em_on_tall_chunks():
    x, y, *lazy = case("tall")
    assert_same(ppls.fit(*lazy, 1, method="em"), ppls.fit(x, y, 1, method="em"))


@pytest.mark.parametrize(
    "route, scale, fitting, sandwich",
    [("tall", True, 1, 2), ("wide", False, 2, 3), ("wide", True, 2, 4)],
)
def test_each_route_takes_its_stated_number_of_passes(route, scale, fitting, sandwich):
    shape, *chunks = ROUTES[route]
    stores = [Store(z) for z in tables(*shape)]
    x, y = map(Store.chunked, stores, chunks)
    fit = ppls.fit(x, y, 2, scale=scale)
    steps = [(lambda: None, fitting), (lambda: fit.standard_errors("fisher"), 0)]
    for step, passes in [*steps, (fit.confint, sandwich), (fit.confint, 0), (fit.scores, 1)]:
        step()
        for store, lazy in zip(stores, (x, y)):
            assert store.passes == passes and max(store.reads, default=0) <= np.prod(lazy.chunksize)
            store.reads.clear()


@pytest.mark.slow
@pytest.mark.parametrize(
    "shape, chunks",
    [
        ((40_000, 30, 20), (1000, -1)),
        ((50, 30_000, 10_000), (-1, 800)),
        ((1500, 1500, 900), (500, 400)),
    ],
)
def test_no_table_is_ever_held(shape, chunks):
    stores = [Store(z) for z in tables(*shape, r=1)]
    x, y = (store.chunked(chunks) for store in stores)
    with dask.config.set({"array.chunk-size": "500kB"}):
        tracemalloc.start()
        ppls.fit(x, y, 1, tol=1e-4)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert peak < (x.nbytes + y.nbytes) / 2 and stores[0].passes < 20


def test_a_layout_against_the_grain_warns_and_gives_the_same_fit():
    x, y = tables(900, 12, 9)
    with pytest.warns(ppls.DataWarning, match="stored chunked by samples"):
        ours = ppls.fit(da.from_array(x, (-1, 3)), y, 2)
    assert_same(ours, ppls.fit(x, y, 2))


def test_predict_is_lazy_and_takes_gaps_and_features_in_any_order():
    x, y, *_ = case("tall")
    fit = ppls.fit(x, y, 2, scale=True)
    new = x[:, ::-1].where(np.random.default_rng(0).random(x.shape) > 0.1)
    store = Store(new.values)
    lazy = new.copy(data=store.chunked((300, 5)))
    predicted = fit.predict(lazy, 0.8)
    assert not store.reads and predicted.estimate.chunks[0] == (
        185,
        185,
        185,
        185,
        160,
    )  # 40 kB at most
    predicted.isel(sample=slice(10)).compute()
    assert store.passes == pytest.approx(1 / 3)
    xr.testing.assert_allclose(predicted.compute(), fit.predict(new, 0.8))
    assert store.passes == pytest.approx(4 / 3)
    xr.testing.assert_allclose(
        fit.predict(lazy.T, calibrate=True), fit.predict(new, calibrate=True)
    )
    xr.testing.assert_allclose(fit.predict(lazy[4]), fit.predict(new[4]))
    xr.testing.assert_allclose(fit.scores(lazy), fit.scores(new))


def test_predictions_stream_into_zarr(tmp_path):
    x, y, lazy, _ = case("wide")
    fit = ppls.fit(x, y, 2)
    with warnings.catch_warnings(action="ignore"):  # Zarr's, about its format for text
        fit.predict(lazy).to_zarr(tmp_path / "y.zarr")
    xr.testing.assert_allclose(xr.open_zarr(tmp_path / "y.zarr").compute(), fit.predict(x))


def test_a_chunked_fit_saves_with_the_errors_that_can_be_streamed(tmp_path):
    fit = ppls.fit(*case("tall")[2:], 2)
    fit.save(tmp_path / "tall.nc")
    xr.testing.assert_allclose(ppls.load(tmp_path / "tall.nc").confint(), fit.confint())
    fit = ppls.fit(*case("large")[2:], 2)
    with pytest.warns(ppls.PPLSWarning, match="method='fisher'"):
        fit.save(tmp_path / "large.nc")
    assert np.array_equal(flat(ppls.load(tmp_path / "large.nc").params), flat(fit.params))


def test_what_is_not_supported_says_so_without_reading(tmp_path):
    store, y = Store(tables(900, 12, 9)[0]), tables(900, 12, 9)[1]
    x = store.chunked((300, -1))
    fit = ppls.fit(x, y, 2)
    store.reads.clear()
    for call in [
        lambda: ppls.select_r(x, y, 3),
        lambda: ppls.association_test(x, y, 2),
        lambda: ppls.loglik(fit.params, x, y),
        lambda: ppls.PPLS().fit(x, y),
        lambda: ppls.PPLS().fit(y, y**3).predict(x),
        lambda: ppls.explore.components(x, y),
        lambda: ppls.plot.correlations(fit),
        lambda: fit.impute(x),
        fit.impute,
        fit.diagnose,
        lambda: fit.standard_errors("bootstrap"),
        lambda: fit.predict(x, calibrate=True),
        lambda: fit.save(tmp_path / "fit.nc", include_data=True),
        lambda: ppls.fit(x, np.where(y > 4, np.nan, y), 2),
        lambda: ppls.fit(labelled(x, "a")[1:], labelled(y, "b"), 2, join="outer"),
    ]:
        with pytest.raises((TypeError, ValueError), match=r"chunked.*\.compute\(\)"):
            call()
    assert not store.reads


@pytest.mark.parametrize("route", ["tall", "wide", "tiles"])
def test_bad_cells_and_ranks(route):
    x, y, lazy_x, lazy_y = case(route)
    for value, words in [(np.nan, "a missing cell"), (np.inf, "an infinite value")]:
        bad = y.copy()
        bad[33, 7] = value
        with pytest.raises(ValueError, match=f"y .* {words} at sample 33 and feature 7"):
            ppls.fit(lazy_x, bad.chunk(lazy_y.chunksizes), 2)
    thin = x.copy(data=x.values[:, :2] @ np.random.default_rng(0).normal(size=(2, x.shape[1])))
    for table, r in [(lazy_x, 500), (thin.chunk(lazy_x.chunksizes), 2)]:
        with pytest.raises(ValueError, match="cannot be fitted"):
            ppls.fit(table, lazy_y, r)
    with pytest.raises(ValueError, match="Every column of x is constant"):
        ppls.fit(0 * lazy_x, lazy_y, 1)


def test_a_dask_array_that_cannot_be_fitted_is_refused():
    x, y = (da.from_array(z, 300) for z in tables(900, 12, 9))
    for table, words in [
        (x[x[:, 0] > 0], "compute_chunk_sizes"),
        (x.astype(complex), "real numbers"),
        (x[:, :, None], "two dimensions"),
        (x[:0], "empty"),
        (da.ma.masked_greater(x, 4), "missing cell"),
    ]:
        with pytest.raises(ValueError, match=words):
            ppls.fit(table, y, 2)
    with pytest.raises(ValueError, match="needs tall tables"):
        ppls.fit_po2pls(*case("wide")[2:], 1, 1, 1, noise="per_feature")
    with pytest.raises(ValueError, match="method='auto'"):
        ppls.fit(*case("large")[2:], 1, method="em")


def test_whole_numbers_and_empty_chunks():
    x, y = ((10 * z).astype("int16") for z in tables(900, 12, 9))
    assert_same(ppls.fit(da.from_array(x, ((400, 0, 499, 1), (0, 12))), y, 2), ppls.fit(x, y, 2))


def test_errors_are_refused_once_the_store_has_changed():
    x, y = tables(900, 12, 9)
    fit = ppls.fit(Store(x).chunked((300, -1)), y, 2)
    x[0, 0] += 1
    with pytest.raises(ValueError, match="x have changed"):
        fit.confint()


def test_a_long_pass_shows_a_bar(monkeypatch, capsys):
    monkeypatch.delenv("TQDM_DISABLE", raising=False)
    lazy = case("tall")[2:]
    monkeypatch.setattr(progress, "PATIENCE", 0)
    ppls.fit(*lazy, 2)
    assert "covariance" in capsys.readouterr().err


def test_an_interrupt_stops_the_reading():
    x, y = tables(900, 12, 9)
    store = Store(x, lambda reads: reads == 3 and _thread.interrupt_main())
    with dask.config.set(scheduler="threads", num_workers=2), pytest.raises(KeyboardInterrupt):
        ppls.fit(store.chunked((25, -1)), y, 2)
    assert len(store.reads) < 12 and not dask.callbacks.Callback.active


@pytest.mark.slow
def test_fitting_in_memory_does_not_import_dask():
    code = (
        "import sys, numpy, ppls_nb; x, y = numpy.random.default_rng(0).random((2, 30, 4));"
        "ppls_nb.fit(x, y, 1); assert 'dask' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.fixture(scope="module")
def cluster():
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    options["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as workers,
        distributed.Client(workers, set_as_default=False) as client,
    ):
        yield client


@pytest.mark.slow
@pytest.mark.parametrize("route, kind", [("tall", "zarr"), ("wide", "nc"), ("large", "zarr")])
def test_stores_on_a_cluster(cluster, tmp_path, route, kind):
    x, y, *lazy = case(route)
    data, path = xr.Dataset(dict(zip("xy", lazy))), tmp_path / f"data.{kind}"
    with warnings.catch_warnings(action="ignore"):  # Zarr's, about its format for text
        data.to_zarr(path) if kind == "zarr" else data.compute().to_netcdf(path, engine="h5netcdf")
    theirs = ppls.fit(x, y, 2, scale=True)
    with (
        dask.config.set(scheduler=cluster),
        xr.open_dataset(path, chunks={} if kind == "zarr" else 100) as stored,
    ):
        ours = ppls.fit(stored.x, stored.y, 2, scale=True)
        assert_same(ours, theirs)
        xr.testing.assert_allclose(ours.scores(), theirs.scores(), atol=1e-5)
        xr.testing.assert_allclose(ours.predict(stored.x).compute(), theirs.predict(x), atol=1e-5)
        if route != "large":
            assert_same_errors(ours, theirs)
    assert "chunk_evidence" in cluster.cluster.scheduler.task_prefixes  # it did run there


@pytest.mark.slow
def test_a_cluster_is_left_empty_after_an_error_or_an_interrupt(cluster, monkeypatch):
    def interrupted(items, *_):
        yield next(iter(items))
        raise KeyboardInterrupt

    def assert_empty():
        deadline = time.monotonic() + 20
        while cluster.cluster.scheduler.tasks and time.monotonic() < deadline:
            time.sleep(0.02)
        assert not cluster.cluster.scheduler.tasks

    x, y = (da.from_array(z, 50) for z in tables(900, 12, 9))
    with dask.config.set(scheduler=cluster):
        with pytest.raises(ValueError, match="missing cell"):
            ppls.fit(da.where(x > 5, np.nan, x), y, 2)
        assert_empty()
        monkeypatch.setattr("ppls_nb.chunked.chunks.progress", interrupted)
        with pytest.raises(KeyboardInterrupt):
            ppls.fit(x, y, 2)
        assert_empty()
