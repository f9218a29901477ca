"""Outliers, covariates, related samples and ranks: accuracy, coverage and the level of the test.

    python benchmarks/real_studies.py [outliers] [resampled] [designs] [level] [--data DIR]

DIR holds brca_rna.csv.gz and brca_protein.csv.gz; without it that case is skipped. Unless a row
says otherwise, the truth is the paper's design with r = 3 and q = p. ± is a Monte Carlo error.
"""

import argparse
import warnings
from collections.abc import Callable, Iterator
from itertools import product
from pathlib import Path
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from prediction import cases

import ppls_nb as ppls
from ppls_nb.model.parameters import unlabel
from ppls_nb.model.simulation import draw
from ppls_nb.support.arrays import Array

Study = tuple[Array, Array, dict[str, Any]]  # x, y, and what is known about the samples


def show(*cells: Any) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def show_header(*cells: str) -> None:
    print()
    show(*cells)
    print("|---" * len(cells) + "|")


def mean_and_error(values: Any) -> str:
    return f"{np.mean(values):.3f} ± {np.std(values) / np.sqrt(len(values)):.3f}"


def tables(truth: xr.Dataset, n: int, rng: np.random.Generator) -> tuple[Array, Array]:
    return draw(unlabel(truth), n, rng)[:2]


def spoilt(z: Array, kind: str, rng: np.random.Generator) -> Array:
    """z with outliers in its first twentieth: noise or a common shift, of five deviations."""
    z, count = z.copy(), int(np.ceil(len(z) / 20))
    z[:count] += 5 * z.std() * rng.normal(size=(count if kind == "noise" else 1, z.shape[1]))
    return z


def worst_cosine(fit: ppls.Fit, truth: xr.Dataset) -> float:
    return float(np.linalg.svd(fit.params.W.values.T @ truth.W.values)[1].min())


def squared_error(fit: ppls.Fit, truth: xr.Dataset) -> float:
    found = ppls.align(fit.params, truth)
    return float(((found.W - truth.W) ** 2).sum() + ((found.C - truth.C) ** 2).sum())


