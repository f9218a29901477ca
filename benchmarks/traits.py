"""Do the tests of traits keep their level, and are the signs of loadings as sure as they say?

    python benchmarks/traits.py [level] [signs] [--data DIR] [--runs N]

DIR is as for verdicts.py. In `level`, a fit gets 20 traits of each kind that have nothing to do
with it. Families share half of the variance of their rows, and all of that of their traits.
"""

import argparse

import numpy as np
import pandas as pd
from real_studies import run_parts, show, show_header
from verdicts import real_pairs

import ppls_nb as ppls

KINDS = {
    "number": lambda rng, n: rng.normal(size=n),
    "two levels": lambda rng, n: rng.choice(list("ab"), n),
    "four levels": lambda rng, n: rng.choice(list("abcd"), n),
    "a level of 10%": lambda rng, n: rng.choice(list("ab"), n, p=[0.9, 0.1]),
}


def level(options: argparse.Namespace) -> None:
    """The share of p-values below 0.05."""
    show_header("samples", *KINDS)
    truth = ppls.paper_params(10, 10, 0.3, r=2)
    for count, size, weighted in ((40, 1, 0), (200, 1, 0), (200, 1, 1), (30, 4, 0), (80, 3, 0)):
        family, rows = np.arange(count * size) // size, []
        for seed in range(options.runs):
            rng = np.random.default_rng([seed, count])
            own, shared = (ppls.simulate(truth, len(family), 2 * seed + k) for k in (0, 1))
            x, y = (own[name].values + shared[name].values[family] for name in "xy")
            weights = rng.lognormal(0, 0.5, len(family)) if weighted else None
            fit = ppls.fit(x, y, 2, groups=family if size > 1 else None, weights=weights)
            columns = [draw(rng, count)[family] for draw in KINDS.values() for _ in range(20)]
            traits = pd.DataFrame(dict(enumerate(columns))).add_prefix("trait ")
            p_values = ppls.trait_associations(fit, traits).p_value.values
            rows.append((p_values.reshape(2, len(KINDS), -1) < 0.05).mean(axis=(0, 2)))
        label = f"{count} families of {size}" if size > 1 else f"{count}{' weighted' * weighted}"
        show(label, *(f"{share:.3f}" for share in np.mean(rows, axis=0)))


def signs(options: argparse.Namespace) -> None:
    """With a tenth more columns of x that are shuffled: how many of those get over 0.9."""
    show_header("tables", "of taking part", "of the sign")
    for name, x, y in real_pairs(options.data):
        if x.shape[1] >= 100 and min(y.shape) > 4:
            rng = np.random.default_rng(options.seed)
            shuffled = rng.permuted(x[:, rng.choice(x.shape[1], x.shape[1] // 10)], axis=0)
            found = ppls.fit(np.hstack([x, shuffled]), y, 2, scale=True).sparse_loadings()
            noise = found.sel(x_feature=slice(x.shape[1], None))
            shares = ((noise[key] > 0.9).mean() for key in ("W_probability", "W_sign_probability"))
            show(name, *(f"{share:.0%}" for share in shares))


if __name__ == "__main__":
    run_parts([level, signs], __doc__, runs=50)
