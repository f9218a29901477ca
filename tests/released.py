"""The public interface and a spread of its results, as plain data.

To record a release, run this file with that release installed. It adds what is new to
data/released.json, and keeps the results that earlier releases gave.
"""

import inspect
import json
import warnings
from functools import cache
from pathlib import Path

import dask
import dask.array as da
import numpy as np
import xarray as xr

import ppls_nb as ppls

RECORD = Path(__file__).parent / "data" / "released.json"


def public_objects():
    found = {name: getattr(ppls, name) for name in ppls.__all__}
    for name in ("datasets", "explore", "plot", "rivals"):
        module = found.pop(name)
        found |= {f"{name}.{member}": getattr(module, member) for member in module.__all__}
    found |= {f"Fit.{k}": v for k, v in inspect.getmembers(ppls.Fit) if k[0] != "_"}
    methods = ("fit", "fit_transform", "transform", "inverse_transform", "predict", "score")
    return found | {f"PPLS.{k}": getattr(ppls.PPLS, k) for k in (*methods, "coef_", "intercept_")}


def arguments(thing):
    """The name, kind and default of each argument. Users construct no class but PPLS."""
    if not (inspect.isfunction(thing) or thing is ppls.PPLS):
        return []
    parameters = inspect.signature(thing).parameters.values()
    return [[p.name, p.kind.name, repr(p.default)] for p in parameters]


def tables(n, p, q, gaps=0.0):
    """Two joint components, and one of x's own."""
    rng = np.random.RandomState(n)  # noqa: NPY002  (its stream is frozen across NumPy versions)
    t, own = rng.normal(size=(n, 2)) * [2, 1.2], rng.normal(size=(n, 1))
    x = t @ rng.normal(size=(2, p)) + 0.5 * own @ rng.normal(size=(1, p))
    y = (t + 0.4 * rng.normal(size=(n, 2))) @ rng.normal(size=(2, q)) + 0.5 * rng.normal(
        size=(n, 1)
    )
    noisy = (z + 3 + 0.7 * rng.normal(size=z.shape) for z in (x, y))
    return [np.where(rng.random_sample(z.shape) < gaps, np.nan, z) for z in noisy]


def chunked(shape, chunks):
    return [da.from_array(z, chunks) for z in tables(*shape)]


def large(call):
    with dask.config.set({"array.chunk-size": "8KiB"}):
        return call(*chunked((90, 40, 30), (30, 20)))


TALL, WIDE, GAPPY = tables(150, 8, 6), tables(30, 70, 45), tables(80, 8, 6, gaps=0.15)
WEIGHTS = 1 + np.arange(150) % 3
KNOWN = {"age": 20.0 + np.arange(150) * 7 % 41, "batch": np.array(list("abc") * 50)}
# Where covariates tied, the releases let rounding choose the rows that a permutation test drops.
UNTIED = KNOWN | {"age": KNOWN["age"] + np.sin(np.arange(150) ** 2)}
FAMILIES = np.arange(150) // 3
SPOILT = [z + 9 * np.cos(np.arange(z.size)).reshape(z.shape) * np.eye(150, 1) for z in TALL]
FITS = {
    "log": lambda: ppls.fit(*(np.exp(z / 3) for z in TALL), 2, transform="log"),
    "rank": lambda: ppls.fit(*GAPPY, 2, transform=("rank", None)),
    "adjusted": lambda: ppls.fit(*TALL, 2, covariates=KNOWN, groups=FAMILIES),
    "robust": lambda: ppls.fit(*SPOILT, 2, robust=True),
    "analysed": lambda: ppls.analyse(*SPOILT),
    "tall": lambda: ppls.fit(*TALL, 2),
    "scaled and weighted": lambda: ppls.fit(*TALL, 2, scale=True, weights=WEIGHTS),
    "wide": lambda: ppls.fit(*WIDE, 2, scale=True),
    "gaps": lambda: ppls.fit(*GAPPY, 2, scale=True),
    "em": lambda: ppls.fit(*TALL, 1, method="em", max_iter=30),
    "em with gaps": lambda: ppls.fit(*GAPPY, 1, method="em", max_iter=30),
    "po2pls": lambda: ppls.fit_po2pls(*TALL, 2, 1, 1),
    "wide po2pls": lambda: ppls.fit_po2pls(*WIDE, 2, 1, 0),
    "per feature": lambda: ppls.fit_po2pls(*GAPPY, 2, 0, 0, noise="per_feature"),
    "chunked tall": lambda: ppls.fit(*chunked((150, 8, 6), (50, -1)), 2, scale=True),
    "chunked wide": lambda: ppls.fit(*chunked((30, 70, 45), (-1, 25)), 2, scale=True),
    "chunked po2pls": lambda: ppls.fit_po2pls(*chunked((30, 70, 45), (-1, 25)), 2, 1, 0),
}


@cache
def fitted(name):
    return FITS[name]()


def cohorts():
    x, y = TALL
    return {"a": ppls.fit(x[:70], y[:70], 2), "b": ppls.fit(x[70:], y[70:], 2)}


