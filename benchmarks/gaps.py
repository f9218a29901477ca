"""What missing cells and per-feature noise cost, beside the same work on complete tables.

    python benchmarks/gaps.py [ratios] [noise] [specific] [accuracy] [--data DIR] [--sizes 500 5000]
    python benchmarks/gaps.py biobank [--gaps 0.05]

The simulated tables have three joint and five specific components each, and noise whose deviation
differs fourfold between features. Cells are hidden at random. Calls that take under three seconds
are timed three times, and the others once. The biobank needs 4 GB of memory. DIR is as for
speed.py, and adds real tables to the comparison of approximate errors with exact ones.
"""

import argparse
import resource
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
from analysis import planted
from cliffs import Tables, brca_part, with_gaps
from speed import once, table

import ppls_nb as ppls
from ppls_nb.diagnosis.held_out import held_out_evidence
from ppls_nb.inference.hessian import Hessian
from ppls_nb.options import quick
from ppls_nb.results.fit import pair_and_fit

FEATURES = {500: (500, 200), 5000: (1500, 250), 50_000: (1500, 250)}
JOINT_SD, SPECIFIC_SD = np.array([1, 0.85, 0.7]), np.array([1.1, 0.9, 0.75, 0.6, 0.5])
LINK = np.array([0.9, 0.8, 0.7])  # the correlations of t and u


