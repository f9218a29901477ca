"""Time, memory and log-likelihood of a fit, beside EM and scikit-learn's PLS.

    python benchmarks/speed.py [fits] [growth] [others] [maxima] [--data DIR]

DIR holds brca_rna.csv.gz, brca_protein.csv.gz, nci60_transporters.csv and nci60_compounds.csv;
without it those cases are skipped. The largest cases need 8 GB of memory.
"""

import argparse
import resource
import subprocess
import sys
import tracemalloc
import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.cross_decomposition import PLSSVD, PLSRegression

import ppls_nb as ppls

BEST = Path(__file__).parents[1] / "tests" / "data" / "best_loglik.csv"


class Case(NamedTuple):
    name: str
    x: Any
    y: Any
    target: float = np.nan
    r: int = 3
    scale: bool = False

    def fit(self, **options: Any) -> ppls.Fit:
        return ppls.fit(self.x, self.y, self.r, scale=self.scale, **options)


def simulated(n: int, p: int, q: int, target: float = np.nan) -> Case:
    data = ppls.simulate(ppls.paper_params(p, q), n)
    return Case(f"{n:,} × ({p:,} + {q:,})", data.x, data.y, target)


def real(folder: Path | None) -> dict[str, tuple[Any, Any]]:
    igg, mice = ppls.datasets.igg_glycans(), ppls.datasets.nutrimouse()
    pairs = {"igg": (igg.x, igg.y), "nutrimouse": (mice.x, mice.y)}
    files = {
        "brca": ("brca_rna.csv.gz", "brca_protein.csv.gz"),
        "nci60": ("nci60_transporters.csv", "nci60_compounds.csv"),
    }
    for name, (x, y) in files.items() if folder else ():
        pairs[name] = ppls.read_table(folder / x), ppls.read_table(folder / y)
    return pairs


def cases(folder: Path | None) -> Iterator[Case]:
    tables = real(folder)
    yield simulated(500, 20, 20, 5)
    yield Case("igg, r = 4", *tables["igg"], 15, r=4)
    if folder:
        yield Case("brca, scaled", *tables["brca"], 8, scale=True)
    yield simulated(50, 1000, 1000, 4)
    yield simulated(500, 1000, 1000, 3)
    yield simulated(2000, 10_000, 10_000, 2)
    yield simulated(1_000_000, 50, 50, 0.5)
    yield simulated(100, 450_000, 20_000, 1)


def seconds(*jobs: Callable[[], Any], budget: float = 3) -> list[float]:
    """The median time of each job. They take turns, so that a busy spell slows them alike."""
    rounds: list[list[float]] = []
    while len(rounds) < 3 or (np.sum(rounds) < budget and len(rounds) < 100):
        rounds.append([once(job)[1] for job in jobs])
    return list(np.median(rounds, axis=0))


def once(job: Callable[[], Any]) -> tuple[Any, float]:
    start = perf_counter()
    return job(), perf_counter() - start


def peak_bytes(job: Callable[[], Any]) -> int:
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def ms(time: float) -> str:
    return f"{1000 * time:,.1f}" if time < 0.1 else f"{1000 * time:,.0f}"


def table(header: str, rows: Iterator[list[str]]) -> None:
    print(f"\n| {header} |\n" + "|---" * (header.count("|") + 1) + "|")
    for row in rows:
        print(f"| {' | '.join(row)} |", flush=True)


def regression(x: np.ndarray, y: np.ndarray, r: int) -> None:
    # Its last step forms p × q coefficients. Where they do not fit, we time all but that step.
    with suppress(MemoryError):
        PLSRegression(r, scale=False).fit(x, y)


def fit_row(case: Case) -> list[str]:
    x, y = (np.asarray(z) for z in (case.x, case.y))
    if case.scale:
        x, y = (z / z.std(axis=0, ddof=1) for z in (x, y))
    ours, theirs = seconds(case.fit, partial(regression, x, y, case.r))
    svd = partial(PLSSVD(case.r, scale=False).fit, x, y)
    small = x.shape[1] * y.shape[1] <= 10**6  # PLSSVD decomposes a whole p × q matrix
    slow = x.size > 10**7 and min(x.shape) > 1000
    loglik, extra = case.fit().loglik, peak_bytes(case.fit)
    by_em, em = once(partial(case.fit, method="em", max_iter=100 if slow else None))
    return [
        case.name,
        ms(ours),
        ms(theirs),
        f"{ours / theirs:.2g}",
        f"{case.target:g}",
        ms(seconds(svd, budget=1)[0]) if small else "–",
        f"{ms(em)} ({len(by_em.history) - 1:,})",
        f"{loglik:,.2f}",
        f"{abs(loglik - by_em.loglik):.2f}",
        f"{extra / 1e6:,.1f} ({extra / (x.nbytes + y.nbytes):.2f})",
    ]


