"""Can the grades be trusted? On unrelated tables, in new data, with ties, and under other seeds.

    python benchmarks/verdicts.py [unrelated] [intervals] [ties] [drifting] [seeds] [--data DIR]

DIR holds real pairs, as for real_pairs.py.
"""

import argparse
from collections import Counter
from functools import partial
from itertools import product

import numpy as np
from analysis import planted
from real_pairs import analysed, correlation_in, real_pairs
from real_studies import run_parts, show, show_header
from scipy.signal import lfilter

import ppls_nb as ppls
from ppls_nb.support.arrays import Array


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


def ties(options: argparse.Namespace) -> None:
    """Two components with the same covariance, or with one a third of the other's."""
    rng = np.random.default_rng(options.seed)
    show_header("N", "covariances", "read together", "both established")
    for n, second in product((60, 300), (1, 1 / 3)):
        truth = ppls.paper_params(30, 30, noise=0.3, r=2)
        truth["b"][:], truth["var_t"][:] = 1, [1, second]
        grades = [
            ppls.stability(ppls.fit_po2pls(*planted(truth, n, 2, rng, strength=0.5), 2, 2, 2))
            for _ in range(options.runs)
        ]
        together = np.mean([own.plane[1] == 1 for own in grades])
        established = np.mean([(own.grade == "established").all() for own in grades])
        show(n, f"1 and {second:.2g}", f"{together:.2f}", f"{established:.2f}")


def drifting(options: argparse.Namespace) -> None:
    """Unrelated tables of 120 rows, each with three trends of this autocorrelation."""
    rng = np.random.default_rng(options.seed)
    show_header("autocorrelation", "runs", "established", "and no caution", "established in blocks")
    for memory in (0, 0.5, 0.9):
        counts = np.zeros(3, int)
        for _ in range(options.runs):
            trends = lfilter([1], [1, -memory], rng.normal(size=(2, 120, 3)), axis=1)
            x, y = trends @ rng.normal(size=(2, 3, 20)) + 2 * rng.normal(size=(2, 120, 20))
            plain, blocks = (
                ppls.analyse(x, y, r=1, groups=groups) for groups in (None, np.arange(120) // 12)
            )
            wrong = [ppls.stability(fit).grade.item() == "established" for fit in (plain, blocks)]
            counts += wrong[0], wrong[0] and plain.diagnose().severity == "note", wrong[1]
        show(memory, options.runs, *counts)


def seeds(options: argparse.Namespace) -> None:
    """The grades of analyse's fits under ten other seeds of the splits."""
    show_header("pair", "r", "close calls", "grades that change: close calls", "others")
    for name, x, y in real_pairs(options.data):
        fit, _ = analysed(x, y)
        first, *others = (ppls.stability(fit, seed=seed) for seed in range(11))
        changes = np.sum([own.grade.values != first.grade.values for own in others], axis=0)
        close = np.array(first.close_call, bool)
        show(name, fit.r, close.sum(), changes[close].sum(), changes[~close].sum())


if __name__ == "__main__":
    run_parts([unrelated, intervals, ties, drifting, seeds], __doc__, runs=100)
