"""Changes that come from the browser. Events decide the order of things, and no test is timed."""

import asyncio
import warnings
from threading import Event, Thread

import ipywidgets as widgets
import pytest

import ppls_nb as ppls
from ppls_nb.explore.blit_figure import BlitFigure
from ppls_nb.explore.explorer import Explorer
from ppls_nb.explore.markup import Readout
from ppls_nb.explore.updates import Stage
from ppls_nb.support.messages import held_warnings, warn
from ppls_nb.support.progress import progress


class Gated(Explorer):
    """For a > 0, each of its two steps loops until its gate is opened."""

    def __init__(self):
        self.gates, self.begun, self.drawn = (Event(), Event()), [], []
        super().__init__(BlitFigure(20), {"a": widgets.IntSlider()})

    def _stages(self, a):
        self.begun.append(a)
        for gate, known, step in zip(self.gates, (None, f"estimates {a}"), ("fit", "errors")):
            yield Stage(known, step)
            for _ in progress(range(60_000), "waiting", 60_000):
                if not a or gate.wait(0.002):
                    break
        warn(f"doubt {a}", ppls.PPLSWarning)
        yield Stage(f"intervals {a}")

    def _draw(self, result):
        self.drawn.append(result)
        return Readout([result])

    def move(self, value):
        self.controls["a"].set_state({"value": value})  # as a message from the browser does


async def until(condition):
    async with asyncio.timeout(120):  # a limit for hangs
        while not condition():
            await asyncio.sleep(0.005)


def test_the_sign_comes_at_once_then_progress_then_estimates_then_intervals(capsys):
    async def lesson():
        explorer = Gated()
        explorer.move(1)
        assert "Out of date" in explorer._sign.value and explorer.drawn[-1] == "intervals 0"
        await until(lambda: 'max="60000"' in explorer._sign.value)
        assert "Out of date: fit" in explorer._sign.value
        explorer.gates[0].set()
        await until(lambda: "Still to come: errors" in explorer._sign.value)
        assert explorer.drawn[-1] == "estimates 1" and "ppls-stale" not in explorer._sign.value
        explorer.gates[1].set()
        await until(lambda: not explorer._sign.value)
        assert "intervals 1" in explorer.readout.value and "doubt 1" in explorer.readout.value

    asyncio.run(lesson())
    assert capsys.readouterr().err == ""


def test_settings_that_were_left_are_dropped_and_other_explorers_go_on():
    async def lesson():
        explorer, other = Gated(), ppls.explore.identifiability()
        explorer.move(1)
        await until(lambda: explorer.begun == [0, 1])
        other.controls["tie"].set_state({"value": 1})
        await until(lambda: "PPLS: Σ is unchanged" in other.readout.value)
        explorer.move(0)
        await until(lambda: not explorer._sign.value)  # though the gates never opened
        assert explorer.drawn[-1] == "intervals 0" and "estimates 1" not in explorer.drawn

    asyncio.run(lesson())


def test_a_change_from_code_is_done_before_the_next_line_and_is_not_overdrawn():
    async def lesson():
        explorer = Gated()
        for gate in explorer.gates:
            gate.set()
        explorer.move(1)
        explorer._worker.submit(int).result()  # its picture now waits in the event loop
        explorer.controls["a"].value = 2
        assert explorer.drawn[-1] == "intervals 2" and not explorer._sign.value
        await asyncio.sleep(0)
        assert explorer.drawn[-1] == "intervals 2" and not explorer._sign.value

    asyncio.run(lesson())


def test_held_warnings_leave_those_of_other_threads_alone():
    with held_warnings() as held, warnings.catch_warnings(record=True, action="always") as raised:
        thread = Thread(target=warn, args=("theirs", ppls.DataWarning))
        thread.start()
        thread.join()
        warn("ours", ppls.DataWarning)
    assert [str(w) for w in held] == ["ours"] and [str(w.message) for w in raised] == ["theirs"]
    with pytest.warns(ppls.DataWarning, match="afterwards"):
        warn("afterwards", ppls.DataWarning)
