"""Does detection_limit= undo the harm of censoring? And do log-ratios keep their errors?

    python benchmarks/detection_limits.py [angles] [intervals] [level] [finding] [cost] [ratios]
        [--data DIR] [--runs N]

Each feature loses its lowest values, a share drawn evenly from 0 to 60%. Under a soft limit, a
value is lost if it lies below the limit after noise of half the feature's deviation is added. With
chance gaps, a further tenth of all cells is lost at random, which is a quarter of the gaps.

DIR is as for verdicts.py. The number of factors and the priors of the completion were tried on
the real tables of `angles`, so those results are not held out.
"""

import argparse
from collections.abc import Iterator
from itertools import product
from timeit import repeat

import numpy as np
from coverage import NAMES, covered, scaled_target
from real_studies import mean_and_error, run_parts, show, show_header
from scipy.linalg import subspace_angles
from scipy.special import softmax
from verdicts import real_pairs

import ppls_nb as ppls
from ppls_nb.support.arrays import Array

OF_X = {"detection_limit": ("minimum", None)}


def censored(z: Array, seed: int, soft: bool = False, chance: float = 0) -> tuple[Array, Array]:
    """z with its gaps, and the limits."""
    rng = np.random.default_rng([seed, 1])
    shares = rng.uniform(0, 0.6, z.shape[1])
    limits = np.array([np.quantile(column, share) for column, share in zip(z.T, shares)])
    blurred = z + soft * 0.5 * z.std(axis=0) * rng.normal(size=z.shape)
    return np.where((blurred < limits) | (rng.random(z.shape) < chance), np.nan, z), limits


def simulated(n: int, p: int, noise: float, seed: int) -> tuple[Array, Array]:
    data = ppls.simulate(ppls.paper_params(p, p, noise), n, seed)
    return data.x.values, data.y.values


def continuous_tables(options: argparse.Namespace) -> Iterator[tuple[str, Array, Array]]:
    """Each real table with ten features or more and under a tenth of zeros, with its partner."""
    for name, *both in real_pairs(options.data):
        both = [np.where(np.isnan(z), np.nanmean(z, axis=0), z) for z in both]
        both = [np.log(z) if z.min() > 0 else z for z in both]
        for side, x, y in zip("xy", both, both[::-1]):
            continuous = (x == 0).mean() < 0.1 and len(np.unique(x)) > 50
            if continuous and x.shape[1] >= 10 and y.shape[1] > 2:
                yield f"{name} {side}", x, y


def angle(fit: ppls.Fit, whole: ppls.Fit) -> float:
    """The largest principal angle between two W, in degrees. A feature left out counts as 0."""
    W = fit.params.W.reindex_like(whole.params.W, fill_value=0)
    return np.degrees(subspace_angles(W.values, whole.params.W.values).max())


