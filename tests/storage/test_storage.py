import os
from concurrent.futures import ProcessPoolExecutor
from datetime import date, time
from decimal import Decimal
from fractions import Fraction
from multiprocessing import get_context
from pathlib import Path
from uuid import UUID

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import ppls_nb as ppls

pytestmark = pytest.mark.filterwarnings("ignore::ppls_nb.IdentifiabilityWarning")

DATA, N = Path(__file__).parents[1] / "data", 40


def frames():
    data = ppls.simulate(ppls.paper_params(6, 5, r=2), N)
    ids = [f"person{i}" for i in range(N)]
    return [pd.DataFrame(data[k].values + 3, ids).add_prefix(k) for k in "xy"]


def gappy():
    x, y = frames()
    x.iloc[::5, 1], y.iloc[3] = np.nan, np.nan
    return x, y


WEIGHTS = np.linspace(1, 3, N)
CASES = {
    "plain": lambda: ppls.fit(*frames(), 2),
    "em": lambda: ppls.fit(*frames(), 2, method="em", max_iter=3, seed=2**70),
    "float32 arrays": lambda: ppls.fit(*(z.to_numpy("float32") for z in frames()), 2),
    "weights": lambda: ppls.fit(*frames(), 2, scale=True, weights=WEIGHTS),
    "gaps": lambda: ppls.fit(*gappy(), 2, starts=1),
    "po2pls": lambda: ppls.fit_po2pls(*frames(), 1, 1, 2, starts=2),
    "po2pls 0 0": lambda: ppls.fit_po2pls(*frames(), 2, 0, 0, starts=2),
    "per feature": lambda: ppls.fit_po2pls(*gappy(), 1, 0, 1, noise="per_feature", starts=2),
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "fit β.nc"


@pytest.fixture(scope="module")
def fit():
    return CASES["plain"]()


def reloaded(fit, path, **options):
    fit.save(path, **options)
    return ppls.load(path)


def assert_close(a, b):
    xr.testing.assert_allclose(a, b, rtol=1e-7)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*Not converged")  # the EM case is meant to stop short
@pytest.mark.parametrize("case", CASES)
def test_a_loaded_fit_gives_the_results_of_the_saved_one(case, path):
    fit = CASES[case]()
    x, y = (z.values for z in frames())
    whole = reloaded(fit, path, include_data=True)
    bare = reloaded(reloaded(whole, path), path)  # a loaded fit can be saved again
    for loaded in (whole, bare):
        for name in ("params", "scaling", "history"):
            xr.testing.assert_identical(getattr(loaded, name), getattr(fit, name))
        assert repr(loaded) == repr(fit) and loaded._state.options == fit._state.options
        xr.testing.assert_identical(loaded.confint(), fit.confint())
        assert_close(loaded.predict(x), fit.predict(x))
        assert_close(loaded.scores(x, y), fit.scores(x, y))
    assert_close(whole.impute(), fit.impute())
    whole._state.errors.clear()
    assert_close(whole.standard_errors(), fit.standard_errors())


def test_fisher_and_bootstrap_errors_without_the_data(path):
    fit = CASES["weights"]()
    runs = [{"method": "bootstrap", "n_boot": 5, "seed": seed} for seed in (0, 1)]
    expected = [fit.standard_errors(**run) for run in runs]
    loaded = reloaded(fit, path)
    for run, errors in zip(runs, expected):
        xr.testing.assert_identical(loaded.standard_errors(**run), errors)
    assert_close(loaded.standard_errors("fisher"), fit.standard_errors("fisher"))


def test_by_default_nothing_is_about_a_person(fit, path):
    x, _ = frames()
    fit.predict(x, calibrate=True)  # leaves each sample's error in the fit
    loaded = reloaded(fit, path)
    plain = xr.load_dataset(path)
    assert N not in plain.sizes.values() and b"person" not in path.read_bytes()
    xr.testing.assert_equal(plain.W, fit.params.W)
    xr.testing.assert_equal(plain.C_se, fit.standard_errors(corrected=False).C)
    for needy in (
        loaded.scores,
        loaded.impute,
        lambda: loaded.predict(x, calibrate=True),
        lambda: loaded.standard_errors("bootstrap"),
        lambda: loaded.save(path, include_data=True),
    ):
        with pytest.raises(ValueError, match="needs the fitted data"):
            needy()
    with pytest.raises(TypeError, match="include_data"):
        fit.save(path, include_data="no")


def test_warnings_about_errors_wait_until_they_are_asked_for(path, recwarn):
    x, _ = frames()
    fit = ppls.fit(x, 2 * x, 1)
    recwarn.clear()
    loaded = reloaded(fit, path)
    assert not recwarn
    with pytest.warns(ppls.IdentifiabilityWarning, match="var_h is at its boundary"):
        assert loaded.standard_errors().var_h.isnull()


def test_estimates_are_saved_even_if_the_errors_fail(path, monkeypatch):
    def fail(*_):
        raise MemoryError

    monkeypatch.setattr("ppls_nb.results.standard_errors.sandwich", fail)
    fit = CASES["plain"]()
    with pytest.warns(ppls.PPLSWarning, match="no sandwich"):
        xr.testing.assert_identical(reloaded(fit, path).params, fit.params)


def test_a_chunked_fit_saves_without_its_data(fit, path):
    x, y = (xr.DataArray(z, dims=("sample", "feature")).chunk(sample=15) for z in frames())
    chunked = ppls.fit(x, y, 2)
    xr.testing.assert_allclose(reloaded(chunked, path).confint(), fit.confint(), atol=1e-4)
    with pytest.raises(ValueError, match="include_data=True .* chunked"):
        chunked.save(path, include_data=True)


NAMES = [
    ["TGF-β", "x" * 200, "a/b", "", " NA ", "007"],
    [10, 3, -1, 7, 2**40, 0],
    [0.1, 0.2, 1e-300, 4.0, 5.5, 6.0],
    [1, "1", 2.5, ("a", 1), "nul\0", "\udcff"],
    pd.date_range("2020-03-27", periods=6, tz="Europe/Amsterdam"),
]


@pytest.mark.parametrize("names", NAMES)
def test_feature_names_survive(names, path):
    x, y = frames()
    x.columns = pd.Index(names)
    fit = ppls.fit(x, y, 2)
    loaded = reloaded(fit, path)
    pd.testing.assert_index_equal(*(f.params.get_index("x_feature") for f in (loaded, fit)))
    assert_close(loaded.predict(x.iloc[:, ::-1]), fit.predict(x))
    assert xr.load_dataset(path).sizes["x_feature"] == 6


@pytest.mark.parametrize("form", [pd.DataFrame, np.asarray])
def test_dropped_columns_are_remembered(form, path):
    x, y = frames()
    x.insert(2, "flat", 1.0)
    with pytest.warns(ppls.DataWarning, match="constant"):
        fit = ppls.fit(form(x), form(y), 2)
    assert_close(reloaded(fit, path).predict(form(x)), fit.predict(form(x)))


def test_sample_labels_of_every_usual_type(path):
    odd = [
        None,
        np.nan,
        pd.NA,
        pd.NaT,
        True,
        b"\xff",
        date(2020, 1, 2),
        time(3, 4),
        Decimal("1.10"),
    ]
    odd += [UUID(int=5), pd.Period("2020Q1"), pd.Interval(0, 1.5), pd.Timedelta(5), 2**80]
    coords = {
        "sample": pd.date_range("2020-01-01", periods=N, freq="1001ns").values,
        "a/b β": np.resize(["u", "v"], N),
        "W": np.arange(N) % 2 == 0,
        "weights": np.arange(N, dtype="uint8"),
        "age": np.resize(np.array([1.5, np.nan], "float32"), N),
        "born": np.resize(np.array(["1970-05-06", "NaT"], "datetime64[ns]"), N),
        "never": np.full(N, "NaT", "datetime64[ns]"),
        "stay": np.resize(np.array([3600, "NaT"], "timedelta64[ns]"), N),
        "raw": np.resize([b"a", b"bc"], N),
        "odd": np.resize(np.array(odd, object), N),
    }
    x, y = (z.values for z in frames())
    x = xr.DataArray(x, {k: ("sample", a) for k, a in coords.items()}, ("sample", "feature"))
    fit = ppls.fit(x, y, 2)
    scores, expected = reloaded(fit, path, include_data=True).scores(), fit.scores()
    for name in coords:
        assert list(map(repr, scores[name].values.tolist())) == list(
            map(repr, expected[name].values.tolist())
        )
        assert scores[name].dtype == expected[name].dtype or name == "a/b β"
    np.testing.assert_array_equal(xr.load_dataset(path).x, x)


def test_labels_of_other_types_become_text_with_a_warning(path):
    x, y = frames()
    x.columns = [Fraction(k, 7) for k in range(1, 7)]
    with pytest.warns(ppls.DataWarning, match="6 label.* of x_feature were saved as text"):
        assert reloaded(ppls.fit(x, y, 2), path).params.x_feature[0] == "1/7"


@pytest.mark.parametrize("failure", [OSError("disk full"), KeyboardInterrupt()])
@pytest.mark.parametrize("step", ["fsync", "replace"])
def test_a_failed_save_leaves_the_old_file(fit, path, monkeypatch, step, failure):
    def fail(*_):
        raise failure

    path.write_bytes(b"old")
    monkeypatch.setattr(os, step, fail)
    with pytest.raises(type(failure)):
        fit.save(path)
    assert path.read_bytes() == b"old" and list(path.parent.iterdir()) == [path]


@pytest.mark.skipif(os.name != "posix", reason="modes and links")
def test_saving_keeps_a_files_permissions_and_links(fit, path):
    (usual := path.with_name("usual")).touch()
    fit.save(path)
    assert path.stat().st_mode == usual.stat().st_mode
    path.chmod(0o600)
    (link := path.with_name("link")).symlink_to(path)
    fit.save(link, include_data=True)
    assert link.is_symlink() and path.stat().st_mode & 0o777 == 0o600
    assert "sample" in xr.load_dataset(path).dims


def test_a_path_that_is_no_file_is_refused(fit, path):
    for action in (fit.save, ppls.load):
        with pytest.raises(FileNotFoundError, match="absent"):
            action(path.parent / "absent" / "fit.nc")
        with pytest.raises(ValueError, match="is a folder"):
            action(path.parent)
        with pytest.raises(TypeError, match="path must be"):
            action(None)


def edited(path, change):
    change(xr.load_dataset(path)).to_netcdf(path, engine="h5netcdf")


def flip_a_loading(path):
    content, W = bytearray(path.read_bytes()), ppls.load(path).params.W.values
    content[content.index(W[0, 0].tobytes())] ^= 1
    path.write_bytes(content)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda p: p.write_bytes(b""), "not a saved fit: it is empty"),
        (lambda p: p.write_text("id,a\n1,2\n"), "not a saved fit"),
        (lambda p: h5py.File(p, "w").close(), "not a saved fit"),
        (lambda p: edited(p, lambda d: d.drop_attrs()), "not a saved fit"),
        (lambda p: edited(p, lambda d: d.assign_attrs(format_version=4)), "version 4, newer"),
        (lambda p: edited(p, lambda d: d.drop_vars("C")), "damaged.*lacks C"),
        (lambda p: edited(p, lambda d: d.assign(x_mean=d.x_mean * np.nan)), "damaged.*finite"),
        (lambda p: p.write_bytes(p.read_bytes()[:5]), "truncated"),
        (lambda p: p.write_bytes(p.read_bytes()[:9000]), "truncated"),
        (lambda p: p.write_bytes(p.read_bytes()[:-1]), "truncated"),
        (flip_a_loading, "damaged"),
    ],
)
@pytest.mark.filterwarnings("error")
def test_a_damaged_file_is_refused_and_left_closed(fit, path, spoil, message):
    before = h5py.h5f.get_obj_count(types=h5py.h5f.OBJ_FILE)
    reloaded(fit, path)
    spoil(path)
    with pytest.raises(ValueError, match=f"fit β.nc.* {message}"):
        ppls.load(path)
    assert h5py.h5f.get_obj_count(types=h5py.h5f.OBJ_FILE) <= before


