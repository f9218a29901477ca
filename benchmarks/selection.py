"""How often the choice of components is right, and whether the association test keeps its level.

python benchmarks/selection.py [components] [specific] [association] [--effort 1.0]
"""

import argparse
import warnings
from collections import Counter
from time import process_time

import numpy as np

import ppls_nb as ppls
from ppls_nb.preprocess.in_memory import InMemory
from ppls_nb.selection.association import LinkedSamples, permutation_test
from ppls_nb.support.arrays import Array


def components(effort: float) -> None:
    """`select_r` in the paper's design, where r is 3."""
    for p, runs in ((20, 100), (1000, 20)):
        for noise in (0.1, 0.5):
            params, start, found = ppls.paper_params(p, p, noise), process_time(), []
            for seed in range(max(1, round(runs * effort))):
                data = ppls.simulate(params, 500, seed=seed)
                table = ppls.select_r(data.x, data.y, 5, seed=seed)
                found.append((table.best_r, table.bic.idxmin(), table.cv_q2.idxmax()))
            rule, bic, q2 = (np.array(found) == 3).sum(axis=0)
            print(
                f"p = {p}, noise {noise}: of {len(found)} runs, 3 by best_r {rule}, by BIC {bic}, "
                f"by Q² {q2}; {(process_time() - start) / len(found):.1f} s each"
            )


def specific(effort: float) -> None:
    """`select_po2pls`, with 1 to 3 joint components and 0 to 3 specific to each table."""
    runs, tally, start = max(1, round(20 * effort)), Counter[str](), process_time()
    for seed in range(runs):
        rng = np.random.default_rng([1, seed])
        r, r_x, r_y = rng.integers([1, 0, 0], 4).tolist()
        data = ppls.simulate(ppls.paper_params(20, 20, 0.3, r=r), 500, seed=seed)
        x = data.x.values + rng.normal(size=(500, r_x)) @ rng.normal(0, 0.5, (r_x, 20))
        y = data.y.values + rng.normal(size=(500, r_y)) @ rng.normal(0, 0.7, (r_y, 20))
        table = ppls.select_po2pls(x, y, 4, 4, 4, seed=seed)
        k, k_x, k_y = (int(table[f"best_{name}"]) for name in ("r", "r_x", "r_y"))
        print(f"  {(r, r_x, r_y)} -> {(k, k_x, k_y)}", flush=True)
        tally["exact"] += (k, k_x, k_y) == (r, r_x, r_y)
        tally["totals"] += (k + k_x, k + k_y) == (r + r_x, r + r_y)
        tally["tried"] += table.sizes["candidate"]
    print(
        f"of {runs} runs, all three counts right in {tally['exact']}, r + r_x and r + r_y in "
        f"{tally['totals']}; {tally['tried'] / runs:.0f} of 100 models and "
        f"{(process_time() - start) / runs:.0f} s each"
    )


def unrelated(kind: str, n: int, p: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Two centred tables that share nothing, except perhaps which samples have gaps."""
    tables = []
    for _ in "xy":
        z = rng.normal(size=(n, p))
        if kind != "noise":
            z += rng.normal(size=(n, 3)) @ rng.normal(size=(3, p))
        if kind == "heavy tails":
            z /= np.sqrt(rng.chisquare(2, (n, 1)))
        if kind == "shared gaps":
            z[: n // 2][rng.random((n // 2, p)) < 0.7] = np.nan
        tables.append(z - np.nanmean(z, axis=0))
    return tables[0], tables[1]


def association(effort: float) -> None:
    """The test inside `association_test` on true nulls, with r = 3 and 39 shuffles."""
    runs, rng = max(1, round(1000 * effort)), np.random.default_rng(0)
    designs = [("noise", 100, 20), ("structure", 500, 20), ("structure", 50, 1000)]
    for kind, n, p in [*designs, ("heavy tails", 100, 20), ("shared gaps", 100, 20)]:
        draws = (InMemory(*unrelated(kind, n, p, rng), has_gaps=True) for _ in range(runs))
        tests = (permutation_test(LinkedSamples.of(z), 3, 39, s) for s, z in enumerate(draws))
        rejected = np.mean([test.p_value <= 0.05 for test in tests])
        print(f"{kind}, {n} × ({p} + {p}): {rejected:.1%} of {runs} rejected at 0.05")


def main() -> None:
    parts = {part.__name__: part for part in (components, specific, association)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(parts)}; by default all")
    parser.add_argument("--effort", type=float, default=1.0, help="scales the number of runs")
    options = parser.parse_args()
    warnings.simplefilter("ignore", ppls.PPLSWarning)
    for name in options.names or parts:
        if name not in parts:
            parser.error(f"no such part: {name}")
        parts[name](options.effort)


if __name__ == "__main__":
    main()
