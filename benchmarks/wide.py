"""Few samples and many features: coverage, false findings, cosines and advised sample sizes.

    python benchmarks/wide.py [isotropic] [real] [options] [planning] [--data DIR] [--runs 40]

Each component loads on 50 features of x of its own, with sizes spread from 0.5 to 1.5 times their
mean, and on 50 of y, or on 6 if y is narrow. Each component has twice the variance of the next. The
`strength` is the weakest one's variance over the limit of detection, √(p/N). With real noise it is
over the variance of the strongest direction that the model leaves out, plus that limit. DIR holds
brca_rna.csv.gz and liver_x.csv.gz, whose standardized rows are the real noise of x. Along the
planted loadings themselves the noise is simulated, or they would not be the population's.

All figures are for x, except the shares and `false`, which are for both tables. A loading is
found if its `p_fdr` is below 0.05. Components that are called too weak are counted apart.
"""

import argparse
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache
from itertools import product
from pathlib import Path
from typing import Any
from zlib import crc32

import numpy as np
import pandas as pd
import xarray as xr
from real_studies import show, show_header

import ppls_nb as ppls
from ppls_nb.model.alignment import assignment
from ppls_nb.support.arrays import Array

NARROW = 20
SPECIFIC = 5  # components of x in a PO2PLS fit to real noise


@dataclass(frozen=True)
class Case:
    n: int
    p: int
    q: int
    r: int
    strength: float
    noise: Path | None = None
    option: str = ""


@cache
def real_noise(path: Path) -> tuple[Array, Array]:
    """The standardized table, and the variances along its principal axes."""
    z = ppls.read_table(path).to_numpy()
    z = (z - z.mean(axis=0)) / z.std(axis=0)
    return z, np.linalg.svd(z, compute_uv=False) ** 2 / len(z)


def planted(size: int, r: int, rng: np.random.Generator) -> Array:
    """(size, r): unit vectors, each on features of its own."""
    active = 50 if size > NARROW else 6
    loadings = np.zeros((size, r))
    for k, features in enumerate(rng.permutation(size)[: r * active].reshape(r, active)):
        loadings[features, k] = rng.choice([-1, 1], active) * np.linspace(0.5, 1.5, active)
    return loadings / np.linalg.norm(loadings, axis=0)


def truth_of(case: Case, rng: np.random.Generator) -> xr.Dataset:
    limit = np.sqrt(case.p / case.n)
    if case.noise:
        limit += real_noise(case.noise)[1][SPECIFIC if case.option == "PO2PLS" else 0]
    var_t = case.strength * limit * 2.0 ** np.arange(case.r)[::-1]
    truth = ppls.paper_params(case.p, case.q, r=case.r)
    truth.W[:], truth.C[:] = planted(case.p, case.r, rng), planted(case.q, case.r, rng)
    truth.var_t[:], truth.b[:] = var_t, 1
    truth = truth.assign(var_e=1.0, var_f=1.0, var_h=var_t[-1] / 2)
    if case.option in ("PO2PLS", "analyse") and not case.noise:
        specific = truth.W.values[:, :1] / 3 + rng.normal(size=(case.p, 1)) / np.sqrt(case.p)
        truth["W_specific"] = (("x_feature", "x_specific"), specific / np.linalg.norm(specific))
        truth["var_t_specific"] = ("x_specific", [3 * var_t[0]])
    return truth


def fitted(case: Case, truth: xr.Dataset, n: int, rng: np.random.Generator) -> ppls.Fit:
    data = ppls.simulate(truth, n, seed=int(rng.integers(2**31)))
    x, y = data.x.values, data.y.values
    options: dict[str, Any] = {}
    if case.noise:
        rows = rng.permutation(real_noise(case.noise)[0])[:n]
        W = truth.W.values
        x = x @ W @ W.T + rows - rows @ W @ W.T
    if case.option == "20% gaps":
        x, y = (np.where(rng.random(z.shape) < 0.2, np.nan, z) for z in (x, y))
    if case.option == "10 covariates":
        known = options["covariates"] = rng.normal(size=(n, 10))
        x, y = (z + known @ rng.normal(size=(10, z.shape[1])) for z in (x, y))
    if case.option == "weights":
        options["weights"] = rng.choice([1, 3], n)
    if case.option == "families of 4":  # who share half of every variance
        family = options["groups"] = np.arange(n) // 4
        common = ppls.simulate(truth, n, seed=int(rng.integers(2**31)))
        x = (x + common.x.values[family]) / np.sqrt(2)
        y = (y + common.y.values[family]) / np.sqrt(2)
    if case.option == "analyse":
        return ppls.analyse(x, y, r=case.r, scale=False)
    if case.option == "PO2PLS":
        return ppls.fit_po2pls(x, y, case.r, SPECIFIC if case.noise else 1, 0)
    return ppls.fit(x, y, case.r, **options)


def aligned_truth(truth: xr.Dataset, fit: ppls.Fit) -> xr.Dataset:
    """The truth in the order and with the signs of the fit, which are labels and no errors."""
    cosines = (truth[name].values.T @ fit.params[name].values for name in "WC")
    order, signs = assignment(*cosines)
    truth = truth.isel(component=order).assign_coords(component=fit.params.component)
    return truth.assign(W=truth.W * signs, C=truth.C * signs)


def true_shares(truth: xr.Dataset) -> dict[str, Array]:
    var_t, var_u = truth.var_t.values, (truth.var_t + truth.var_h).values
    specific = float(truth.var_t_specific.sum()) if "var_t_specific" in truth else 0
    return {
        "x": var_t / (var_t.sum() + specific + truth.sizes["x_feature"]),
        "y": var_u / (var_u.sum() + truth.sizes["y_feature"]),
    }