def angles(options: argparse.Namespace) -> None:
    """The angle to W of the uncensored fit (r = 2), as the mean over draws of the limits."""
    kinds = {"hard": {}, "soft": {"soft": True}, "soft and chance": {"soft": True, "chance": 0.1}}
    for kind, how in kinds.items():
        show_header(kind, "as gaps", "at the limit", "detection_limit", "ratio", "within 2 sd")
        ratios = []
        for name, x, y in [("simulated", *simulated(300, 30, 0.5, 0)), *continuous_tables(options)]:
            whole, rows = ppls.fit(x, y, 2), []
            for seed in range(options.runs // 5):
                z, _ = censored(x, seed, **how)
                at_limit = np.where(np.isnan(z), np.nanmin(z, axis=0), z)
                fits = [ppls.fit(z, y, 2, starts=3), ppls.fit(at_limit, y, 2)]
                fits.append(ppls.fit(z, y, 2, **OF_X))
                filled = fits[-1].impute()
                errors = abs(filled.x - x[:, filled.x_feature]) / filled.x_sd.where(filled.x_sd > 0)
                rows.append([*(angle(f, whole) for f in fits), (errors < 2).sum() / errors.count()])
            *degrees, within = np.mean(rows, axis=0)
            ratios.append(degrees[2] / degrees[1])
            show(name, *(f"{own:.0f}°" for own in degrees), f"{ratios[-1]:.2f}", f"{within:.2f}")
        show("mean of the real tables", "", "", "", f"{np.mean(ratios[1:]):.2f}", "")


def show_coverage(label: str, fits: Iterator[ppls.Fit], truth: object) -> None:
    counts = []
    for fit in fits:
        counts.append(covered(fit.confint(), ppls.align(truth, fit.params)))
    hits, totals = np.sum(counts, axis=0)
    show(label, *(f"{share:.3f}" for share in hits / totals))


def intervals(options: argparse.Namespace) -> None:
    """Coverage in the paper's design, with x censored, and in one row both tables."""
    show_header("N, p, noise", *NAMES)
    cases = [(n, p, noise, "") for (n, p), noise in product([(50, 20), (500, 20)], (0.1, 0.5))]
    cases += [(300, 30, 0.5, ""), (5000, 20, 0.5, ""), (500, 1000, 0.5, "")]
    cases += [(500, 20, 0.5, way) for way in ("both", "scaled", "soft", "soft and chance")]
    for n, p, noise, way in cases:

        def fitted(seed: int, n=n, p=p, noise=noise, way=way) -> ppls.Fit:
            x, y = simulated(n, p, noise, seed)
            x, _ = censored(x, seed, "soft" in way, 0.1 * ("chance" in way))
            y = censored(y, seed + 1)[0] if way == "both" else y
            limits = "minimum" if way == "both" else ("minimum", None)
            return ppls.fit(x, y, 3, scale=way == "scaled", detection_limit=limits)

        truth = ppls.paper_params(p, p, noise)
        runs = range(options.runs // (5 if n * p > 50_000 else 1))
        target = scaled_target(truth) if way == "scaled" else truth
        show_coverage(f"{n}, {p}, {noise} {way}", map(fitted, runs), target)


def level(options: argparse.Namespace) -> None:
    """How often unrelated censored tables seem related."""
    show_header("N", "association_test at 5%", "component 1 not unsupported", "established")
    for n in (50, 200):
        rows = []
        for seed in range(2 * options.runs):
            x, y = (censored(simulated(n, 20, 0.5, s)[0], s)[0] for s in (2 * seed, 2 * seed + 1))
            test = ppls.association_test(x, y, 1, detection_limit="minimum", n_permutations=199)
            grade = ppls.stability(ppls.fit(x, y, 1, detection_limit="minimum")).grade.item()
            rows.append([test.p_value <= 0.05, grade != "unsupported", grade == "established"])
        show(n, *map(mean_and_error, np.transpose(rows)))


def finding(options: argparse.Namespace) -> None:
    """How often a plain fit says that its gaps look censored."""
    show_header("table", "censored", "5% by chance", "30% by chance")
    for name, x, y in [("simulated", *simulated(100, 20, 0.5, 0)), *continuous_tables(options)]:
        rows = []
        for seed in range(options.runs // 5):
            chance = np.random.default_rng(seed).random(x.shape)
            tables = [censored(x, seed)[0], *(np.where(chance < a, np.nan, x) for a in (0.05, 0.3))]
            notes = (ppls.fit(z, y, 2, starts=1, tol=0.01).notes for z in tables)
            rows.append(["detection_limit" in " ".join(own) for own in notes])
        show(name, *(f"{share:.2f}" for share in np.mean(rows, axis=0)))


def cost(options: argparse.Namespace) -> None:
    """The time of a fit with x censored, over that of the complete tables."""
    show_header("table", "complete, ms", "times as long")
    sizes = [(300, 30), (500, 1000), (10_000, 200), (100, 10_000)]
    tables = [(f"{n} × {p}", *simulated(n, p, 0.5, 0)) for n, p in sizes]
    for name, x, y in [*tables, *continuous_tables(options)]:
        names = {"ppls": ppls, "x": x, "y": y, "z": censored(x, 0)[0], "OF_X": OF_X}
        calls = ("ppls.fit(x, y, 2)", "ppls.fit(z, y, 2, **OF_X)")
        whole, ours = (min(repeat(call, number=1, repeat=3, globals=names)) for call in calls)
        show(name, f"{1000 * whole:.0f}", f"{ours / whole:.1f}")


def ratios(options: argparse.Namespace) -> None:
    """Under "clr": coverage for W and for new proportions of y, and var_e over the truth."""
    show_header("parts", "W", "proportions", "var_e", "(p − 1 − r)/(p − r)")
    for p in (6, 20, 100):
        rng, rows = np.random.default_rng(p), []
        truth = ppls.paper_params(p, p, 0.3, r=2)
        for name in "WC":
            own = rng.normal(size=(p, 2))
            truth[name].values[:] = np.linalg.qr(own - own.mean(axis=0))[0]
        profile = rng.normal(scale=1.5, size=p)
        for seed in range(2 * options.runs):
            data = ppls.simulate(truth, 600, seed)
            x, y = (softmax(z.values + profile, axis=1) for z in (data.x, data.y))
            fit = ppls.fit(x[:300], y[:300], 2, transform="clr")
            hits, totals = covered(fit.confint(), ppls.align(truth, fit.params))
            new = fit.predict(x[300:])
            inside = (new.lower <= y[300:]) & (y[300:] <= new.upper)
            rows.append([hits[0] / totals[0], inside.mean(), fit.params.var_e / truth.var_e])
        show(p, *(f"{own:.3f}" for own in np.mean(rows, axis=0)), f"{(p - 3) / (p - 2):.3f}")


if __name__ == "__main__":
    run_parts([angles, intervals, level, finding, cost, ratios], __doc__, runs=100)
