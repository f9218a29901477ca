import threading

import numpy as np
import pytest

import ppls_nb as ppls
from ppls_nb.support import progress as bars

DATA = ppls.datasets.igg_glycans()


@pytest.fixture
def shown(monkeypatch):
    """The bars that were opened, with no wait before one appears."""
    import tqdm

    opened = []

    class Recorded(tqdm.tqdm):
        def __init__(self, **options):
            assert all(bar.disable for bar in opened), "another bar is still open"
            super().__init__(**options, disable=False)
            opened.append(self)

    monkeypatch.setattr(tqdm, "tqdm", Recorded)
    monkeypatch.setattr(bars, "PATIENCE", -1)
    return opened


def test_quick_work_shows_no_bar(shown, monkeypatch):
    monkeypatch.setattr(bars, "PATIENCE", np.inf)
    ppls.fit(DATA.x, DATA.y, 2)
    assert shown == []


def test_slow_work_shows_one_bar_at_a_time_and_counts_to_the_end(shown):
    ppls.select_r(DATA.x, DATA.y, 3, folds=3)
    (bar,) = (bar for bar in shown if bar.desc == "cross-validating")
    assert bar.n == bar.total == 9 and all(bar.disable for bar in shown)


@pytest.mark.filterwarnings("ignore::ppls_nb.PPLSWarning")
def test_an_interrupted_bootstrap_closes_its_bar_and_leaves_the_fit_usable(shown, monkeypatch):
    def interrupt(*_):
        if threading.current_thread() is threading.main_thread():
            raise KeyboardInterrupt

    fit = ppls.fit(DATA.x, DATA.y, 1)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("tqdm.tqdm.update", interrupt)
        fit.standard_errors("bootstrap", n_boot=50)
    assert shown and all(bar.disable for bar in shown)
    fresh = ppls.fit(DATA.x, DATA.y, 1).standard_errors("bootstrap", n_boot=50)
    assert fit.standard_errors("bootstrap", n_boot=50).identical(fresh)


def test_short_loops_in_a_long_call_show_a_bar(shown, monkeypatch):
    now = [0.0]
    monkeypatch.setattr(bars, "monotonic", lambda: now[0])
    monkeypatch.setattr(bars, "PATIENCE", 2)

    def stages():
        for label in "abc":
            for _ in bars.progress(range(2), label):
                now[0] += 0.6

    stages()
    assert shown == []
    bars.one_clock(stages)()
    assert [bar.desc for bar in shown] == ["b", "c"]
    stages()
    assert len(shown) == 2


def test_an_interrupt_whose_frames_are_kept_does_not_hide_later_bars(shown):
    @bars.one_clock
    def interrupted():
        loop = bars.progress(range(5), "first")
        for step in loop:
            if step == 2:
                raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as kept:
        interrupted()
    list(bars.progress(range(2), "second"))
    assert "loop" in kept.traceback[-1].locals
    assert [bar.desc for bar in shown] == ["first", "second"]
