"""Whether the default search reaches the best known maximum on real tables, whatever the seed.

    python benchmarks/seeds.py --data DIR [--seeds 0 10] [--starts N] [--update]

DIR is as for speed.py. The best known log-likelihoods are in seeds.csv, and a higher one found in
this run counts too. With --update it is written to that file.
"""

import argparse
import warnings
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from cliffs import Tables, brca_part, with_gaps
from joblib import Parallel, delayed
from speed import once, real

import ppls_nb as ppls

BEST = Path(__file__).with_suffix(".csv")
DATA = ("igg", "nutrimouse", "brca", "brca part", "nci60", "nci60 part", "mixed units")
PO2PLS = partial(ppls.fit_po2pls, r=2, r_x=2, r_y=2)
MODELS = {  # the fit, and the share of cells that is hidden from it
    "PPLS, r = 3": (partial(ppls.fit, r=3), 0),
    "PPLS, r = 5": (partial(ppls.fit, r=5), 0),
    "PPLS, r = 4, gaps": (partial(ppls.fit, r=4), 0.2),
    "PO2PLS": (PO2PLS, 0),
    "PO2PLS, gaps": (PO2PLS, 0.2),
    "PO2PLS, per feature": (partial(PO2PLS, noise="per_feature"), 0),
}


def tables(folder: Path, name: str) -> Tables:
    if name == "brca part":
        return brca_part(folder, 150, 200, 142)
    if name == "mixed units":
        x, y = brca_part(folder, 64, 604, 10)
        return x, y * np.geomspace(0.1, 100, 10)
    x, y = real(folder)[name.removesuffix(" part")]
    if name == "nci60 part":
        x, y = x.fillna(x.mean()), y.dropna(axis=1).iloc[:, :300]
    return np.asarray(x), np.asarray(y)


def run(given: Tables, data: str, scale: bool, model: str, **options: Any) -> dict[str, Any]:
    warnings.simplefilter("ignore", ppls.PPLSWarning)
    method, gaps = MODELS[model]
    fit, time = once(partial(method, *with_gaps(given, gaps), scale=scale, **options))
    noted = any("starts reached" in note for note in fit.notes)
    return dict(data=data, scale=scale, model=model, loglik=fit.loglik, seconds=time, noted=noted)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("--seeds", type=int, nargs=2, default=(0, 10), help="from, and up to")
    parser.add_argument("--starts", type=int, help="a fixed number, instead of the default search")
    parser.add_argument("--update", action="store_true")
    arguments = parser.parse_args()
    seeds = range(*arguments.seeds)
    given = {name: tables(arguments.data, name) for name in DATA}
    jobs = (
        delayed(run)(given[data], data, scale, model, seed=seed, starts=arguments.starts)
        for data, scale, model, seed in product(DATA, (False, True), MODELS, seeds)
    )
    case = ["data", "scale", "model"]
    runs = pd.DataFrame(Parallel(n_jobs=-1)(jobs))
    best = pd.concat([runs, pd.read_csv(BEST)]).groupby(case).loglik.max()
    runs = runs.join(best.rename("best"), on=case)
    runs["shortfall"] = runs.best - runs.loglik
    runs["reached"] = runs.shortfall <= 0.01
    columns = {"reached": "mean", "shortfall": "max", "seconds": "median", "noted": "mean"}
    print(runs.groupby("model").agg(columns).round(3), end="\n\n")
    print(runs.groupby(case).agg(columns).query("reached < 1").round(3), end="\n\n")
    print(
        f"{runs.reached.sum()} of {len(runs)} fits are within 0.01 of the best known. "
        f"Of the others, {runs.noted[~runs.reached].sum()} carry a note on the search."
    )
    if arguments.update:
        best.round(4).to_csv(BEST)


if __name__ == "__main__":
    main()
