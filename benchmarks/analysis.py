"""From two tables to a model: joint_r, the severity of findings, analyse, and sparse loadings.

python benchmarks/analysis.py [joint] [severity] [recovery] [sparse]
"""

import argparse
from collections.abc import Callable
from itertools import product

import numpy as np
import xarray as xr
from real_studies import covered, mean_and_error, run_parts, show, show_header, tables

import ppls_nb as ppls
from ppls_nb.options import Options
from ppls_nb.selection.joint import joint_evidence
from ppls_nb.support.arrays import Array
from ppls_nb.tables.pairing import pair

Fault = Callable[[Array, float, np.random.Generator], Array]  # a table, and the size of the fault


def with_specific(z: Array, number: int, variance: float, rng: np.random.Generator) -> Array:
    """z plus scores of its own, with one to two times this variance, in random directions."""
    directions = np.linalg.qr(rng.normal(size=(z.shape[1], number)))[0]
    deviations = np.sqrt(variance * np.linspace(1, 2, number))
    return z + (rng.normal(size=(len(z), number)) * deviations) @ directions.T


def planted(
    truth: xr.Dataset,
    n: int,
    specific: int,
    rng: np.random.Generator,
    linked: bool = True,
    strength: float = 3,
) -> list[Array]:
    """Tables whose specific scores have `strength` times the first joint variance, or double."""
    x, y = tables(truth, n, rng)
    if not linked:
        x, y = (rng.normal(0, np.sqrt(v), z.shape) for z, v in ((x, truth.var_e), (y, truth.var_f)))
    first = truth.var_t[0].item(), (truth.b[0] ** 2 * truth.var_t[0] + truth.var_h).item()
    return [
        with_specific(z, specific, strength * variance, rng) for z, variance in zip((x, y), first)
    ]


def worst_cosine(fit: ppls.Fit, truth: xr.Dataset) -> float:
    """Between the true and the fitted spans, of W or of C. 0 if a component is missing."""
    if fit.r < truth.sizes["component"]:
        return 0.0
    return min(np.linalg.svd(fit.params[k].values.T @ truth[k].values)[1].min() for k in "WC")


def joint(options: argparse.Namespace) -> None:
    """The share of runs in which joint_r is right."""

    def share(n: int, p: int, noise: float, r: int, specific: int) -> str:
        truth, rng = (
            ppls.paper_params(p, p, noise, r=max(r, 1)),
            np.random.default_rng(options.seed),
        )
        draws = (planted(truth, n, specific, rng, r > 0) for _ in range(options.runs))
        return f"{np.mean([joint_evidence(pair(*z), Options()).joint_r == r for z in draws]):.2f}"

    show_header("noise", "specific", *(f"{r} joint" for r in range(4)))
    for noise, specific in product((0.1, 0.5), (0, 2, 6)):
        show(noise, specific, *(share(300, 60, noise, r, specific) for r in range(4)))
    show_header("N", "p", "noise 0.1", "noise 0.5")
    for n, p in product((500, 50), (20, 1000)):
        show(n, p, *(share(n, p, noise, 3, 0) for noise in (0.1, 0.5)))


def outlying(z: Array, size: float, rng: np.random.Generator) -> Array:
    rows = np.arange(len(z))[:, None] < len(z) / 50
    return z + rows * size * z.std() * rng.normal(size=z.shape)


