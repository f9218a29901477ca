"""How often each check of the model speaks: on data from the model, and with one fault.

python benchmarks/diagnosis.py [--runs 100]
"""

import argparse
import warnings
from collections import Counter
from collections.abc import Callable
from itertools import product

import numpy as np

import ppls_nb as ppls
from ppls_nb.diagnosis.verdict import diagnose_model
from ppls_nb.support.arrays import Array

KINDS = ["drift", "unequal_noise", "outliers", "heavy_tails", "tie"]
Fault = Callable[[Array, float, np.random.Generator], Array]


def batch(x: Array, var_e: float, rng: np.random.Generator) -> Array:
    """A direction of x's own, with five times the variance of the first joint score."""
    own = np.cos(np.linspace(0, 30, x.shape[1]))
    return x + rng.normal(0, np.sqrt(5), (len(x), 1)) * own / np.linalg.norm(own)


def noisy_features(x: Array, var_e: float, rng: np.random.Generator) -> Array:
    """A tenth of the features have four times the noise variance."""
    return x + rng.normal(0, np.sqrt(3 * var_e), x.shape) * (np.arange(x.shape[1]) % 10 == 0)


def wild_sample(x: Array, var_e: float, rng: np.random.Generator) -> Array:
    """One sample has ten times the noise variance."""
    return np.vstack([x[0] + rng.normal(0, np.sqrt(9 * var_e), x.shape[1]), x[1:]])


def spiky_noise(x: Array, var_e: float, rng: np.random.Generator) -> Array:
    """Laplace noise on top, with four times the variance of the normal noise."""
    return x + rng.laplace(0, np.sqrt(2 * var_e), x.shape)


FAULTS: dict[str, Fault] = dict(zip(KINDS, (batch, noisy_features, wild_sample, spiky_noise)))


def reported(n: int, p: int, noise: float, seed: int, fault: Fault | None = None) -> set[str]:
    truth = ppls.paper_params(p, p, noise)
    data = ppls.simulate(truth, n, seed=seed)
    x = data.x.values
    if fault:
        x = fault(x, float(truth.var_e), np.random.default_rng([seed, 1]))
    found = diagnose_model(ppls.fit(x, data.y.values, 3)._state)
    return {finding.kind for finding in found.findings}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=100, help="clean runs; a fifth for each fault")
    runs = parser.parse_args().runs
    warnings.simplefilter("ignore", ppls.IdentifiabilityWarning)
    columns = ["N", "p", "noise", "false alarm", "tie", *(f"finds {kind}" for kind in FAULTS)]
    print("|", " | ".join(columns), "|\n" + "|---" * len(columns) + "|")
    for n, p, noise in product((50, 500), (20, 1000), (0.1, 0.5)):
        clean = [reported(n, p, noise, seed) for seed in range(runs)]
        alarms = Counter(bool(kinds - {"tie"}) for kinds in clean)
        shares = [alarms[True] / runs, np.mean(["tie" in kinds for kinds in clean])]
        for kind, fault in FAULTS.items():
            seeds = range(max(runs // 5, 1))
            shares.append(np.mean([kind in reported(n, p, noise, s, fault) for s in seeds]))
        print(f"| {n} | {p} | {noise} |", " | ".join(f"{s:.2f}" for s in shares), "|", flush=True)


if __name__ == "__main__":
    main()
