"""Time of the work that users meet when they do not know r, or when their tables have gaps.

    python benchmarks/cliffs.py --data DIR [errors] [selection] [imputation] [peers] [sweep]

DIR is as for speed.py. The peers come with `pip install '.[benchmarks]'`.
"""

import argparse
import io
import warnings
from collections.abc import Callable
from contextlib import redirect_stdout
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from speed import ms, once, real, regression, seconds, table

import ppls_nb as ppls

Tables = tuple[np.ndarray, np.ndarray]


def paper_design(n: int, p: int, q: int, noise: float = 0.1) -> Tables:
    data = ppls.simulate(ppls.paper_params(p, q, noise=noise), n)
    return data.x.values, data.y.values


def brca_part(folder: Path, n: int, p: int, q: int) -> Tables:
    """Real cells in any shape. Where the features run out, further tumours are put alongside."""
    x, y = (
        np.hstack([z[start : start + n] for start in range(0, len(z) - n + 1, n)])
        for z in map(np.asarray, real(folder)["brca"])
    )
    return x[:, :p].copy(), y[:, :q].copy()


def with_gaps(tables: Any, share: float, seed: int = 0) -> Tables:
    rng = np.random.default_rng(seed)
    x, y = (np.where(rng.random(z.shape) < share, np.nan, z) for z in tables)
    return x, y


def with_errors(fit: Callable[[], ppls.Fit]) -> Callable[[], Any]:
    return lambda: fit().standard_errors()


def ratio_row(name: str, job: Callable, unit: str, base: Callable, target: float) -> list[str]:
    ours, theirs = seconds(job, base)
    return [name, ms(ours), unit, ms(theirs), f"{ours / theirs:.3g}", f"{target:g}"]


RATIOS = "work | ms | against | ms | ratio | target ratio"


def errors(folder: Path) -> None:
    x, y = paper_design(2000, 1000, 1000, noise=0.9)
    z = np.hstack([x, y])
    fits = {
        "r = 5": (partial(ppls.fit, x, y, 5), 60),
        "PO2PLS (4, 1, 1)": (partial(ppls.fit_po2pls, x, y, 4, 1, 1), 150),
    }
    rows = (
        ratio_row(f"fit and errors, {name}", with_errors(fit), "ZᵀZ", lambda: z.T @ z, target)
        for name, (fit, target) in fits.items()
    )
    table(RATIOS, rows)
    gappy = with_gaps(brca_part(folder, 40, 3000, 500), 0.27)
    (time,) = seconds(with_errors(partial(ppls.fit, *gappy, 2)))
    print(f"\nfit and errors, 40 × 3,500 with 27% gaps, r = 2: {time:.2f} s (target 2 s)")


def selection(folder: Path) -> None:
    x, y = paper_design(500, 1000, 1000)
    job, fit = partial(ppls.select_r, x, y, 5), partial(ppls.fit, x, y, 3)
    table(RATIOS, [ratio_row("select_r, r_max = 5", job, "a fit, r = 3", fit, 50)])
    (time,) = seconds(partial(ppls.select_po2pls, *brca_part(folder, 150, 200, 142), 4, 4, 4))
    print(f"\nselect_po2pls(4, 4, 4), 150 × (200 + 142): {time:.2f} s")


def imputed_by_ppls(x: np.ndarray, y: np.ndarray, starts: int | None = None) -> list[np.ndarray]:
    found = ppls.fit_po2pls(x, y, 4, 3, 3, noise="per_feature", starts=starts).impute()
    return [found.x.values, found.y.values]


def imputed_by_mofa(x: np.ndarray, y: np.ndarray) -> list[np.ndarray]:
    from mofapy2.run.entry_point import entry_point

    means = [np.nanmean(z, axis=0) for z in (x, y)]
    with redirect_stdout(io.StringIO()):
        mofa = entry_point()
        mofa.set_data_options()
        mofa.set_data_matrix([[x - means[0]], [y - means[1]]], ["gaussian"] * 2)
        mofa.set_model_options(factors=10)
        mofa.set_train_options(seed=0, quiet=True)
        mofa.build()
        mofa.run()
        mofa.impute(mask_outliers=False)
    return [filled + mean for filled, mean in zip(mofa.imputed_data["mean"], means)]


def imputation(folder: Path) -> None:
    def row(name: str) -> list[str]:
        tables = [np.asarray((z - z.mean(axis=0)) / z.std(axis=0)) for z in real(folder)[name]]
        gappy = with_gaps(tables, 0.2)
        methods = (imputed_by_ppls, partial(imputed_by_ppls, starts=1), imputed_by_mofa)
        jobs = [partial(method, *gappy) for method in methods]
        hidden = np.isnan(np.hstack(gappy))
        misses = [(np.hstack(job()) - np.hstack(tables))[hidden] for job in jobs]
        rmse = [f"{np.sqrt(np.mean(miss**2)):.3f}" for miss in misses]
        return [name, *map(ms, seconds(*jobs)), *rmse]

    header = "tables | PO2PLS, ms | with `starts=1`, ms | mofapy2, ms"
    header += " | PO2PLS, RMSE | with `starts=1`, RMSE | mofapy2, RMSE"
    table(header, map(row, ["igg", "nutrimouse", "brca"]))


def peers(folder: Path) -> None:
    from ikpls.numpy import PLS

    igg = tuple(map(np.asarray, real(None)["igg"]))
    small = [
        ("igg, r = 4", igg, 4, 6),
        ("64 × (3,116 + 10), r = 3", brca_part(folder, 64, 3116, 10), 3, 5),
        ("150 × (200 + 142), r = 10", brca_part(folder, 150, 200, 142), 10, 8),
    ]
    rows = [
        ratio_row(name, partial(ppls.fit, *z, r), "PLSRegression", partial(regression, *z, r), goal)
        for name, z, r, goal in small
    ]
    tall = paper_design(200_000, 50, 50)
    kernel = partial(PLS(algorithm=2, scale_X=False, scale_Y=False).fit, *tall, 3)
    rows.append(ratio_row("200,000 × (50 + 50)", partial(ppls.fit, *tall, 3), "ikpls", kernel, 1))
    table(RATIOS, rows)


def sweep(_folder: Path) -> None:
    """The paper's design, whose true r is 3. Each shape has a partner with ten times the cells."""

    def row(n: int, p: int, gaps: float) -> list[str]:
        cells = []
        for noise, r in product((0.1, 0.9), (3, 6)):
            tables = with_gaps(paper_design(n, p, p, noise), gaps)
            fit, fitting = once(partial(ppls.fit, *tables, r))
            cells.append(f"{fitting:.2f} + {once(fit.standard_errors)[1]:.2f}")
        return [f"{n:,} × ({p:,} + {p:,})", f"{gaps:.0%}", *cells]

    shapes = [(500, 20), (5000, 20), (50, 200), (50, 2000), (200, 100), (600, 333)]
    header = "fit + errors, s | gaps | 10% noise, r = 3 | r = 6 | 90% noise, r = 3 | r = 6"
    table(header, (row(*shape, gaps) for gaps in (0, 0.2) for shape in shapes))


def main() -> None:
    parts = {part.__name__: part for part in (errors, selection, imputation, peers, sweep)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; by default all")
    parser.add_argument("--data", type=Path, required=True)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", ppls.PPLSWarning)
    for name in arguments.parts or parts:
        parts[name](arguments.data)


if __name__ == "__main__":
    main()
