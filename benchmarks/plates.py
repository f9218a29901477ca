"""Time and peak memory with many plates: 20,000 samples on 208 of them, and 100 + 20 features.

python benchmarks/plates.py
"""

import resource
import time
import warnings

import numpy as np

import ppls_nb as ppls

N = 20_000


def main() -> None:
    warnings.simplefilter("ignore", ppls.PPLSWarning)
    rng, start = np.random.default_rng(0), time.perf_counter()
    t = rng.normal(size=(N, 1))
    x, y = t + rng.normal(size=(N, 100)), t + rng.normal(size=(N, 20))
    plates, wells = ([f"no. {i % count}" for i in range(N)] for count in (208, 96))

    def report(work: str) -> None:
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024  # Linux counts in kB
        print(f"after {work}: {time.perf_counter() - start:.0f} s, at most {peak:.0f} MB")

    censored = np.where(x < -1.5, np.nan, x)
    fit = ppls.fit(censored, y, 1, covariates=plates, detection_limit=("minimum", None))
    report("a fit with detection limits, adjusted for plates")
    fit.standard_errors()
    report("its standard errors")
    ppls.trait_associations(ppls.fit(x, y, 1, weights=np.linspace(1, 2, N)), wells)
    report("a weighted test of 96 wells")


if __name__ == "__main__":
    main()
