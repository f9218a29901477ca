"""Run the paper's simulation study in full, and write its compact summary.

An interrupted run goes on from its checkpoint when the same command is given again.
"""

import argparse
import os
import shlex
import sys
import time
from collections.abc import Hashable
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from joblib import effective_n_jobs
from joblib.externals.loky import get_reusable_executor

import ppls_nb as ppls

BY_FEATURE = {"feature", "se_feature"}


def rounded(values: np.ndarray, bits: int) -> np.ndarray:
    """With only `bits` leading binary digits, so that the rest compress to nothing."""
    mantissa, exponent = np.frexp(values)
    return np.ldexp(np.round(mantissa * 2**bits), exponent - bits)


def write_compact(study: xr.Dataset, path: Path) -> None:
    """Estimates by feature are rounded by at most 0.4%, far below their Monte Carlo error."""
    study = study.copy()
    encoding: dict[Hashable, dict[str, Any]] = {}
    for name, variable in study.data_vars.items():
        encoding[name] = {"zlib": True, "complevel": 9, "shuffle": True}
        encoding[name]["chunksizes"] = variable.shape
        if variable.dtype.kind == "f":
            encoding[name]["dtype"] = "float32"
        if BY_FEATURE & set(variable.dims) and not str(name).endswith("_true"):
            study[name] = variable.copy(data=rounded(variable.values, 8))
    study.to_netcdf(path, engine="h5netcdf", encoding=encoding)


def cpu_seconds() -> float:
    """Of this process, and of the workers that have ended."""
    return sum(os.times()[:4])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=1000)
    parser.add_argument("--jobs", type=int, default=-1, help="processes; -1 for all cores")
    parser.add_argument("--output", type=Path, default=Path(__file__).with_suffix(".nc"))
    options = parser.parse_args()
    checkpoint = options.output.with_suffix(".checkpoint.nc")
    resumed, wall, cpu = checkpoint.exists(), time.monotonic(), cpu_seconds()

    study = ppls.simulation_study(
        replicates=options.replicates, n_jobs=options.jobs, checkpoint=checkpoint
    )

    if effective_n_jobs(options.jobs) > 1:
        get_reusable_executor(reuse=True).shutdown()  # their time counts only once they end
    study.attrs["command"] = shlex.join(["python", "benchmarks/study.py", *sys.argv[1:]])
    study.attrs["numpy"] = np.__version__
    if not resumed:  # or the times would cover only a part of the work
        study.attrs["wall_seconds"] = round(time.monotonic() - wall)
        study.attrs["cpu_seconds"] = round(cpu_seconds() - cpu)
    write_compact(study, options.output)
    checkpoint.unlink()
    for name, value in study.attrs.items():
        print(f"{name}: {value}")
    print(f"wrote {options.output}, {options.output.stat().st_size / 1000:,.0f} kB")


if __name__ == "__main__":
    main()
