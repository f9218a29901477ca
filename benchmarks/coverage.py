"""How often 95% intervals from `fit.confint` hold the truth, in the paper's design.

python benchmarks/coverage.py [paper] [distributions] [options] [po2pls] [--effort 1]

Each cell is the share of intervals that cover, over all entries of a parameter and all runs. For W
and C its Monte Carlo error follows, from the spread between runs. Intervals that do not exist (an
estimate on a boundary) are counted apart.
"""

import argparse
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product
from zlib import crc32

import numpy as np
import xarray as xr

import ppls_nb as ppls
from ppls_nb.support.arrays import Array

NAMES = ["W", "C", "b", "var_t", "var_e", "var_f", "var_h"]
# By (N, p): the number of runs, and how many of them get a bootstrap.
SIZES = {(500, 20): (600, 300), (500, 1000): (120, 60), (50, 20): (400, 100), (50, 1000): (150, 50)}


@dataclass(frozen=True)
class Case:
    label: str
    n: int
    p: int
    noise: float
    runs: dict[str, int]  # by method
    distribution: str = "normal"
    scale: bool = False
    hidden: float = 0.0
    specific: bool = False
    replicates: int = 50


def cases(group: str) -> Iterator[Case]:
    if group == "paper":
        for n, p, noise in product((500, 50), (20, 1000), (0.1, 0.5)):
            runs, resampled = SIZES[n, p]
            methods = {"fisher": runs, "sandwich": runs, "bootstrap": resampled}
            yield Case("normal", n, p, noise, methods, replicates=100 if p == 20 else 50)
    small = Case("", 500, 20, 0.5, {"sandwich": 200, "bootstrap": 100})
    if group == "distributions":
        for name in ("t2", "poisson", "binomial"):
            yield replace(small, label=name, distribution=name, runs={"fisher": 200} | small.runs)
    if group == "options":
        yield replace(small, label="scale=True", scale=True, runs={"fisher": 200} | small.runs)
        runs_by = {"sandwich": 80, "bootstrap": 20}
        yield replace(small, label="20% missing", hidden=0.2, runs=runs_by)
    if group == "po2pls":
        for noise in (0.1, 0.5):
            runs_by = {"sandwich": 120, "bootstrap": 30}
            yield replace(small, label="PO2PLS", noise=noise, specific=True, runs=runs_by)


def model_of(case: Case) -> xr.Dataset:
    """The paper's parameters; for PO2PLS, with a specific score of variance 5 in each table."""
    params = ppls.paper_params(case.p, case.p, case.noise)
    if not case.specific:
        return params
    own = np.cos(np.linspace(0, 30, case.p))[:, None]
    own /= np.linalg.norm(own)
    return params.assign(
        W_specific=(("x_feature", "x_specific"), own),
        C_specific=(("y_feature", "y_specific"), own),
        var_t_specific=("x_specific", [5.0]),
        var_u_specific=("y_specific", [5.0]),
        var_h=params.var_h * xr.ones_like(params.b),
    )


def scaled_target(model: xr.Dataset) -> xr.Dataset:
    """What scale=True estimates: the fit to tables with exactly the model's covariance."""
    z = np.random.default_rng(0).normal(size=(100_000, 2 * model.sizes["x_feature"]))
    z = np.linalg.qr(z - z.mean(axis=0))[0] @ np.linalg.cholesky(ppls.covariance(model).values).T
    x, y = np.hsplit(z, 2)
    return ppls.fit(x, y, 3, scale=True).params


def fitted(case: Case, model: xr.Dataset, seed: int) -> ppls.Fit:
    data = ppls.simulate(model, case.n, seed=seed, distribution=case.distribution)
    rng = np.random.default_rng([seed, 1])
    x, y = (np.where(rng.random(z.shape) < case.hidden, np.nan, z) for z in (data.x, data.y))
    return ppls.fit_po2pls(x, y, 3, 1, 1) if case.specific else ppls.fit(x, y, 3, scale=case.scale)


def covered(bounds: xr.Dataset, truth: xr.Dataset) -> Array:
    """(2, names): how many intervals hold the truth, and how many exist."""
    counts = []
    for name in NAMES:
        (lower, upper), value = bounds[name].values, truth[name].values
        counts.append([np.sum((lower <= value) & (value <= upper)), np.isfinite(lower).sum()])
    return np.transpose(counts)


def rows(case: Case, effort: float) -> Iterator[list[str]]:
    model = model_of(case)
    target = scaled_target(model) if case.scale else model
    runs = {method: max(round(count * effort), 2) for method, count in case.runs.items()}
    counts: dict[str, list[Array]] = {method: [] for method in runs}
    first = crc32(f"{case.label} {case.n} {case.p} {case.noise}".encode())  # independent cases
    for run in range(max(runs.values())):
        seed = first + run
        fit = fitted(case, model, seed)
        truth = ppls.align(target, fit.params)  # order and signs are labels, not errors
        for method in (method for method in runs if run < runs[method]):
            bounds = fit.confint(method=method, n_boot=case.replicates, seed=seed, n_jobs=1)
            counts[method].append(covered(bounds, truth))
    for method, found in counts.items():
        hits, tries = np.stack(found, axis=1)
        share = hits.sum(axis=0) / np.maximum(tries.sum(axis=0), 1)
        error = np.linalg.norm(hits - share * tries, axis=0) / np.maximum(tries.sum(axis=0), 1)
        cells = [f"{s:.3f} ± {e:.3f}" for s, e in zip(share[:2], error)]
        cells += [f"{s:.2f}" for s in share[2:]]
        undefined = 1 - tries[:, -1].sum() / (len(found) * target.var_h.size)
        design = (case.label, case.n, case.p, case.noise, method, len(found))
        yield [*map(str, design), *cells, f"{undefined:.2f}"]


def main() -> None:
    groups = ["paper", "distributions", "options", "po2pls"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("groups", nargs="*", default=groups, help=f"any of {', '.join(groups)}")
    parser.add_argument("--effort", type=float, default=1.0, help="multiplies the numbers of runs")
    options = parser.parse_args()
    if unknown := set(options.groups) - set(groups):
        parser.error(f"unknown group {unknown.pop()!r}; choose from {', '.join(groups)}")
    warnings.simplefilter("ignore", ppls.IdentifiabilityWarning)
    columns = ["data", "N", "p", "noise", "method", "runs", *NAMES, "var_h at 0"]
    for group in options.groups:
        print("\n|", " | ".join(columns), "|\n" + "|---" * len(columns) + "|")
        for case in cases(group):
            for row in rows(case, options.effort):
                print("|", " | ".join(row), "|", flush=True)


if __name__ == "__main__":
    main()
