"""How long the explorers take to answer a control, and whether they leak.

Run from the project's root: python benchmarks/explorers.py [--leaks | --corners]
"""

import gc
import sys
import tracemalloc
from itertools import cycle, islice, product
from time import perf_counter
from typing import Any

import numpy as np
import pandas as pd

from ppls_nb import explore
from ppls_nb.explore.noise_explorer import NoiseExplorer

# For each explorer, the values that each control goes through. The last is where it started.
MOVES: dict[str, dict[str, list[Any]]] = {
    "noise": {
        "noise": [0.05, 0.1, 0.5, 0.7, 0.9, 0.3],
        "n": [20, 50, 100, 500, 2000, 200],
        "p": [10, 50, 200, 1000, 20],
        "true_r": [1, 2, 4, 3],
        "r": [1, 2, 4, 3],
        "specific": [0.25, 1, 5, 10, 0],
        "distribution": ["t2", "poisson", "binomial", "normal"],
    },
    "components": {
        "r": [1, 3, 4, 5, 6, 2],
        "component": [2, 1],
        "color": [None, "group"],
        "scale": [True, False],
        "search": ["H", "H3", "H3N", ""],
    },
    "identifiability": {"angle": [-90, 0, 45, 30], "tie": [0.5, 1, 0], "flip": ["w₁ only", "none"]},
    "em": {"iteration": [1, 5, 10, 100, 2000, 0], "component": [1, 2, 3]},
}


def move(explorer: Any, control: str, value: Any) -> float:
    """Milliseconds from setting a control until the new picture and numbers are ready."""
    start = perf_counter()
    explorer.controls[control].value = value
    elapsed = perf_counter() - start
    assert "not updated" not in explorer.readout.value, explorer.readout.value
    return 1000 * elapsed


def growth(explorer: Any, moves: list[tuple[str, Any]]) -> float:
    """Megabytes that are still held after 200 more updates, once the caches are warm."""
    tracemalloc.start()
    held = []
    for count in (2 * len(moves), 200):
        for control, value in islice(cycle(moves), count):
            move(explorer, control, value)
        gc.collect()
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    return (held[1] - held[0]) / 1e6


CORNERS = {
    "noise": (0.05, 0.9),
    "n": (20, 2000),
    "p": (10, 1000),
    "true_r": (1, 4),
    "r": (1, 4),
    "specific": (0, 10),
    "distribution": ("normal", "t2"),
}


class TimedNoiseExplorer(NoiseExplorer):
    """It notes when each part of the picture is first drawn."""

    def __init__(self) -> None:
        self.drawn_at: dict[str, float] = {}
        super().__init__(seed=0)
        for control in self.controls.values():  # so that a corner is one update
            control.unobserve(self._on_change, "value")

    def _paint(self, result: Any, notes: Any) -> None:
        super()._paint(result, notes)
        self.drawn_at = dict.fromkeys(result.loadings, perf_counter()) | self.drawn_at

    def time_corner(self, values: dict[str, Any]) -> dict[str, float]:
        for name, value in values.items():
            self.controls[name].value = value
        self.drawn_at, start = {}, perf_counter()
        self._update(in_background=False)
        assert "ppls-failure" not in self.readout.value, self.readout.value
        first, estimates = self.drawn_at["truth"] - start, self.drawn_at["PPLS"] - start
        return {"first picture": first, "PPLS": estimates, "all": perf_counter() - start}


def corners() -> None:
    """Every combination of the ends of the noise explorer's controls."""
    explorer = TimedNoiseExplorer()
    settings = [dict(zip(CORNERS, values)) for values in product(*CORNERS.values())]
    times = pd.DataFrame([values | explorer.time_corner(values) for values in settings])
    print(times.iloc[:, -3:].describe(percentiles=[0.5, 0.9]).round(2))
    print(f"{(times.PPLS > 2).sum()} corners wait over 2 s for PPLS. The slowest:")
    print(times.nlargest(8, "PPLS").round(2).to_string())


def main(leaks: bool) -> None:
    for name, controls in MOVES.items():
        start = perf_counter()
        explorer = getattr(explore, name)()
        print(f"{name}: opens in {perf_counter() - start:.1f} s")
        moves = [(control, value) for control, values in controls.items() for value in values]
        if leaks:
            first = moves[: len(next(iter(controls.values())))]
            print(f"  grows by {growth(explorer, first):.2f} MB in 200 updates")
            continue
        rounds = [[move(explorer, *one) for one in moves] for _ in range(3)]
        times = dict(zip(moves, np.median(rounds, axis=0)))
        for control, values in controls.items():
            own = [times[control, value] for value in values]
            print(f"  {control}: {min(own):.0f} to {max(own):.0f} ms")


if __name__ == "__main__":
    if "--corners" in sys.argv:
        corners()
    else:
        main("--leaks" in sys.argv)