def fits(folder: Path | None) -> None:
    header = "case | fit, ms | PLSRegression | ratio | target ratio | PLSSVD | EM (iterations)"
    header += " | log-likelihood | EM below it | peak MB (× input)"
    table(header, map(fit_row, cases(folder)))


def growth(_folder: Path | None) -> None:
    def row(small: tuple[int, int, int], large: tuple[int, int, int]) -> list[str]:
        before, after = simulated(*small), simulated(*large)
        first, second = seconds(before.fit)[0], seconds(after.fit)[0]
        return [before.name, after.name, ms(first), ms(second), f"{second / first:.1f}"]

    steps = [
        ((100_000, 50, 50), (1_000_000, 50, 50)),
        ((200, 10_000, 10_000), (2000, 10_000, 10_000)),
        ((2000, 1000, 1000), (2000, 10_000, 10_000)),
        ((100, 45_000, 2000), (100, 450_000, 20_000)),
    ]
    table("from | to | ms | ms | ratio", (row(*step) for step in steps))


def importing(modules: str) -> Callable[[], Any]:
    return partial(subprocess.run, [sys.executable, "-c", f"import {modules}"], check=True)


def comparisons(folder: Path | None) -> Iterator[tuple[str, Callable, str, Callable, float]]:
    """A job, what it is measured against, and the largest ratio wanted."""
    tables = real(folder)
    igg = Case("igg", *tables["igg"], r=4)
    for case in (simulated(500, 20, 20), simulated(500, 1000, 1000), igg):
        name = f"fit and sandwich errors, {case.name}"
        yield name, lambda case=case: case.fit().standard_errors(), "the fit", case.fit, 11
    name = "fit and 1,000 bootstrap replicates, igg"
    yield name, lambda: igg.fit().standard_errors("bootstrap"), "the fit", igg.fit, 251
    po2pls = partial(ppls.fit_po2pls, igg.x, igg.y, 2, 2, 2)
    yield "PO2PLS (2, 2, 2), igg", po2pls, "PPLS, r = 4", igg.fit, 30
    if folder:
        gappy = Case("nci60", *tables["nci60"])
        filled = Case("nci60", *(z.fillna(z.mean()) for z in tables["nci60"]))
        yield "NCI-60 with its missing cells", gappy.fit, "mean-filled", filled.fit, 30
    base = "xarray, scipy.linalg"
    yield "Python, importing ppls_nb", importing("ppls_nb"), base, importing(base), 1.3


def others(folder: Path | None) -> None:
    def row(name: str, job: Callable, against: str, base: Callable, target: float) -> list[str]:
        ours, theirs = seconds(job, base, budget=10 if target < 2 else 3)
        return [name, ms(ours), against, ms(theirs), f"{ours / theirs:.3g}", f"{target:g}"]

    header = "job | ms | against | ms | ratio | target ratio"
    table(header, (row(*comparison) for comparison in comparisons(folder)))
    wide = simulated(50, 200_000, 20_000)
    print(f"\n{wide.name}: peak {peak_bytes(wide.fit) / 1e6:,.0f} MB beside the input")


def maxima(folder: Path | None) -> None:
    tables, best = real(folder), pd.read_csv(BEST)
    excess = [
        ppls.fit(*tables[name], r, scale=scale, seed=seed).loglik - loglik
        for name, scale, r, loglik in best.itertuples(index=False)
        if name in tables
        for seed in range(20)
    ]
    print(
        f"\n{len(excess) // 20} of {len(best)} best known maxima, 20 seeds each: "
        f"{np.sum(np.array(excess) < -0.01)} fits fall more than 0.01 short; "
        f"the differences run from {min(excess):.4f} to {max(excess):.4f}."
    )


def main() -> None:
    parts = {part.__name__: part for part in (fits, growth, others, maxima)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; by default all")
    parser.add_argument("--data", type=Path)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", ppls.PPLSWarning)
    resource.setrlimit(resource.RLIMIT_AS, (16 * 2**30,) * 2)  # fail at once, rather than swap
    for name in arguments.parts or parts:
        parts[name](arguments.data)


if __name__ == "__main__":
    main()