def covered(lower: Any, upper: Any, value: Any) -> float:
    """The share of the intervals that exist and hold the value."""
    lower, upper, value = map(np.asarray, (lower, upper, value))
    exists = np.isfinite(lower)
    return np.mean(((lower <= value) & (value <= upper))[exists]) if exists.any() else np.nan


def one_run(case: Case, rng: np.random.Generator) -> dict[str, float]:
    truth = truth_of(case, rng)
    fit = fitted(case, truth, case.n, rng)
    truth = aligned_truth(truth, fit)
    W = truth.W.values
    how: dict[str, Any] = {}
    if case.option in ("fisher", "bootstrap"):
        how = {"method": case.option, "n_boot": 100, "n_jobs": 1}
    largest = abs(W) >= np.sort(abs(W), axis=0)[-10]
    bounds, raw = fit.confint(**how), fit.confint(**how, corrected=False)
    found = fit.loadings_table(**how).p_fdr.to_numpy() < 0.05
    false = found & (np.append(W.T, truth.C.values.T) == 0)
    found_in_x, false_in_x = found[: W.size].sum(), false[: W.size].sum()
    sparse = fit.sparse_loadings(**how)
    sure = sparse.W_sign_probability.values > 0.95
    shares = fit.explained_variance(0.95, **how)
    share_coverage = [
        covered(shares[f"{table}_lower"], shares[f"{table}_upper"], share)
        for table, share in true_shares(truth).items()
    ]
    cosines = abs((W * fit.params.W.values).sum(axis=0))
    estimated = ppls.stability(fit, splits=1).W_cosine.to_series()
    return {
        "top ten, raw": covered(*raw.W.values[:, largest], W[largest]),
        "top ten": covered(*bounds.W.values[:, largest], W[largest]),
        "false": false.sum() / max(found.sum(), 1),
        "false in x": false_in_x / max(found_in_x, 1),
        "found of 50": (found_in_x - false_in_x) / case.r,
        "var_t": covered(*bounds.var_t, truth.var_t),
        "b": covered(*bounds.b, truth.b),
        "shares": np.mean(share_coverage),
        "cosine": cosines.mean(),
        "its error": abs(estimated - cosines)[estimated > 0].mean(),
        "too weak": bounds.W.isnull().all("x_feature").all("bound").mean().item(),
        "sure": sure.sum(),
        "right": (sure & (W * sparse.W.values > 0)).sum(),
    }


def planning_run(case: Case, rng: np.random.Generator) -> dict[str, float]:
    """A pilot study, and then one of the size that it advises for a cosine of 0.9."""
    truth = truth_of(case, rng)
    pilot = fitted(case, truth, case.n, rng)
    advised = ppls.sample_size(pilot, cosine=0.9).n.values[0]
    most = len(real_noise(case.noise)[0]) if case.noise else 5000
    if not 10 <= advised <= most:
        return {"no advice": float(np.isnan(advised)), "out of range": float(advised > 0)}
    fit = fitted(case, truth, int(advised), rng)
    first = aligned_truth(truth, pilot).isel(component=0)
    reached = min(abs(first[name].values @ fit.params[name].values).max() for name in "WC")
    return {"no advice": 0, "out of range": 0, "advised N": advised, "reached": reached}


def cases(group: str, data: Path | None) -> Iterator[Case]:
    if group == "isotropic":
        yield from (Case(60, 1000, q, 1, 16 / np.sqrt(1000 / 60)) for q in (NARROW, 1000))
        for n, p, r in product((40, 150, 500), (200, 1000, 5000), (1, 3)):
            yield from (Case(n, p, NARROW, r, 2), Case(n, p, p, r, 4))
    if group == "options":
        options = ("fisher", "bootstrap", "PO2PLS", "analyse", "20% gaps", "10 covariates")
        for option, q in product((*options, "weights", "families of 4"), (NARROW, 500)):
            yield Case(80, 500, q, 2, 4, option=option)
    if group == "planning":
        for n, p, r in product((40, 100), (200, 1000), (1, 2)):
            yield from (Case(n, p, NARROW, r, 2), Case(n, p, p, r, 4))
    if group in ("real", "planning") and data:
        brca = Case(40, 604, NARROW, 1, 1.5, data / "brca_rna.csv.gz")
        liver = replace(brca, p=3116, noise=data / "liver_x.csv.gz")
        tables = [brca, replace(brca, n=150), replace(brca, n=500), liver, replace(liver, n=60)]
        for case, r, option in product(tables, (1, 3), ("", "PO2PLS")):
            if group == "real" or (case == brca and r == 1):
                yield replace(case, r=r, option=option)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("groups", nargs="*", default=["isotropic", "real", "options", "planning"])
    parser.add_argument("--data", type=Path)
    parser.add_argument("--runs", type=int, default=40)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    warnings.simplefilter("ignore", ppls.PPLSWarning)
    for group in options.groups:
        run = planning_run if group == "planning" else one_run
        for i, case in enumerate(cases(group, options.data)):
            noise = case.noise.name.partition("_")[0] if case.noise else "isotropic"
            design = (noise, case.n, case.p, case.q, case.r, f"{case.strength:.1f}", case.option)
            rng = np.random.default_rng([options.seed, crc32(repr(design).encode())])
            means = pd.DataFrame(run(case, rng) for _ in range(options.runs)).mean()
            if "sure" in means:
                means["signs right"] = means.pop("right") / max(means.pop("sure"), 1e-9)
            if i == 0:
                columns = means.index
                show_header("noise", "N", "p", "q", "r", "strength", "option", *columns)
            show(*design, *(f"{value:.3f}" for value in means.reindex(columns)))


if __name__ == "__main__":
    main()
