"""Fit tables four times larger than a cluster's memory, and lose a worker on the way.

    python benchmarks/chunked.py [--dir SCRATCH]

Prints the table of docs/chunked.md. Needs Linux, the `dask` extra and 4 GB of free disk.
"""

import argparse
import logging
import os
import re
import shutil
import signal
import sys
import tempfile
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from distributed import Client, LocalCluster, Worker

import ppls_nb as ppls

WORKERS, LIMIT, R = 2, 400_000_000, 3
# (samples, features of x, features of y), and the chunks of both tables.
CASES = {
    "tall": ((13_400_000, 40, 20), (50_000, -1)),
    "wide": ((800, 900_000, 110_000), (-1, 2_500)),
    "large": ((134_000, 4_000, 2_000), (600, -1)),
}


@contextmanager
def cluster() -> Iterator[Client]:
    with (
        LocalCluster(
            n_workers=WORKERS,
            threads_per_worker=1,
            memory_limit=LIMIT,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            silence_logs=logging.CRITICAL,
        ) as workers,
        Client(workers) as client,
    ):
        yield client


def write_tables(path: Path, shape: tuple[int, int, int], chunks: tuple[int, int]) -> None:
    """The paper's design with 50% noise, as float32 in an uncompressed Zarr store."""
    (n, p, q), rng = shape, da.random.default_rng(0)
    params = ppls.paper_params(p, q, 0.5, r=R)
    t, h = np.random.default_rng(0).normal(size=(2, n, R))
    t *= np.sqrt(params.var_t.values)
    u = t * params.b.values + h * np.sqrt(float(params.var_h))
    tables = {}
    for name, scores, L, var in (
        ("x", t, params.W, params.var_e),
        ("y", u, params.C, params.var_f),
    ):
        noise = rng.standard_normal((n, len(L)), chunks=chunks, dtype="f4") * float(var) ** 0.5
        left = da.from_array(scores.astype("f4"), (chunks[0], -1))
        right = da.from_array(L.values.T.astype("f4"), (-1, chunks[1]))
        tables[name] = (("sample", f"{name}_feature"), left @ right + noise)
    plain = {name: {"compressors": None} for name in tables}
    xr.Dataset(tables).to_zarr(path, encoding=plain, consolidated=False)


def logged(log: Path, block: np.ndarray) -> np.ndarray:
    with log.open("a") as file:
        file.write(f"{block.nbytes}\n")
    return block


def bytes_read(log: Path) -> int:
    return sum(map(int, log.read_text().split()))


def open_tables(path: Path, log: Path) -> list[xr.DataArray]:
    """x and y, with every read of a chunk noted in `log`."""
    stored = xr.open_zarr(path, consolidated=False)
    return [
        z.copy(data=z.data.map_blocks(partial(logged, log), meta=np.empty((0, 0), "f4")))
        for z in (stored.x, stored.y)
    ]


def usage(dask_worker: Worker) -> tuple[int, int]:
    """The worker's peak memory, and the bytes that it has sent to workers and to the client."""
    peak = re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]
    return 1024 * int(peak), dask_worker.transfer_outgoing_bytes_total


def measured(client: Client, log: Path, size: int, label: str, job: Callable[[], Any]) -> Any:
    """Run `job` and print its row."""
    log.write_text("")
    before, start = client.run(usage), time.perf_counter()
    result = job()
    seconds, after = time.perf_counter() - start, client.run(usage)
    sent = sum(after[w][1] - before.get(w, (0, 0))[1] for w in after)
    moved = f"{sent / 1e6:,.0f}" if after.keys() == before.keys() else "–"
    peak = max(peak for peak, _ in after.values())
    print(
        f"| {label} | {bytes_read(log) / size:.1f} | {moved} | {peak / 1e6:.0f} | {seconds:.0f} |",
        flush=True,
    )
    return result


def fit_and_lose_a_worker(client: Client, log: Path, tables: list[xr.DataArray]) -> ppls.Fit:
    """Kill one of this cluster's workers once half of the bytes have been read."""
    pids, half = set(client.run(os.getpid).values()), sum(z.nbytes for z in tables) / 2

    def kill() -> None:
        while bytes_read(log) < half:
            time.sleep(0.05)
        os.kill(min(pids), signal.SIGKILL)

    threading.Thread(target=kill, daemon=True).start()
    fit = ppls.fit(tables[0], tables[1], R)
    assert min(pids) not in client.run(os.getpid).values(), "the worker was not lost"
    return fit


def run_case(name: str, folder: Path) -> str:
    (n, p, q), chunks = CASES[name]
    path, log = folder / "tables.zarr", folder / "reads.log"
    write_tables(path, (n, p, q), chunks)
    x, y = open_tables(path, log)
    size = x.nbytes + y.nbytes
    assert size >= 4 * WORKERS * LIMIT
    with cluster() as client:
        row = partial(measured, client, log, size)
        fit = row(f"{name}, {n:,} × ({p:,} + {q:,}): `fit`", lambda: ppls.fit(x, y, R))
        assert fit.converged
        truth = ppls.paper_params(p, q, 0.5, r=R)
        cosine = abs(np.vecdot(ppls.align(fit.params, truth).W.values.T, truth.W.values.T)).min()
        note = f"{name}: {size / 1e9:.2f} GB; least cosine with a true column of W {cosine:.4f}"
        if name == "tall":
            again = row(
                "the same, losing a worker", lambda: fit_and_lose_a_worker(client, log, [x, y])
            )
            gap = max(float(abs(a - fit.params[k]).max()) for k, a in again.params.items())
            assert gap < 1e-12
            note += f"; largest change in a parameter after losing a worker {gap:.1g}"
    shutil.rmtree(path)
    return note


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--dir", type=Path, help="where to write the temporary store")
    parser.add_argument("--cases", nargs="+", choices=list(CASES), default=list(CASES))
    options = parser.parse_args()
    warnings.simplefilter("ignore", ppls.IdentifiabilityWarning)
    with tempfile.TemporaryDirectory(dir=options.dir) as folder:
        if shutil.disk_usage(folder).free < 4e9:
            sys.exit(f"{folder} has less than 4 GB free; choose another place with --dir.")
        print(f"{WORKERS} workers of one thread and {LIMIT / 1e6:.0f} MB each\n")
        print("| case | passes | sent by workers (MB) | peak of a worker (MB) | seconds |")
        print("|---|--:|--:|--:|--:|")
        notes = [run_case(name, Path(folder)) for name in options.cases]
    print("", *notes, sep="\n")


if __name__ == "__main__":
    main()
