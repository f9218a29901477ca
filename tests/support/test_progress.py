import nbclient
import nbformat
import numpy as np
import pytest

import ppls_nb as ppls
from ppls_nb.support import progress as bars

DATA = ppls.datasets.igg_glycans()

pytestmark = pytest.mark.filterwarnings("ignore::ppls_nb.PPLSWarning")


@pytest.fixture
def shown(monkeypatch):
    """The bars that were opened, each with its `lines`, with no wait before one appears."""
    import tqdm

    opened = []

    class Recorded(tqdm.tqdm):
        def __init__(self, **options):
            super().__init__(**options, disable=False)
            self.lines = []
            opened.append(self)

        def set_description_str(self, line):
            self.lines.append(line)

    monkeypatch.setattr(tqdm, "tqdm", Recorded)
    monkeypatch.setattr(bars, "PATIENCE", -1)
    monkeypatch.setattr(bars, "REFRESH", -1)
    return opened


def test_quick_work_shows_no_bar(shown, monkeypatch):
    monkeypatch.setattr(bars, "PATIENCE", np.inf)
    ppls.fit(DATA.x, DATA.y, 2)
    assert shown == []


def test_a_call_has_one_bar_which_counts_its_outermost_loop(shown):
    ppls.select_r(DATA.x, DATA.y, 3, folds=3)
    (bar,) = shown
    counted = {line.partition(" |")[0] for line in bar.lines if line.startswith("Cross")}
    assert counted == {f"Cross-validating: {done} of 9" for done in range(10)} and bar.disable


@pytest.mark.many_fits
def test_analyse_names_its_steps_and_not_the_fits_within_them(shown):
    ppls.analyse(DATA.x, DATA.y)
    (bar,) = shown
    steps = {line.partition(" [")[0] for line in bar.lines}
    assert {"Choosing a model", "Fitting and checking the model"} <= steps
    assert "Searching for the maximum" not in steps


def test_the_threads_of_a_bootstrap_open_no_bars_of_their_own(shown):
    fit = ppls.fit(DATA.x, DATA.y, 1)
    shown.clear()
    fit.standard_errors("bootstrap", n_boot=20, n_jobs=2)
    (bar,) = shown
    assert bar.lines[-1].startswith("Fitting bootstrap replicates: 20 of 20")


def test_an_interrupted_bootstrap_closes_its_bar_and_leaves_the_fit_usable(shown, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    fit = ppls.fit(DATA.x, DATA.y, 1)
    shown.clear()
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("tqdm.tqdm.set_description_str", interrupt)
        fit.standard_errors("bootstrap", n_boot=50)
    assert shown and all(bar.disable for bar in shown)
    fresh = ppls.fit(DATA.x, DATA.y, 1).standard_errors("bootstrap", n_boot=50)
    assert fit.standard_errors("bootstrap", n_boot=50).identical(fresh)


def test_short_loops_in_a_long_call_show_a_bar(shown, monkeypatch):
    now = [0.0]
    monkeypatch.setattr(bars, "monotonic", lambda: now[0])
    monkeypatch.setattr(bars, "PATIENCE", 2)

    @bars.one_bar
    def stages():
        for label in "abc":
            for _ in bars.progress(range(2), label):
                now[0] += 0.6

    stages()
    (bar,) = shown
    assert bar.lines == ["b [00:02]", "c [00:03]", "c [00:03]"]


def test_an_interrupt_whose_frames_are_kept_does_not_reach_later_bars(shown):
    @bars.one_bar
    def counting(label, stop):
        loop = bars.progress(range(5), label)
        for step in loop:
            if step == stop:
                raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as kept:
        counting("first", stop=2)
    counting("second", stop=None)
    assert "loop" in kept.traceback[-1].locals
    assert [bar.lines[-1].split()[0] for bar in shown] == ["first", "second"]


@pytest.mark.many_fits
def test_a_bar_in_a_notebook_is_shown_and_leaves_no_text_behind(monkeypatch):
    class Listening(nbclient.NotebookClient):
        def process_message(self, message, *arguments):
            texts.append(message["content"].get("data", {}).get("text/plain", ""))
            return super().process_message(message, *arguments)

    monkeypatch.delenv("TQDM_DISABLE", raising=False)
    source = """
import ppls_nb as ppls
ppls.support.progress.PATIENCE = 0
igg = ppls.datasets.igg_glycans()
print("before")
fit = ppls.fit(igg.x, igg.y, 1, scale=True)
"""
    notebook, texts = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(source)]), []
    printed, bar = Listening(notebook).execute().cells[0].outputs
    assert any("[00:00" in text for text in texts)
    assert printed.text == "before\n" and bar.data == {}