def outliers(options: argparse.Namespace) -> None:
    """The worst principal cosine with outliers, and the price of robust=True without them."""
    show_header(
        *("N", "p", "noise", "outliers", "plain: mean", "robust: mean", "robust: least"),
        *("no outliers: mean", "no outliers: least", "squared error, robust / plain", "time ratio"),
    )
    for (n, p), noise in product(((200, 30), (50, 1000)), (0.1, 0.5)):
        truth, rng = ppls.paper_params(p, p, noise), np.random.default_rng(options.seed)
        errors, seconds, clean = np.zeros(2), np.zeros(2), []
        cosines: dict[str, list[list[float]]] = {"noise": [], "shift": []}
        for _ in range(options.runs // 4):
            x, y = tables(truth, n, rng)
            for robust in (False, True):
                start = perf_counter()
                fit = ppls.fit(x, y, 3, robust=robust)
                seconds[int(robust)] += perf_counter() - start
                errors[int(robust)] += squared_error(fit, truth)
                clean += [] if robust else [worst_cosine(fit, truth)]
            for kind, found in cosines.items():
                bad = spoilt(x, kind, rng), spoilt(y, kind, rng)
                fits = (ppls.fit(*bad, 3, robust=robust) for robust in (False, True))
                found.append([worst_cosine(fit, truth) for fit in fits])
        for kind, found in cosines.items():
            figures = *np.mean(found, axis=0), np.min(found, axis=0)[1], np.mean(clean), min(clean)
            ratios = f"{errors[1] / errors[0]:.3f}", f"{seconds[1] / seconds[0]:.1f}"
            show(n, p, noise, kind, *(f"{figure:.3f}" for figure in figures), *ratios)


def covered(fit: ppls.Fit, truth: xr.Dataset, method: str, names: str = "WC") -> Array:
    """(r,): the share of intervals that hold the truth, for each of the truth's components."""
    bounds = fit.confint(method=method, n_boot=50, n_jobs=1)
    truth = truth.sel(x_feature=bounds.x_feature, y_feature=bounds.y_feature)  # some may be dropped
    target = ppls.align(truth, fit.params)  # order and signs are labels, not errors
    hits = [(bounds[k][0] <= target[k]) & (target[k] <= bounds[k][1]) for k in names]
    order = abs(truth.W.values.T @ target.W.values).argmax(axis=1)
    return np.vstack(hits).mean(axis=0)[order]


def resampled(options: argparse.Namespace) -> None:
    """Real tables as the population: draw as many with replacement, and cover its W for r = 2."""
    show_header("data", "fit", "method", "runs", "component 1", "component 2")
    for case, robust in product(cases(options.data), (False, True)):
        settings: dict[str, Any] = {"r": 2, "scale": case.scale, "robust": robust}
        truth = ppls.fit(case.x, case.y, **settings).params
        most = options.runs // (8 if case.name == "brca" else 1)
        for method, runs in (("sandwich", most), ("bootstrap", most // 5)):
            rng, found = np.random.default_rng(options.seed), []
            for _ in range(runs):
                rows = rng.integers(len(case.x), size=len(case.x))
                fit = ppls.fit(case.x[rows], case.y[rows], **settings)
                found.append(covered(fit, truth, method, "W"))
            shares = map(mean_and_error, np.transpose(found))
            show(case.name, "robust" if robust else "plain", method, runs, *shares)


def with_batches(x: Array, y: Array, rng: np.random.Generator) -> Study:
    """Nine batches, an age and a sex: ten columns, whose effects are thrice a cell's deviation."""
    n = len(x)
    batch, numbers = rng.permutation(n) % 9, rng.normal(size=(n, 2))
    numbers[:, 1] = numbers[:, 1] > 0
    design = np.column_stack([batch[:, None] == np.arange(9), numbers])
    x, y = (z + design @ rng.normal(0, 3 * z.std(), (11, z.shape[1])) for z in (x, y))
    known = {"batch": batch.astype(str), "age": numbers[:, 0], "sex": numbers[:, 1]}
    return x, y, {"covariates": known}


def with_families(truth: xr.Dataset, families: int, rng: np.random.Generator) -> Study:
    """Families of four, who share half of every variance."""
    family = np.repeat(np.arange(families), 4)
    both = zip(tables(truth, len(family), rng), tables(truth, families, rng))
    x, y = ((own + common[family]) / np.sqrt(2) for own, common in both)
    return x, y, {"groups": family}


def with_gaps(study: Study, rng: np.random.Generator) -> Study:
    x, y = (np.where(rng.random(z.shape) < 0.2, np.nan, z) for z in study[:2])
    return x, y, study[2]


class Design(NamedTuple):
    label: str
    study: Callable[[np.random.Generator], Study]
    truth: xr.Dataset
    slow: bool = False  # then it gets a quarter of the runs, and no bootstrap


def designs_of(noise: float) -> Iterator[Design]:
    truth = ppls.paper_params(20, 20, noise)

    def plain(n: int, **known: Any) -> Callable[[np.random.Generator], Study]:
        return lambda rng: (*tables(truth, n, rng), known)

    def batches(n: int) -> Callable[[np.random.Generator], Study]:
        return lambda rng: with_batches(*tables(truth, n, rng), rng)

    def families(count: int) -> Callable[[np.random.Generator], Study]:
        return lambda rng: with_families(truth, count, rng)

    yield Design("N = 100, no covariates", plain(100), truth)
    yield Design("N = 100, ten covariate columns", batches(100), truth)
    yield Design("N = 500, ten covariate columns", batches(500), truth)
    yield Design("the same, 20% gaps", lambda rng: with_gaps(batches(500)(rng), rng), truth, True)
    yield Design("100 families, ignored", lambda rng: (*families(100)(rng)[:2], {}), truth)
    for count in (100, 30, 10):
        yield Design(f"{count} families, as groups", families(count), truth)
    yield Design("N = 500, robust, no outliers", plain(500, robust=True), truth)
    ranked = ppls.fit(*tables(truth, 400_000, np.random.default_rng(0)), 3, scale=True).params
    yield Design("N = 500, ranks", plain(500, transform="rank"), ranked)
    yield Design("N = 500, ranks, scaled", plain(500, transform="rank", scale=True), ranked)


def designs(options: argparse.Namespace) -> None:
    """Coverage of W and C with p = q = 20."""
    show_header("study", "noise", "sandwich", "bootstrap")
    for noise in (0.1, 0.5):
        for design in designs_of(noise):
            rng = np.random.default_rng(options.seed)
            found: dict[str, list[float]] = {"sandwich": [], "bootstrap": []}
            for run in range(options.runs // (4 if design.slow else 1)):
                x, y, known = design.study(rng)
                fit = ppls.fit(x, y, 3, **known)
                resample = not design.slow and run < options.runs // 8
                for method in found if resample else ["sandwich"]:
                    found[method].append(covered(fit, design.truth, method).mean())
            show(design.label, noise, *(mean_and_error(v) if v else "" for v in found.values()))


def unrelated(kind: str, p: int, rng: np.random.Generator) -> Study:
    """100 samples of two tables that share nothing but their batches or families."""
    truth = ppls.paper_params(p, p, 0.5)
    if "families" in kind:
        (x, _, known), (_, y, _) = (with_families(truth, 25, rng) for _ in "xy")
    else:
        x, y, known = tables(truth, 100, rng)[0], tables(truth, 100, rng)[1], {}
    if "batches" in kind:
        x, y, covariates = with_batches(x, y, rng)
        known |= covariates
    return with_gaps((x, y, known), rng) if "gaps" in kind else (x, y, known)


def level(options: argparse.Namespace) -> None:
    """How often association_test rejects at 0.05."""
    show_header("the tables share", "p", "not declared", "declared")
    kinds = ("batches", "batches, with gaps", "families", "batches and families")
    for kind, p in product(kinds, (20, 500)):
        rng = np.random.default_rng(options.seed)
        found: list[list[bool]] = [[], []]
        for run in range(options.runs):
            x, y, known = unrelated(kind, p, rng)
            for declared in (0, 1) if run < options.runs // 8 else (1,):
                given = known if declared else {}
                test = ppls.association_test(x, y, 3, n_permutations=39, seed=run, **given)
                found[declared].append(bool(test.p_value <= 0.05))
        show(kind, p, *map(mean_and_error, found))


def run_parts(functions: list[Callable[[argparse.Namespace], None]], about: str, runs: int) -> None:
    """Run the functions that the command line names."""
    parts = {part.__name__: part for part in functions}
    parser = argparse.ArgumentParser(description=about)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; by default all")
    parser.add_argument("--data", type=Path)
    parser.add_argument("--runs", type=int, default=runs)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    if unknown := set(options.parts) - set(parts):
        parser.error(f"no such part: {', '.join(unknown)}")
    warnings.simplefilter("ignore", ppls.PPLSWarning)
    for name in options.parts or parts:
        parts[name](options)


if __name__ == "__main__":
    run_parts([outliers, resampled, designs, level], __doc__, runs=400)
