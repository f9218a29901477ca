"""Coverage and accuracy of meta_analysis, on five simulated cohorts of 300 from one model."""

import argparse
import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr
from tqdm import tqdm

import ppls_nb as ppls

COHORTS, SIZE = 5, 300


def one_run(truth: xr.Dataset, run: int) -> Iterator[dict[str, float | str]]:
    """A row of measures for each model. Every cohort of every run has its own seed."""
    samples = [ppls.simulate(truth, SIZE, seed=COHORTS * run + i) for i in range(COHORTS)]
    fits = [ppls.fit(own.x, own.y, 3) for own in samples]
    x, y = (np.vstack([own[table] for own in samples]) for table in "xy")
    merged = ppls.fit(x, y, 3)
    target = ppls.align(truth, fits[0].params)  # pooled results follow the first cohort
    whole = ppls.align(merged.params, target)
    for model in ("fixed", "random"):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            meta = ppls.meta_analysis(fits, model=model)
        row = {"warned": any("does not match" in str(item.message) for item in caught)}
        for name in "WCb":
            covered = abs(meta[name] - target[name]) <= 1.96 * meta[f"{name}_se"]
            row[f"coverage of {name}"] = covered.values.mean()
        estimates = {"one cohort": (meta.W_cohort, meta.C_cohort), "pooled": (meta.W, meta.C)}
        for name, (W, C) in (estimates | {"merged": (whole.W, whole.C)}).items():
            squares = [((W - target.W) ** 2).values, ((C - target.C) ** 2).values]
            row[f"error, {name}"] = np.mean(squares)
        row["Q rejects at 5%"] = np.mean([meta.W_Q_p < 0.05, meta.C_Q_p < 0.05])
        grams = [L.values.T @ L.values for L in (meta.W, meta.C)]
        row["off orthonormal"] = abs(np.array(grams) - np.eye(3)).max()
        yield {"model": model, **row}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=400)
    runs, rows = parser.parse_args().runs, []
    warnings.simplefilter("ignore", ppls.IdentifiabilityWarning)  # near-ties in single cohorts
    for noise in (0.1, 0.5):
        truth = ppls.paper_params(20, 20, noise)
        for run in tqdm(range(runs), f"noise {noise}", leave=False):
            rows += [{"noise": noise, **row} for row in one_run(truth, run)]
    groups = pd.DataFrame(rows).groupby(["noise", "model"])
    table = groups.mean()
    errors = [name for name in table if name.startswith("error")]
    table[errors] **= 0.5  # root mean square, over the entries of W and C
    print(table.T.round(4).to_string())
    largest = groups.sem().filter(like="coverage").max(axis=None)
    print(f"Monte Carlo error of a coverage: at most {largest:.3f}")


if __name__ == "__main__":
    main()
