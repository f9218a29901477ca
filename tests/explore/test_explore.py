import warnings

import ipywidgets as widgets
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from ipywidgets.widgets.widget import _instances

import ppls_nb as ppls
from ppls_nb import explore
from ppls_nb.explore.noise_explorer import noise_experiment

SMALL = ppls.simulate(ppls.paper_params(8, 6, 0.3, r=2), 40)


def small_components():
    data = SMALL.assign_coords(half=("sample", [0, 1] * 20))
    return explore.components(data.x, data.y, r_max=3)


MAKERS = [explore.noise, small_components, explore.identifiability, explore.em]


def ends(control):
    """The extreme positions of a control."""
    if hasattr(control, "options"):
        values = [o[1] if isinstance(o, tuple) else o for o in control.options]
        return [values[0], values[-1]]
    if hasattr(control, "max"):
        return [control.min, control.max]
    return [False, True] if isinstance(control, widgets.Checkbox) else ["", "1"]


def census(explorer):
    return len(_instances), sum(len(ax.get_children()) for ax in explorer._blit.figure.axes)


@pytest.mark.parametrize("make", MAKERS)
def test_every_control_moves_the_picture_and_coming_back_leaves_no_trace(make):
    figures, explorer = plt.get_fignums(), make()
    if "tie" in explorer.controls:  # its kind shows only once there is a tie
        explorer.controls["tie"].value = 0.5
    text, counts = explorer.readout.value, census(explorer)
    for name, control in explorer.controls.items():
        start, before = control.value, explorer.picture.value
        with warnings.catch_warnings(action="error"):
            control.value = next(value for value in ends(control) if value != start)
        assert explorer.picture.value != before, name
        assert "not updated" not in explorer.readout.value
        control.value = start
    assert explorer.readout.value == text and census(explorer) == counts
    assert plt.get_fignums() == figures

    bundle = explorer._repr_mimebundle_()
    assert bundle["image/png"].startswith(b"\x89PNG")
    assert "application/vnd.jupyter.widget-view+json" in bundle


@pytest.mark.filterwarnings("ignore::ppls_nb.PPLSWarning")
@pytest.mark.parametrize("distribution", ["normal", "t2", "binomial"])
@pytest.mark.parametrize(("true_r", "r"), [(1, 4), (4, 1), (4, 4)])
def test_the_hardest_corner_of_the_noise_explorer_has_an_answer(distribution, true_r, r):
    results = noise_experiment(0.9, 20, 10, true_r, r, 10, distribution)
    for method in ("PPLS", "PLS", "PO2PLS"):
        assert results[method].cosine.count() == min(r, true_r)


def test_noise_keeps_its_draw_and_its_axes_until_the_button_is_pressed():
    explorer = explore.noise()

    def error():
        truth, *_, estimate = explorer._blit.grid[0, 0].lines
        return estimate.get_ydata() - truth.get_ydata()

    def limits():
        return [ax.axis() for ax in explorer._blit.panels]

    first, frame = error(), limits()
    explorer.controls["noise"].value += 0.05
    assert 0.95 < np.corrcoef(first, error())[0, 1] < 1
    explorer.children[0].children[-1].click()
    assert np.corrcoef(first, error())[0, 1] < 0.9 and limits() == frame


def test_components_hands_over_the_current_fit():
    explorer = small_components()
    assert explorer.fit.r == 2
    explorer.controls["component"].value = 2
    explorer.controls["r"].value = 1
    explorer.controls["scale"].value = True
    assert explorer.controls["component"].value == 1 and "Component 1" in explorer.readout.value
    assert explorer.fit.params.identical(ppls.fit(SMALL.x, SMALL.y, 1, scale=True).params)


def test_components_takes_awkward_tables():
    x = pd.DataFrame(SMALL.x.values[:, :3], columns=["<b>(a", "$x_{$", "c"])
    x = x.assign(total=x.sum(axis=1), constant=1.0)
    explorer = explore.components(x, SMALL.y.values, color=["p", "q"] * 20)
    assert explorer.controls["r"].max == 2 and "constant" in explorer.readout.value
    explorer.controls["search"].value = "<B>("
    assert "1 found: &lt;b&gt;(a" in explorer.readout.value and "<b>" not in explorer.readout.value
    x.iloc[:] = 0
    explorer.controls["r"].value = 1
    assert explorer.fit.converged and "not updated" not in explorer.readout.value


def test_an_error_appears_in_the_widget(monkeypatch):
    explorer = explore.identifiability()
    before = explorer.picture.value
    monkeypatch.setattr(
        "ppls_nb.explore.identifiability_explorer.identifiability_experiment", lambda *_: 1 / 0
    )
    explorer.controls["angle"].value = 10
    assert "ZeroDivisionError" in explorer.readout.value and explorer.picture.value == before
