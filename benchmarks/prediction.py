"""Held-out prediction on real tables: Q², the coverage of intervals, and imputation.

    python benchmarks/prediction.py [q2] [coverage] [imputation] [--data DIR] [--cases igg ...]

DIR holds brca_rna.csv.gz and brca_protein.csv.gz; without it that case is skipped.
"""

import argparse
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from sklearn.cross_decomposition import PLSRegression
from sklearn.linear_model import RidgeCV
from sklearn.model_selection import RepeatedKFold

import ppls_nb as ppls
from ppls_nb.selection.cross_validation import ratio
from ppls_nb.support.arrays import Array


class Case(NamedTuple):
    name: str
    x: Array
    y: Array
    r: int
    scale: bool


def cases(folder: Path | None) -> Iterator[Case]:
    igg, mice = ppls.datasets.igg_glycans(), ppls.datasets.nutrimouse()
    yield Case("igg", igg.x.values, igg.y.values, 4, False)
    yield Case("nutrimouse", mice.x.values, mice.y.values, 3, True)
    if folder:
        x, y = (ppls.read_table(folder / f"brca_{name}.csv.gz") for name in ("rna", "protein"))
        yield Case("brca", x.to_numpy(), y.loc[x.index].to_numpy(), 3, True)


def simulated_cases() -> Iterator[Case]:
    for n, p, noise in ((100, 20, 0.1), (100, 20, 0.5), (50, 1000, 0.5), (500, 20, 0.5)):
        data = ppls.simulate(ppls.paper_params(p, p, noise), n, seed=1)
        yield Case(
            f"model, N = {n}, p = {p}, noise {noise}", data.x.values, data.y.values, 3, False
        )


def standardized(z: Array, train: Array, scale: bool) -> Array:
    """All of z, centred and scaled as its training rows are."""
    return (z - z[train].mean(axis=0)) / (z[train].std(axis=0, ddof=1) if scale else 1)


def predictions(case: Case, x: Array, y: Array, new: Array, quick: bool) -> dict[str, Array]:
    """Each method's y for the samples `new`. Whatever is tuned is tuned on x and y alone."""
    r, scale, limits = case.r, case.scale, [min(8, z.shape[1] // 10) for z in (x, y)]
    fit = ppls.fit(x, y, r)
    found = {
        "predict": fit.predict(new).estimate.values,
        "shrink": fit.predict(new, shrink=True).estimate.values,
        "ridge": RidgeCV(np.logspace(-2, 5, 29)).fit(x, y).predict(new),
        "PLS regression": PLSRegression(r, scale=False).fit(x, y).predict(new),
    }
    for criterion in () if quick else ("loglik", "q2"):
        table = ppls.select_po2pls(x, y, r, *limits, r_min=r, criterion=criterion, scale=scale)
        r_x, r_y = int(table.best_r_x), int(table.best_r_y)
        fit = ppls.fit_po2pls(x, y, r, r_x, r_y, scale=scale, starts=6, tol=1e-3)
        found[f"PO2PLS by {criterion}"] = fit.predict(new).estimate.values
    return found


def q2(case: Case, repeats: int, quick: bool) -> None:
    """Nested five-fold Q², and the paired lead of shrink=True over each method."""
    n = len(case.x)
    errors: dict[str, Array] = defaultdict(lambda: np.zeros(n))
    baseline, shares = np.zeros(n), np.full(n, 1 / n)
    for train, test in RepeatedKFold(n_splits=5, n_repeats=repeats, random_state=0).split(case.x):
        x, y = (standardized(z, train, case.scale) for z in (case.x, case.y))
        baseline[test] += (y[test] ** 2).sum(axis=1)
        for name, guess in predictions(case, x[train], y[train], x[test], quick).items():
            errors[name][test] += ((y[test] - guess) ** 2).sum(axis=1)
    for name, error in errors.items():
        value, se = ratio(baseline - error, baseline, shares)
        lead, lead_se = ratio(error - errors["shrink"], baseline, shares)
        figures = f"{value:.3f} ± {se:.3f}, shrink leads by {lead:+.3f} ± {lead_se:.3f}"
        print(f"{case.name:38}{name:18}{figures}", flush=True)


def coverage(case: Case, repeats: int) -> None:
    """The share of held-out cells inside the 95% intervals of PPLS, in ten folds."""
    inside = {option: np.zeros(case.y.shape) for option in ("plain", "calibrate", "shrink")}
    for train, test in RepeatedKFold(n_splits=10, n_repeats=repeats, random_state=0).split(case.x):
        fit, y = ppls.fit(case.x[train], case.y[train], case.r, scale=case.scale), case.y[test]
        for option, hits in inside.items():
            found = fit.predict(
                case.x[test], calibrate=option == "calibrate", shrink=option == "shrink"
            )
            hits[test] += ((found.lower.values <= y) & (y <= found.upper.values)) / repeats
    for option, hits in inside.items():
        se = hits.mean(axis=1).std(ddof=1) / np.sqrt(len(hits))
        print(
            f"{case.name:11}{option:10} covers {hits.mean():.3f} ± {se:.3f}, "
            f"worst feature {hits.mean(axis=0).min():.3f}"
        )


def imputation(case: Case, repeats: int) -> None:
    """Errors in a hidden fifth of the cells, over ten masks for each repeat."""
    z, p, rows = np.hstack([case.x, case.y]), case.x.shape[1], []
    unit = z.std(axis=0, ddof=1) if case.scale else 1
    for seed in range(10 * repeats):
        hidden = np.random.default_rng(seed).random(z.shape) < 0.2
        gappy = np.where(hidden, np.nan, z)
        filled = ppls.fit(gappy[:, :p], gappy[:, p:], case.r, scale=case.scale).impute()
        guesses = (np.hstack([filled.x, filled.y]), np.nanmean(gappy, axis=0))
        model, means = (np.sqrt(np.mean(((z - guess) / unit)[hidden] ** 2)) for guess in guesses)
        rows.append((model, means, 1 - model / means))
    (model, means, gain), gains = np.mean(rows, axis=0), np.array(rows)[:, 2]
    print(
        f"{case.name:11}RMSE {model:.3f} against {means:.3f} for column means: {gain:.0%} lower "
        f"({gains.min():.0%} to {gains.max():.0%} over {len(rows)} masks)"
    )


def main() -> None:
    parts: dict[str, Callable[[Case, int], None]] = {
        "q2": lambda case, repeats: q2(case, repeats, options.quick),
        "coverage": coverage,
        "imputation": imputation,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; by default all")
    parser.add_argument("--data", type=Path)
    parser.add_argument("--cases", nargs="+", choices=["igg", "nutrimouse", "brca", "model"])
    parser.add_argument("--repeats", type=int, default=1, help="of the outer folds")
    parser.add_argument("--quick", action="store_true", help="leave out PO2PLS")
    options: argparse.Namespace = parser.parse_args()
    if unknown := set(options.parts) - set(parts):
        parser.error(f"no such part: {', '.join(unknown)}")
    warnings.simplefilter("ignore", ppls.PPLSWarning)
    for name in options.parts or parts:
        for case in (*cases(options.data), *simulated_cases()):
            if not options.cases or case.name.split(",")[0] in options.cases:
                parts[name](case, options.repeats)


if __name__ == "__main__":
    main()
