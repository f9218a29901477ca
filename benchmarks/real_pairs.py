"""analyse against ridge CCA on real pairs, in an outer loop, and how long it takes.

    python benchmarks/real_pairs.py [held_out] [seconds] [--data DIR]

DIR holds pairs NAME_x.csv.gz and NAME_y.csv.gz, with sample IDs in the first column. The bundled
pairs are always used.

The design was fixed before the recipe was written. Each pair is dealt twice into five folds. All of
analyse runs on four folds, and the scores of its first component, from x alone and from y alone,
are correlated in the fifth. If it finds no link, it is called again with r=1. The rival is
ppls.rivals.ridge_cca on standardized tables with gaps at the mean, which tunes its penalties inside
the four folds. No held-out sample is left out or weighted.

Both get the same tables. Those of the gut cohorts are transformed first: x to centred log-ratios,
and y to logarithms with gaps at half of each feature's least value. The others are as published.
The pairs doubs, eraw and nci60 were not run until the recipe was settled. One thing was changed
after that: eraw had been left off the list of gut cohorts, so it is now run both ways.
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

GUT_COHORTS = ("eraw", "infants", "jacobs", "kang", "yachida")


def logarithms(z: Array, axis: int) -> Array:
    """With zeros and gaps at half of the least positive value along `axis`."""
    z = z[:, (z > 0).any(axis=0)]
    least = np.where(z > 0, z, np.inf).min(axis=axis, keepdims=True)
    return np.log(np.where(z > 0, z, least / 2))


def real_pairs(folder: Path | None) -> Iterator[tuple[str, Array, Array]]:
    bundled = {"igg": ppls.datasets.igg_glycans(), "nutrimouse": ppls.datasets.nutrimouse()}
    for name, data in bundled.items():
        yield name, data.x.values, data.y.values
    for path in sorted(folder.glob("*_x.csv.gz")) if folder else ():
        name = path.name.removesuffix("_x.csv.gz")
        left, right = (ppls.read_table(path.with_name(f"{name}_{side}.csv.gz")) for side in "xy")
        x, y = left.to_numpy(), right.loc[left.index].to_numpy()
        if name == "eraw":
            yield "eraw, raw values", x, y
        if name in GUT_COHORTS:
            x, y = logarithms(x, axis=1), logarithms(y, axis=0)
            x -= x.mean(axis=1, keepdims=True)
        yield name, x, y


def analysed(x: Array, y: Array) -> tuple[ppls.Fit, bool]:
    """The fit, and whether analyse had to be told to give one."""
    try:
        return ppls.analyse(x, y), False
    except ppls.PPLSError as error:
        if "pass r=1" not in str(error):
            raise
        return ppls.analyse(x, y, r=1), True


def correlation_in(fit: ppls.Fit, x: Array, y: Array) -> Array:
    """(r,): of the scores from x alone with those from y alone."""
    t, u = fit.scores(x=x).t.values, fit.scores(y=y).u.values
    return np.array([np.corrcoef(*both)[0, 1] for both in zip(t.T, u.T)])


def ridge_correlation(x: Array, y: Array, train: Array, test: Array) -> float:
    def standardized(z: Array) -> Array:
        z = z[:, np.nanstd(z[train], axis=0) > 1e-12]
        return np.nan_to_num((z - np.nanmean(z[train], axis=0)) / np.nanstd(z[train], axis=0))

    x, y = standardized(x), standardized(y)
    rival = ppls.rivals.ridge_cca(x[train], y[train], 1).isel(component=0)
    return np.corrcoef(x[test] @ rival.x_weights.values, y[test] @ rival.y_weights.values)[0, 1]


def held_out(options: argparse.Namespace) -> None:
    """The first component's correlation in an outer loop, against ridge CCA."""
    show_header("pair", "N × (p + q)", "analyse", "ridge CCA", "lead", "r", "no link found")
    leads = []
    for name, x, y in real_pairs(options.data):
        rows, folds = [], RepeatedKFold(n_splits=5, n_repeats=2, random_state=options.seed)
        for train, test in folds.split(x):
            fit, refused = analysed(x[train], y[train])
            ours = correlation_in(fit, x[test], y[test])[0]
            rows.append((ours, ridge_correlation(x, y, train, test), fit.r, refused))
        ours, rival, r, refused = np.transpose(rows)
        leads.append(np.mean(ours - rival))
        show(
            name,
            f"{len(x):,} × ({x.shape[1]:,} + {y.shape[1]:,})",
            f"{ours.mean():.2f}",
            f"{rival.mean():.2f}",
            mean_and_error(ours - rival),
            f"{r.min():.0f} to {r.max():.0f}",
            f"{refused.sum():.0f} of 10",
        )
    print(f"\nThe mean lead is {np.mean(leads):.3f}, and the worst {min(leads):.3f}.")


def seconds(options: argparse.Namespace) -> None:
    """The time of one call on all samples."""
    show_header("pair", "seconds")
    for name, x, y in real_pairs(options.data):
        start = perf_counter()
        analysed(x, y)
        show(name, f"{perf_counter() - start:.1f}")


if __name__ == "__main__":
    run_parts([held_out, seconds], __doc__, runs=1)
