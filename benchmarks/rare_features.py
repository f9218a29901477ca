"""How often rarely seen features take over a loading, and how often the fit then says so.

python benchmarks/rare_features.py [--runs 20]

A tenth of y's features keep only r + extra of their values, chosen at random. They *take over* if
their share of some loading's squared length is 0.2 above their largest share in the complete data.
"""

import argparse
import warnings

import numpy as np

import ppls_nb as ppls
from ppls_nb.support.arrays import Array

RANKS = (1, 2, 4)
EXTRAS = (1, 2, 3, 4, 6, 8, 12)


def tables(name: str, r: int, rng: np.random.Generator) -> tuple[Array, Array]:
    if name == "igg":
        data = ppls.datasets.igg_glycans()
        return data.x.values, data.y.values
    if name == "nutrimouse":
        data = ppls.datasets.nutrimouse()
        return data.y.values, data.x.values  # the genes, being many, are the ones to hide
    scores = rng.normal(size=(40, r)) * 0.8 ** np.arange(r)
    x, y = (scores @ rng.normal(size=(r, 100)) + rng.normal(size=(40, 100)) for _ in "xy")
    return x, y


def one_run(name: str, r: int, extra: int, seed: int) -> tuple[bool, bool]:
    """Whether the rare features took over, and whether a note says that they carry a component."""
    rng = np.random.default_rng(seed)
    x, y = tables(name, r, rng)
    rare = rng.choice(y.shape[1], y.shape[1] // 10, replace=False)
    hidden = y.copy()
    for j in rare:
        hidden[rng.permutation(len(y))[r + extra :], j] = np.nan
    complete, fit = ppls.fit(x, y, r), ppls.fit(x, hidden, r, min_observed=2, starts=1)
    loadings = (f.params.C.reindex(y_feature=rare) for f in (complete, fit))
    before, after = (float((C**2).sum("y_feature").max()) for C in loadings)
    return after > before + 0.2, any("poorly observed" in note for note in fit.notes)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=20)
    runs = parser.parse_args().runs
    warnings.simplefilter("ignore", ppls.PPLSWarning)
    print("| data | r | " + " | ".join(f"r + {extra}" for extra in EXTRAS) + " |")
    print("|---" * (2 + len(EXTRAS)) + "|")
    outcomes = []
    for name in ("simulated", "igg", "nutrimouse"):
        for r in RANKS:
            row = np.array([[one_run(name, r, e, seed) for seed in range(runs)] for e in EXTRAS])
            shares = " | ".join(f"{share:.2f}" for share in row[..., 0].mean(axis=1))
            print(f"| {name} | {r} | {shares} |", flush=True)
            outcomes.append(row.reshape(-1, 2))
    took_over, noted = np.concatenate(outcomes).T
    print(f"\nNoted: {noted[took_over].sum()} of {took_over.sum()} takeovers, and ", end="")
    print(f"{noted[~took_over].sum()} of the {(~took_over).sum()} other runs.")


if __name__ == "__main__":
    main()
