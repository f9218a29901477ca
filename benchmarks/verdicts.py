"""Can analyse and its grades be trusted? On real pairs, on unrelated tables, and in new data.

    python benchmarks/verdicts.py [held_out] [unrelated] [intervals] [--data DIR] [--runs N]

DIR holds pairs NAME_x.csv.gz and NAME_y.csv.gz, with sample IDs in the first column. The bundled
pairs are always used.

The design of held_out was fixed before analyse was written. Each pair is dealt twice into five
folds. All of analyse(transform="auto") runs on four folds, and the scores of its first component,
from x alone and from y alone, are correlated in the fifth. If it finds no link, it is called again
with r=1. The rival is the first pair of PLS-SVD on standardized tables, with gaps at the mean. No
held-out sample is left out or weighted. The pairs mite and nci60 were not run until the end.
"""

import argparse
from collections.abc import Iterator
from pathlib import Path
from time import perf_counter

import numpy as np
from real_studies import mean_and_error, run_parts, show, show_header
from sklearn.model_selection import RepeatedKFold

import ppls_nb as ppls
from ppls_nb.support.arrays import Array


def real_pairs(folder: Path | None) -> Iterator[tuple[str, Array, Array]]:
    for name, load in (
        ("igg", ppls.datasets.igg_glycans),
        ("nutrimouse", ppls.datasets.nutrimouse),
    ):
        yield name, load().x.values, load().y.values
    for path in sorted(folder.glob("*_x.csv.gz")) if folder else ():
        name = path.name.removesuffix("_x.csv.gz")
        x, y = (ppls.read_table(folder / f"{name}_{side}.csv.gz") for side in "xy")
        yield name, x.to_numpy(), y.loc[x.index].to_numpy()


def analysed(x: Array, y: Array, **options: str) -> tuple[ppls.Fit, bool]:
    """The fit, and whether analyse had to be told to give one."""
    try:
        return ppls.analyse(x, y, **options), False
    except ValueError as error:
        if "pass r=1" not in str(error):
            raise
        return ppls.analyse(x, y, r=1, **options), True


def correlation_in(fit: ppls.Fit, x: Array, y: Array) -> Array:
    """(r,): of the scores from x alone with those from y alone."""
    t, u = fit.scores(x=x).t.values, fit.scores(y=y).u.values
    return np.array([np.corrcoef(*both)[0, 1] for both in zip(t.T, u.T)])


def pls_correlation(x: Array, y: Array, train: Array, test: Array) -> float:
    def standardized(z: Array) -> Array:
        deviations = np.nanstd(z[train], axis=0)
        centred = z - np.nanmean(z[train], axis=0)
        return np.nan_to_num(centred / np.where(deviations > 0, deviations, np.inf))

    x, y = standardized(x), standardized(y)
    left, _, right = np.linalg.svd(x[train].T @ y[train], full_matrices=False)
    return np.corrcoef(x[test] @ left[:, 0], y[test] @ right[0])[0, 1]


def held_out(options: argparse.Namespace) -> None:
    """The first component's correlation in an outer loop, against standardized PLS-SVD."""
    show_header("pair", "N × (p + q)", "analyse", "PLS-SVD", "lead", "no link found", "seconds")
    for name, x, y in real_pairs(options.data):
        rows, folds = [], RepeatedKFold(n_splits=5, n_repeats=2, random_state=options.seed)
        for train, test in folds.split(x):
            start = perf_counter()
            fit, refused = analysed(x[train], y[train], transform="auto")
            seconds = perf_counter() - start
            ours = correlation_in(fit, x[test], y[test])[0]
            rows.append((ours, pls_correlation(x, y, train, test), refused, seconds))
        ours, rival, refused, seconds = np.transpose(rows)
        size = f"{len(x):,} × ({x.shape[1]:,} + {y.shape[1]:,})"
        means = (f"{a.mean():.2f}" for a in (ours, rival))
        lead = mean_and_error(ours - rival)
        show(name, size, *means, lead, f"{refused.sum():.0f} of 10", f"{np.median(seconds):.0f}")


if __name__ == "__main__":
    run_parts([held_out], __doc__, runs=100)