def simulated(n: int, gaps: float) -> Tables:
    """About a third of each table's variance is in its components."""
    rng = np.random.default_rng(0)
    t, h = rng.standard_normal((2, n, 3))
    tables = []
    for p, joint in zip(FEATURES[n], (t, LINK * t + np.sqrt(1 - LINK**2) * h)):
        scores = np.hstack([joint * JOINT_SD, rng.standard_normal((n, 5)) * SPECIFIC_SD])
        loadings = np.linalg.qr(rng.standard_normal((p, 8)))[0].T * np.sqrt(p / 8)
        z = rng.standard_normal((n, p))
        z *= rng.permutation(np.geomspace(0.5, 2, p))
        for rows in np.array_split(np.arange(n), 1 + n // 1000):  # to keep the peak memory low
            z[rows] += scores[rows] @ loadings
            z[rows] = np.where(rng.random((len(rows), p)) < gaps, np.nan, z[rows])
        tables.append(z)
    return tables[0], tables[1]


def timed(job: Callable[[], Any]) -> tuple[Any, float]:
    result, time = once(job)
    return result, time if time > 3 else float(np.median([time, once(job)[1], once(job)[1]]))


def errors_time(fit: ppls.Fit) -> float:
    def afresh() -> None:
        fit._state.errors.clear()
        fit.standard_errors()

    return timed(afresh)[1]


def calls(tables: Tables, make: Callable[..., ppls.Fit], name: str) -> dict[str, float]:
    """The seconds for a fit, its errors and its stability, and for a quick fit of its model."""
    fit, time = timed(partial(make, *tables))
    print(f"<!-- {fit.choices.call}: {fit.loglik:.3f} -->", flush=True)
    rough = quick(fit._state.options)
    return {
        name: time,
        f"{name}: errors": errors_time(fit),
        f"{name}: the grades": timed(partial(held_out_evidence, fit._state))[1],
        f"{name}: a quick fit": timed(partial(pair_and_fit, *tables, rough))[1],
    }


def shape(n: int) -> str:
    return "{:,} × ({:,} + {:,})".format(n, *FEATURES[n])


def beside_the_first(n: int, columns: Sequence[dict[str, float]]) -> Iterator[list[str]]:
    first, *others = columns
    for call, base in first.items():
        ratios = (f"{own[call]:.2f} ({own[call] / base:.1f}×)" for own in others)
        yield [shape(n), call, f"{base:.2f}", *ratios]


PO2PLS = partial(ppls.fit_po2pls, r=3, r_x=5, r_y=5, starts=6)


def ratios(arguments: argparse.Namespace) -> None:
    for n in arguments.sizes:
        columns = []
        for gaps in (0, 0.05, 0.3):
            columns.append(calls(simulated(n, gaps), PO2PLS, "PO2PLS"))
        table("size | call | complete, s | 5% gaps, s | 30% gaps, s", beside_the_first(n, columns))


def noise(arguments: argparse.Namespace) -> None:
    for n in arguments.sizes:
        tables = simulated(n, 0)
        fits = (partial(PO2PLS, noise=kind) for kind in ("shared", "per_feature"))
        columns = [calls(tables, make, "PO2PLS") for make in fits]
        table("size | call | shared, s | per feature, s", beside_the_first(n, columns))


def specific(arguments: argparse.Namespace) -> None:
    """The errors of a model as large as those of analyse, on 400 × (450 + 150)."""
    rng = np.random.default_rng(0)
    cases = {"simulated": planted(ppls.paper_params(450, 150, 0.5), 400, 11, rng, strength=0.5)}
    if arguments.data:
        x, y = (ppls.read_table(arguments.data / f"brca_{k}.csv.gz") for k in ("rna", "protein"))
        cases["brca"] = [x.to_numpy()[:400, :450], y.to_numpy()[:400, :150]]
    rows = []
    for (name, tables), scale in product(cases.items(), (False, True)):
        gappy = [np.where(rng.random(z.shape) < 0.05, np.nan, z) for z in tables]
        fits = (ppls.fit_po2pls(x, y, 3, 11, 11, scale=scale, starts=3) for x, y in (tables, gappy))
        complete, gaps = map(errors_time, fits)
        rows.append([name, str(scale), f"{complete:.1f}", f"{gaps:.1f} ({gaps / complete:.1f}×)"])
    table("tables | scaled | complete, s | 5% gaps, s", rows)


def biobank(arguments: argparse.Namespace) -> None:
    """The peak is that of the whole process, so run this part by itself."""

    def row(n: int) -> list[str]:
        x, y = simulated(n, arguments.gaps)
        covariates = np.random.default_rng(1).standard_normal((n, 5))
        fit, fitting = once(partial(PO2PLS, x, y, covariates=covariates))
        errors = once(fit.standard_errors)[1]
        peak = 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        per_cell = 1e6 * (fitting + errors) / (x.size + y.size)
        memory = f"{peak / 1e9:.2f} ({peak / (x.nbytes + y.nbytes):.1f}×)"
        return [shape(n), f"{fitting:.1f}", f"{errors:.1f}", f"{per_cell:.1f}", memory]

    table("size | fit, s | errors, s | µs per cell | peak, GB (× input)", map(row, FEATURES))


def accuracy_cases(folder: Path | None) -> Iterator[tuple[str, Callable[[], ppls.Fit]]]:
    own_noise = {"noise": "per_feature", "scale": True}
    families = {"groups": np.arange(500) * 2 // 3, "weights": np.geomspace(1, 5, 500)}
    yield "simulated, 5% gaps", partial(PO2PLS, *simulated(500, 0.05))
    yield "30% gaps, scaled", partial(PO2PLS, *simulated(500, 0.3), scale=True)
    yield "5% gaps, groups, weights", partial(PO2PLS, *simulated(500, 0.05), **families)
    yield "complete, per feature, scaled", partial(PO2PLS, *simulated(500, 0), **own_noise)
    yield "5% gaps, a surplus component", partial(PO2PLS, *simulated(500, 0.05), r=4)
    if folder:
        brca = brca_part(folder, 500, 604, 49)
        yield "brca, per feature, scaled", partial(PO2PLS, *brca, **own_noise)
        yield "brca, 5% gaps", partial(PO2PLS, *with_gaps(brca, 0.05))
        yield "brca, 30% gaps, PPLS", partial(ppls.fit, *with_gaps(brca, 0.3), 4, scale=True)


def accuracy(arguments: argparse.Namespace) -> None:
    """Each entry of the default errors over that of the exact ones. All have 500 samples."""

    def row(name: str, make: Callable[[], ppls.Fit]) -> list[str]:
        fit = make()
        found, time = once(fit.standard_errors)
        probes = fit._state.errors.pop(("sandwich",)).probes
        with mock.patch.object(Hessian, "most_exact", np.inf):
            exact, exact_time = once(fit.standard_errors)
        off = np.concatenate([abs(found[k] / exact[k] - 1).values.ravel() for k in exact])
        shares = (f"{share:.1%}" for share in (np.nanmedian(off), np.nanmax(off)))
        return [name, f"{probes:,}", f"{time:.1f}", f"{exact_time:.1f}", *shares]

    header = "tables | probes | s | exact, s | median difference | largest"
    table(header, (row(*case) for case in accuracy_cases(arguments.data)))


def main() -> None:
    parts = {part.__name__: part for part in (ratios, noise, specific, biobank, accuracy)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; by default all")
    parser.add_argument("--sizes", type=int, nargs="+", default=(500, 5000), choices=FEATURES)
    parser.add_argument("--gaps", type=float, default=0.05, help="their share, for the biobank")
    parser.add_argument("--data", type=Path)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", ppls.PPLSWarning)
    for name in arguments.parts or parts:
        parts[name](arguments)


if __name__ == "__main__":
    main()
