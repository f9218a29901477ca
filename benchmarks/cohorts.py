"""Replicating, comparing and pooling cohorts: levels, coverage, accuracy and time.

    python benchmarks/cohorts.py [replicate] [compare] [groups] [pool] [meta] [speed] [--data DIR]

DIR holds brca_rna.csv.gz and brca_protein.csv.gz, whose samples are dealt into cohorts; without it
those rows are skipped. A rate is the share of runs in which something happens.
"""

import argparse
import tempfile
import tracemalloc
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np
import xarray as xr
from real_studies import mean_and_error, show, show_header, tables
from wide import Case, truth_of

import ppls_nb as ppls
from ppls_nb.support.arrays import Array

Rng = np.random.Generator
Tables = tuple[Array, Array]
PAPER = ppls.paper_params(20, 20, noise=0.5)
WIDE = truth_of(Case(60, 1000, 200, 2, 4), np.random.default_rng(0))
TIED = ppls.paper_params(20, 20, noise=0.3, r=2)
TIED.b[:], TIED.var_t[:] = 1, 1


def repeated(options: argparse.Namespace, run: Callable[[Rng], Any], share: float = 1) -> Array:
    rng = np.random.default_rng(options.seed)
    return np.array([run(rng) for _ in range(max(round(share * options.runs), 2))], float)


def brca(options: argparse.Namespace) -> Tables:
    x, y = (ppls.read_table(options.data / f"brca_{name}.csv.gz") for name in ("rna", "protein"))
    return x.to_numpy(), y.loc[x.index].to_numpy()


def populations(options: argparse.Namespace) -> Iterator[tuple[str, Callable, Callable]]:
    """A label, a function that draws two cohorts, and one that fits a cohort."""
    for label, truth, sizes in (
        ("paper, 100 and 60", PAPER, (100, 60)),
        ("paper, 500 and 500", PAPER, (500, 500)),
        ("exact tie, 300 and 300", TIED, (300, 300)),
        ("wide, 60 and 60", WIDE, (60, 60)),
    ):
        yield (
            label,
            lambda rng, truth=truth, sizes=sizes: [tables(truth, n, rng) for n in sizes],
            lambda x, y, r=truth.sizes["component"]: ppls.fit(x, y, r),
        )
    if options.data:
        x, y = brca(options)

        def dealt(rng: Rng) -> list[Tables]:
            return [(x[rows], y[rows]) for rows in rng.permutation(len(x))[:200].reshape(2, -1)]

        yield "brca, 100 and 100", dealt, lambda x, y: ppls.fit(x, y, 2, scale=True)
        yield "brca by analyse", dealt, lambda x, y: ppls.analyse(x, y, scale=True)