def noisy(z: Array, size: float, rng: np.random.Generator) -> Array:
    columns = np.arange(z.shape[1]) % (z.shape[1] // 2) == 0
    return z + columns * np.sqrt(size) * rng.normal(size=z.shape)


FAULTS: dict[str, tuple[Fault, tuple[float, ...]]] = {  # each with its sizes, from mild to gross
    "outliers": (outlying, (1.5, 4, 10, 30)),
    "specific variation": (lambda z, size, rng: with_specific(z, 2, size, rng), (0.1, 0.3, 2, 10)),
    "two noisy features": (noisy, (0.1, 0.3, 2, 10)),
    "all noise unequal": (
        lambda z, size, rng: (
            z + size * z.std() * rng.uniform(size=z.shape[1]) * rng.normal(size=z.shape)
        ),
        (0.5, 1),
    ),
    "heavy tails": (lambda z, df, rng: z / np.sqrt(rng.chisquare(df, (len(z), 1)) / df), (8, 4, 1)),
}


def severity(options: argparse.Namespace) -> None:
    """Ruined: the worst cosine to the truth is under 0.8. Sound: over 0.95, and coverage ≥ 0.9."""
    show_header(
        "N", "p", "fault in x", "ruined", "called serious", "sound", "called serious", "and not ok"
    )
    for (n, p), (name, (fault, sizes)) in product(((300, 30), (50, 20), (50, 500)), FAULTS.items()):
        truth, rng = ppls.paper_params(p, p, 0.2), np.random.default_rng(options.seed)
        ruined, sound, not_ok = [], [], []
        for size, _ in product(sizes, range(options.runs // 5)):
            x, y = tables(truth, n, rng)
            fit = ppls.fit(fault(x, size, rng), y, 3)
            if (cosine := worst_cosine(fit, truth)) < 0.8:
                ruined.append(fit.diagnose().severity == "serious")
            elif cosine > 0.95 and covered(fit, truth, "sandwich").mean() >= 0.9:
                sound.append(fit.diagnose().severity == "serious")
                not_ok.append(not fit.diagnose().ok)
        show(n, p, name, len(ruined), sum(ruined), len(sound), sum(sound), sum(not_ok))


def recovery(options: argparse.Namespace) -> None:
    """analyse with 2% outliers, against the right model fixed beforehand."""
    show_header(
        "N",
        "p",
        "noise",
        "specific",
        "their strength",
        "right r",
        "cosine above 0.9: analyse",
        "right model",
        "coverage: analyse",
        "right model",
    )
    designs = [
        (300, 60, 0.1, 3, 1),
        (300, 60, 0.3, 3, 1),
        (300, 60, 0.1, 3, 3),
        (100, 200, 0.1, 2, 1),
        (100, 20, 0.3, 2, 0.1),
        (100, 20, 0.3, 0, 0),
        (50, 20, 0.3, 2, 0.05),
        (50, 200, 0.3, 2, 0.03),
    ]
    for n, p, noise, specific, strength in designs:
        truth, rng = ppls.paper_params(p, p, noise, r=2), np.random.default_rng(options.seed)
        right, good, coverage = [], [], []
        for _ in range(options.runs // 2):
            x, y = (outlying(z, 5, rng) for z in planted(truth, n, specific, rng, True, strength))
            known = (
                ppls.fit_po2pls(x, y, 2, specific, specific, robust=True, starts=6)
                if specific
                else ppls.fit(x, y, 2, robust=True)
            )
            fits = ppls.analyse(x, y), known
            right.append(fits[0].r == 2)
            good.append([worst_cosine(fit, truth) > 0.9 for fit in fits])
            if right[-1]:
                coverage.append([covered(fit, truth, "sandwich").mean() for fit in fits])
        shares = (f"{share:.2f}" for share in (np.mean(right), *np.mean(good, axis=0)))
        show(n, p, noise, specific, strength, *shares, *map(mean_and_error, np.transpose(coverage)))


def sparse(options: argparse.Namespace) -> None:
    """N = 100, two components, and 1,000 + 1,000 features with unit noise."""
    show_header(
        "active", "deviations of t", "squared error", "shrunken", "above 0.9", "share false"
    )
    for active, deviations in product((25, 200, 1000), ((5, 3.5), (6, 4.5), (10, 7))):
        rng, errors, found = np.random.default_rng(options.seed), [], []
        for _ in range(options.runs // 2):
            W = np.zeros((1000, 2))
            for k in range(2):
                rows = np.arange(active) + k * (1000 - active)
                W[rows, k] = (
                    rng.normal(size=active) if active == 1000 else rng.choice([-1, 1], active)
                )
            W /= np.linalg.norm(W, axis=0)
            t = rng.normal(size=(100, 2)) * deviations
            x, y = (
                s @ W.T + rng.normal(size=(100, 1000)) for s in (t, t + rng.normal(size=t.shape))
            )
            fit = ppls.fit(x, y, 2)
            shrunken, plain = fit.sparse_loadings(), fit.params.W.values
            W = W[:, abs(W.T @ plain).argmax(axis=0)]
            W *= np.sign((W * plain).sum(axis=0))
            errors.append([((L - W) ** 2).sum(axis=0) for L in (plain, shrunken.W.values)])
            chosen = shrunken.W_probability.values > 0.9
            found.append((chosen.sum(), (chosen & (W == 0)).sum()))
        before, after = (", ".join(f"{e:.3f}" for e in row) for row in np.mean(errors, axis=0))
        chosen, false = np.sum(found, axis=0)
        show(
            active,
            deviations,
            before,
            after,
            f"{chosen / len(found) / 2:.0f}",
            f"{false / max(chosen, 1):.3f}",
        )


if __name__ == "__main__":
    run_parts([joint, severity, recovery, sparse], __doc__, runs=100)
