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
from collections import Counter
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from time import perf_counter

import numpy as np
from analysis import planted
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


def own_factors(n: int, p: int, q: int, link: float, rng: np.random.Generator) -> list[Array]:
    """Each table has one factor, and the two correlate by `link`."""
    t, h = rng.normal(size=(2, n, 1))
    both = ((t, p), (link * t + np.sqrt(1 - link**2) * h, q))
    return [score @ rng.normal(size=(1, k)) + rng.normal(size=(n, k)) for score, k in both]


def unrelated(options: argparse.Namespace) -> None:
    """The first component's grade where there is no link. analyse gets a fifth of the runs."""
    rng = np.random.default_rng(options.seed)
    draws = {
        "a factor in each, 64 × (200 + 10)": partial(own_factors, 64, 200, 10, 0, rng),
        "the same, 30 × (20 + 20)": partial(own_factors, 30, 20, 20, 0, rng),
        "the same, log-normal": lambda: [np.exp(z) for z in own_factors(30, 20, 20, 0, rng)],
    }
    for name, x, y in real_pairs(options.data):
        draws[f"{name}, shuffled"] = lambda x=x, y=y: [x, rng.permutation(y)]
    methods = {
        "fit": (partial(ppls.fit, r=1, scale=True), options.runs),
        "analyse": (partial(ppls.analyse, r=1, transform="auto"), options.runs // 5),
    }
    show_header("tables", *(f"{name}: runs, tentative, established" for name in methods))
    for name, draw in draws.items():
        cells = []
        for method, runs in methods.values():
            grades = Counter(ppls.stability(method(*draw())).grade.values[0] for _ in range(runs))
            cells.append(f"{runs}, {grades['tentative']}, {grades['established']}")
        show(name, *cells)


NEW_SAMPLES = 4000


def intervals(options: argparse.Namespace) -> None:
    """How often the interval holds the fit's correlation in new samples, over all components."""
    rng = np.random.default_rng(options.seed)

    def paper(p: int, noise: float, specific: int, n: int) -> list[Array]:
        return planted(ppls.paper_params(p, p, noise, r=2), n, specific, rng, strength=0.3)

    one, two = partial(ppls.fit, r=1), partial(ppls.fit, r=2)
    designs = {
        "no link, 200 + 10": (lambda n: own_factors(n, 200, 10, 0, rng), one),
        "a link of 0.5, 200 + 10": (lambda n: own_factors(n, 200, 10, 0.5, rng), one),
        "the same, log-normal": (
            lambda n: [np.exp(z / 2) for z in own_factors(n, 200, 10, 0.5, rng)],
            one,
        ),
        "paper, 20 + 20, noise 0.5": (partial(paper, 20, 0.5, 0), two),
        "paper, 500 + 500, noise 0.95": (partial(paper, 500, 0.95, 0), two),
        "paper, 20 + 20, two specific": (
            partial(paper, 20, 0.3, 2),
            partial(ppls.fit_po2pls, r=2, r_x=2, r_y=2, starts=6),
        ),
    }
    sizes = (30, 100, 400)
    show_header("design", *(f"N = {n}: below, within, above" for n in sizes))
    for name, (draw, method) in designs.items():
        cells = []
        for n in sizes:
            sides = []
            for _ in range(options.runs):
                x, y = draw(n + NEW_SAMPLES)
                fit = method(x[:n], y[:n])
                found, new = ppls.stability(fit), correlation_in(fit, x[n:], y[n:])
                sides += [
                    *(
                        1
                        + (new > found.correlation_upper.values)
                        - (new < found.correlation_lower.values)
                    )
                ]
            cells.append(
                ", ".join(f"{share:.2f}" for share in np.bincount(sides, minlength=3) / len(sides))
            )
        show(name, *cells)


if __name__ == "__main__":
    run_parts([held_out, unrelated, intervals], __doc__, runs=100)