def test_a_file_rewritten_by_xarray_with_additions_loads(fit, path):
    fit.save(path)
    edited(path, lambda d: d.transpose().assign(extra=d.b * 2).assign_attrs(cohort="A"))
    xr.testing.assert_identical(ppls.load(path).confint(), fit.confint())


@pytest.mark.slow
def test_a_fit_passes_between_processes(fit):
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        made_there = pool.submit(ppls.fit, *frames(), 2).result()
        assert_close(pool.submit(ppls.Fit.scores, fit).result(), made_there.scores())


# The two files were written once, from the calls below. Never write them again: they stand for
# the files that users already have.
FIXTURES = {
    "format1_ppls.nc": lambda: ppls.fit(*frames(), 2),
    "format1_po2pls.nc": lambda: ppls.fit_po2pls(*dated(), 1, 1, 1, scale=True, weights=WEIGHTS),
}


def dated():
    x, y = gappy()
    visits = ("sample", pd.date_range("2020-01-01", periods=N).values)
    return xr.DataArray(x, dims=("sample", "feature")).assign_coords(visit=visits), y


@pytest.mark.parametrize("name", FIXTURES)
def test_format_1_stays_readable(name):
    old, new = ppls.load(DATA / name), FIXTURES[name]()
    assert old.loglik == pytest.approx(new.loglik, abs=1e-3) and old.converged
    x, _ = frames()
    xr.testing.assert_allclose(old.predict(x), new.predict(x), atol=1e-3)
    xr.testing.assert_allclose(old.params, new.params, atol=1e-3)
    xr.testing.assert_equal(
        old.standard_errors(corrected=False).W, xr.load_dataset(DATA / name).W_se
    )
    if "po2pls" in name:
        xr.testing.assert_allclose(old.scores(), new.scores(), atol=1e-3)
        np.testing.assert_array_equal(old._state.tables.weights, WEIGHTS)
        stored = xr.load_dataset(DATA / name).b_se_boot1  # ten replicates, run before saving
        errors = old.standard_errors("bootstrap", n_boot=10, corrected=False)
        xr.testing.assert_equal(errors.b, stored)


def test_damage_anywhere_is_found_before_hdf5_parses_the_file(tmp_path, monkeypatch):
    data = ppls.datasets.igg_glycans()
    ppls.fit(data.x, data.y, 2).save(path := tmp_path / "fit.nc")
    sound = path.read_bytes()
    monkeypatch.setattr(h5py.File, "__init__", lambda *_, **__: pytest.fail("HDF5 was reached"))
    for at in range(0, len(sound), 512):
        damaged = (sound[:at] + bytes(512) + sound[at + 512 :])[: len(sound)]
        for content in {damaged, sound[:at]} - {sound}:
            path.write_bytes(content)
            with pytest.raises(ValueError, match="damaged|not a saved fit"):
                ppls.load(path)