def replicate(options: argparse.Namespace) -> None:
    show_header("cohorts", "component 1 replicates", "with y shuffled")
    for label, draw, fit in populations(options):
        rng = np.random.default_rng(options.seed)
        rates = []
        for _ in range(5):  # discoveries, each of which is tried many times
            first, (x, y) = draw(rng)
            discovery = fit(*first)
            versions = [y, *(rng.permutation(y) for _ in range(options.runs // 2))]
            results = (ppls.replicate(discovery, x, z, n_permutations=199) for z in versions)
            rates.append([result.replicated.values[0] for result in results])
        show(label, np.mean(np.array(rates)[:, 0]), mean_and_error(np.array(rates)[:, 1:].ravel()))


def compared(fits: list[ppls.Fit]) -> tuple[bool, float, float]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        first = ppls.compare(fits).isel(cohort=1, component=0)
    warned = any("does not match" in str(warning.message) for warning in caught)
    return warned, first.W_congruence.item(), first.W_congruence_expected.item()


def compare(options: argparse.Namespace) -> None:
    show_header("cohorts", "warned", "congruence of w₁", "expected", "warned if x is rearranged")
    for label, draw, fit in populations(options):

        def run(rng: Rng, draw: Callable = draw, fit: Callable = fit) -> list[float]:
            first, (x, y) = draw(rng)
            reference, other = fit(*first), fit(rng.permutation(x, axis=1), y)
            return [*compared([reference, fit(x, y)]), compared([reference, other])[0]]

        rows = repeated(options, run, 0.1 if "analyse" in label else 0.5)
        show(label, mean_and_error(rows[:, 0]), *np.nanmean(rows[:, 1:], axis=0).round(2))


def two_groups(kind: str, truth: xr.Dataset, sizes: tuple[int, int], rng: Rng) -> Array:
    """The p-values of component 1, for groups whose means always differ."""
    n, case = sum(sizes), np.repeat([False, True], sizes)
    x, y = tables(truth, n, rng)
    other, known = truth.copy(deep=True), {}
    if kind == "weaker link":
        other.b[0] /= 3
    if kind == "other loadings":
        other["W"] = other.W.roll(x_feature=2)
    x[case], y[case] = tables(other, sizes[1], rng)
    if kind == "cases twice as spread":
        x[case], y[case] = 2 * x[case], 2 * y[case]
    if kind == "covariate":
        age = known["covariates"] = case + rng.normal(size=n)
        x, y = (z + np.outer(age, rng.normal(0, z.std(), z.shape[1])) for z in (x, y))
    if kind.startswith("families"):
        family = known["groups"] = np.arange(n) // 4
        x, y = (z + common[family] for z, common in zip((x, y), tables(truth, n, rng)))
        case = rng.permutation(case) if kind == "families, mixed" else case
    shift = 3 if kind == "large means only" else 0.5
    x, y = (z + np.outer(case, rng.normal(0, shift * z.std(), z.shape[1])) for z in (x, y))
    fit = ppls.fit(x, y, truth.sizes["component"], **known)
    result = ppls.compare_groups(fit, case, n_permutations=59, seed=int(rng.integers(1000)))
    return result[["loadings_p_value", "correlation_p_value"]].to_array().values[:, 0]


def groups(options: argparse.Namespace) -> None:
    show_header("tables", "groups", "kind", "loadings differ", "strength differs")
    kinds = [
        "means only",
        "large means only",
        "cases twice as spread",
        "covariate",
        "families",
        "families, mixed",
    ]
    for label, truth, sizes in (("paper", PAPER, (160, 40)), ("wide", WIDE, (72, 24))):
        for kind in (*kinds, "weaker link", "other loadings"):
            p_values = repeated(options, lambda rng, a=(kind, truth, sizes): two_groups(*a, rng))
            show(label, sizes, kind, *map(mean_and_error, (p_values <= 0.05).T))
    if options.data:
        x, y = brca(options)

        def run(rng: Rng) -> Array:
            rows, case = rng.permutation(len(x))[:120], np.arange(120) < 30
            fit = ppls.fit(x[rows] + case[:, None] * x.std(axis=0) / 2, y[rows], 2, scale=True)
            result = ppls.compare_groups(fit, case, n_permutations=59)
            return result[["loadings_p_value", "correlation_p_value"]].to_array().values[:, 0]

        show(
            "brca", (90, 30), "means only", *map(mean_and_error, (repeated(options, run) <= 0.05).T)
        )


def pool(options: argparse.Namespace) -> None:
    show_header("five cohorts", "error of W: one", "entry by entry", "pool", "merged", "coverage")
    for label, truth, n in (("paper", PAPER, 100), ("paper", PAPER, 300), ("wide", WIDE, 60)):

        def run(rng: Rng, truth: xr.Dataset = truth, n: int = n) -> list[float]:
            r, samples = truth.sizes["component"], [tables(truth, n, rng) for _ in range(5)]
            fits = [ppls.fit(*sample, r) for sample in samples]
            pooled, merged = ppls.pool(fits), ppls.fit(*map(np.vstack, zip(*samples)), r)
            errors = [
                (fit.params.W - ppls.align(truth, fit.params).W)
                for fit in (fits[0], pooled, merged)
            ]
            errors.insert(1, ppls.meta_analysis(fits).W - ppls.align(truth, fits[0].params).W)
            (lower, upper), W = pooled.confint().W, ppls.align(truth, pooled.params).W
            covered = ((lower < W) & (upper > W)).values[W.values != 0].mean()
            return [*((error**2).mean().item() for error in errors), covered]

        *squares, covered = repeated(options, run, 0.5).mean(axis=0)
        show(f"{label}, {n} each", *np.sqrt(squares).round(4), f"{covered:.3f}")


def meta(options: argparse.Namespace) -> None:
    show_header("cohorts", "what", "estimate ± 1.96 errors", "lower to upper")
    strong = ppls.paper_params(20, 20, noise=0.3, r=1)
    for count in (2, 3, 5):

        def run(rng: Rng, count: int = count) -> list[bool]:
            models = (strong.assign(b=strong.b + rng.normal(0, 0.2)) for _ in range(count))
            result = ppls.meta_analysis([ppls.fit(*tables(model, 300, rng), 1) for model in models])
            b = strong.b.item()
            return [
                abs(result.b.item() - b) < 1.96 * result.b_se.item(),
                result.b_lower.item() < b < result.b_upper.item(),
            ]

        show(
            f"{count} of 300, whose b differ by 0.2",
            "b",
            *map(mean_and_error, repeated(options, run, 2).T),
        )
    for count, model in ((3, "random"), (10, "random"), (10, "fixed")):

        def run_wide(rng: Rng, count: int = count, model: str = model) -> list[float]:
            fits = [ppls.fit(*tables(WIDE, 60, rng), 2) for _ in range(count)]
            result, W = ppls.meta_analysis(fits, model=model), ppls.align(WIDE, fits[0].params).W
            largest = abs(W.values) >= np.sort(abs(W.values), axis=0)[-10]
            both = (
                abs(result.W - W) < 1.96 * result.W_se,
                (result.W_lower < W) & (result.W_upper > W),
            )
            return [covered.values[largest].mean() for covered in both]

        rows = repeated(options, run_wide, 0.2)
        show(f"{count} wide of 60, {model}", "ten largest of W", *map(mean_and_error, rows.T))


def speed(options: argparse.Namespace) -> None:
    truth, rng = ppls.paper_params(18_000, 2000, noise=0.5), np.random.default_rng(options.seed)
    with tempfile.TemporaryDirectory() as folder:
        for i in range(20):
            ppls.fit(*tables(truth, 100, rng), 3).save(Path(folder, f"{i}.nc"))
        fits = [ppls.load(path) for path in Path(folder).iterdir()]
    start = perf_counter()
    ppls.pool(fits)
    seconds = perf_counter() - start
    tracemalloc.start()
    ppls.pool(fits)
    peak = tracemalloc.get_traced_memory()[1] / 1e6
    print(f"\nTwenty saved fits of 18,000 + 2,000 features: {seconds:.1f} s, and {peak:.0f} MB.")


def main() -> None:
    parts = {part.__name__: part for part in (replicate, compare, groups, pool, meta, speed)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--data", type=Path)
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    warnings.simplefilter("ignore", ppls.PPLSWarning)
    for name in options.parts:
        parts[name](options)


if __name__ == "__main__":
    main()