TRUTH = ppls.paper_params(8, 6, 0.3, r=2)
RESULTS = {
    **{f"{k}: params": lambda k=k: fitted(k).params.assign(loglik=fitted(k).loglik) for k in FITS},
    **{f"{k}: scaling": lambda k=k: fitted(k).scaling for k in FITS},
    **{f"{k}: scores": lambda k=k: fitted(k).scores() for k in FITS},
    **{
        f"{k}: errors": lambda k=k: fitted(k).standard_errors(corrected=False)
        for k in FITS
        if "em" not in k
    },
    **{
        f"{k}: bootstrap": lambda k=k: fitted(k).standard_errors(
            "bootstrap", n_boot=6, corrected=False
        )
        for k in (
            "tall",
            "scaled and weighted",
            "wide",
            "gaps",
            "wide po2pls",
            "adjusted",
            "robust",
        )
    },
    "large": lambda: large(lambda x, y: ppls.fit(x, y, 2).params),
    "large po2pls": lambda: large(lambda x, y: ppls.fit_po2pls(x, y, 2, 1, 0, starts=3).params),
    "fisher": lambda: fitted("tall").confint(0.9, method="fisher", corrected=False),
    "loadings table": lambda: (
        fitted("tall").loadings_table(corrected=False).select_dtypes("number").to_xarray()
    ),
    "summary": lambda: fitted("po2pls").summary().to_xarray(),
    "explained": lambda: fitted("po2pls").explained_variance(),
    "predict": lambda: fitted("gaps").predict(GAPPY[0]),
    "calibrated": lambda: fitted("scaled and weighted").predict(TALL[0], calibrate=True),
    "lazy predict": lambda: fitted("tall").predict(da.from_array(TALL[0], 40)).compute(),
    "impute": lambda: fitted("per feature").impute(),
    "diagnose": lambda: fitted("gaps").diagnose().data,
    "select_r": lambda: ppls.select_r(*WIDE, 3),
    "select_r with gaps": lambda: ppls.select_r(*GAPPY, 2, scale=True, folds=3),
    "select_po2pls": lambda: ppls.select_po2pls(*TALL, 2, 1, 0, r_min=2, folds=3),
    "association": lambda: ppls.association_test(*TALL, 2, n_permutations=19),
    "association, adjusted": lambda: ppls.association_test(
        *TALL, 2, covariates=UNTIED, groups=FAMILIES, n_permutations=19
    ),
    "select_r, robust": lambda: ppls.select_r(*SPOILT, 3, robust=True, groups=FAMILIES),
    **{
        f"{k}: stability": lambda k=k: ppls.stability(fitted(k), splits=2)
        for k in ("adjusted", "robust", "gaps", "wide")
    },
    "coefficients": lambda: fitted("adjusted").coefficients,
    "sample weights": lambda: fitted("robust").sample_weights.to_dataset(),
    "sparse": lambda: fitted("wide").sparse_loadings(),
    "shrunk": lambda: fitted("adjusted").predict(TALL[0], covariates=KNOWN, shrink=True),
    "robust, calibrated": lambda: fitted("robust").predict(TALL[0], calibrate=True),
    "compare": lambda: ppls.compare(cohorts()),
    "meta_analysis": lambda: ppls.meta_analysis(cohorts()),
    **{k: lambda k=k: getattr(ppls.rivals, k)(*TALL, 2) for k in ("pls", "ppca", "pcca")},
    "simulate": lambda: ppls.simulate(TRUTH, 10),
    "identify": lambda: ppls.identify(ppls.covariance(TRUTH), 8, 2),
    "align": lambda: ppls.align(fitted("tall").params, TRUTH),
    "loglik": lambda: xr.Dataset({"loglik": ppls.loglik(TRUTH, *GAPPY)}),
    "estimator": lambda: xr.Dataset({"r2": ppls.PPLS().fit(*TALL).score(*TALL)}),
    "study": lambda: ppls.simulation_study(
        n=30, p=8, noise=0.1, distribution="normal", link="linked", se_n=30, replicates=3, n_jobs=1
    ),
}


def digest(name):
    """For each variable of a result: its dimensions, its shape, and up to six of its values."""
    with warnings.catch_warnings(action="ignore", category=ppls.PPLSWarning):
        result = RESULTS[name]()
    found = {}
    for key, variable in result.data_vars.items():
        if variable.dtype.kind in "biuf":
            values = variable.values.astype(float).ravel()
            picked = values[np.unique(np.linspace(0, values.size - 1, 6).astype(int))]
            found[key] = [variable.dims, variable.shape, [float(f"{v:.7g}") for v in picked]]
    return json.loads(json.dumps(found))


if __name__ == "__main__":
    record = {name: arguments(thing) for name, thing in public_objects().items()}
    earlier = json.loads(RECORD.read_text())
    for name in RESULTS:
        record[f"result of {name}"] = digest(name) | earlier.get(f"result of {name}", {})
    lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in record.items())
    RECORD.write_text("{\n" + ",\n".join(lines) + "\n}\n")
