"""Small simulated studies with annotations, for the tests of several packages."""

import numpy as np
import pandas as pd

import ppls_nb as ppls


def tables(n=60, p=8, q=6, seed=0, noise=0.2):
    data = ppls.simulate(ppls.paper_params(p, q, noise, r=2), n, seed=seed)
    ids = [f"s{i}" for i in range(n)]
    return tuple(
        pd.DataFrame(data[name].values, ids, [f"{name}{j}" for j in range(data[name].shape[1])])
        for name in "xy"
    )


def study(n=60, p=8, q=6, seed=0):
    """x and y with effects of age and batch, and those covariates."""
    rng, (x, y) = np.random.default_rng(seed), tables(n, p, q, seed)
    known = pd.DataFrame(
        {"age": rng.uniform(20, 80, n), "batch": np.array(list("abc"))[np.arange(n) % 3]}, x.index
    )
    design = design_of(known)[:, 1:] / [30, 1, 1]
    x, y = (z + design @ rng.normal(size=(3, z.shape[1])) for z in (x, y))
    return x, y, known


def design_of(known):
    return np.column_stack(
        [np.ones(len(known)), pd.get_dummies(known, drop_first=True, dtype=float)]
    )


def residuals(z, known, weights=None):
    """Each column's residuals, from a regression on the rows that have it."""
    design, left = design_of(known), z.copy()
    roots = np.ones(len(z)) if weights is None else np.sqrt(weights)
    for name, column in z.items():
        seen = column.notna().to_numpy()
        found = np.linalg.lstsq((design.T * roots).T[seen], (column * roots)[seen])[0]
        left[name] = column - design @ found
    return left


def with_gaps(z, share=0.1, seed=0):
    return z.mask(np.random.default_rng(seed).random(z.shape) < share)


def with_outliers(z, count=3, size=8):
    spoilt = z.copy()
    rng = np.random.default_rng(z.shape[1])
    spoilt.iloc[:count] += size * np.nanstd(z) * rng.normal(size=(count, z.shape[1]))
    return spoilt
