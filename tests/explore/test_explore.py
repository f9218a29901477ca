import asyncio
import html
import re
import threading
import warnings

import ipywidgets as widgets
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from ipywidgets.widgets.widget import _instances
from studies import study

import ppls_nb as ppls
from ppls_nb import explore
from ppls_nb.explore.components_explorer import usual_range
from ppls_nb.explore.noise_explorer import noise_stages

SMALL = ppls.simulate(ppls.paper_params(8, 6, 0.3, r=2), 40)


def noise_experiment(*settings):
    return list(noise_stages(*settings))[-1].result


def small_components():
    data = SMALL.assign_coords(age=("sample", range(40)), half=("sample", [0, 1] * 20))
    return explore.components(data.x, data.y, r_max=3)


MAKERS = [explore.noise, small_components, explore.identifiability, explore.em]


def ends(control):
    """The extreme positions of a control."""
    if isinstance(control, widgets.SelectMultiple):
        return [(), (control.options[-1][1],)]
    if control.description == "transform":
        return [None, "rank"]
    if control.description.startswith("specific to"):  # these tables are too narrow for more
        return [0, 1]
    if hasattr(control, "options"):
        values = [o[1] if isinstance(o, tuple) else o for o in control.options]
        return [values[0], values[-1]]
    if hasattr(control, "max"):
        return [control.min, control.max]
    return [False, True] if isinstance(control, widgets.Checkbox) else ["", "1"]


def census(explorer):
    return len(_instances), sum(len(ax.get_children()) for ax in explorer._blit.figure.axes)


@pytest.mark.slow
@pytest.mark.parametrize("make", MAKERS)
def test_every_control_moves_the_picture_and_coming_back_leaves_no_trace(make):
    figures, explorer = plt.get_fignums(), make()
    if "tie" in explorer.controls:  # its kind shows only once there is a tie
        explorer.controls["tie"].value = 0.5
    text, counts = explorer.readout.value, census(explorer)
    for name, control in explorer.controls.items():
        start, before = control.value, explorer.picture.value
        if name in ("check", "robust"):  # they leave the picture of these clean data as it is
            continue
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


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::ppls_nb.PPLSWarning")
@pytest.mark.parametrize("distribution", ["normal", "t2", "binomial"])
@pytest.mark.parametrize(("true_r", "r"), [(1, 4), (4, 1), (4, 4)])
def test_the_hardest_corner_of_the_noise_explorer_has_an_answer(distribution, true_r, r):
    results = noise_experiment(0.9, 20, 10, true_r, r, 10, distribution)
    for method in ("PPLS", "PLS", "PO2PLS"):
        assert np.isfinite(results.cosines(method)).sum() == min(r, true_r)


def test_noise_keeps_its_draw_and_its_axes_until_the_button_is_pressed():
    explorer = explore.noise()

    def error():
        _, estimate, truth = explorer._blit.strips[0].lines
        return (estimate.get_ydata() - truth.get_ydata())[:20]

    def limits():
        return [ax.axis() for ax in explorer._blit.panels]

    first, frame = error(), limits()
    explorer.controls["noise"].value += 0.05
    assert 0.95 < np.corrcoef(first, error())[0, 1] < 1
    explorer.children[0].children[-1].click()
    assert np.corrcoef(first, error())[0, 1] < 0.9 and limits() == frame


@pytest.mark.slow
def test_components_hands_over_the_current_fit():
    explorer = small_components()
    assert explorer.fit.r == 2
    explorer.controls["component"].value = 2
    explorer.controls["r"].value = 1
    explorer.controls["scale"].value = True
    assert explorer.controls["component"].value == 1 and "Component 1" in explorer.readout.value
    assert explorer.fit.params.identical(ppls.fit(SMALL.x, SMALL.y, 1, scale=True).params)


@pytest.mark.slow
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


def tips(explorer):
    return [html.unescape(text) for text in re.findall('data-tip="(.*?)"', explorer._hover.value)]


def test_the_interval_width_is_that_of_the_fit_and_follows_theory():
    small, large = (noise_experiment(0.3, n, 20, 1, 1) for n in (500, 2000))
    assert small.widths()[0] / large.widths()[0] == pytest.approx(2, rel=0.15)
    assert large.widths()[0] == pytest.approx(large.unit_width / np.sqrt(2000), rel=0.1)
    explorer = explore.noise()
    shown = [text.get_text() for text in explorer._blit.strips[0].texts]
    widths = noise_experiment(0.3, 200, 20, 3, 3).widths()
    assert shown == [f"component {k + 1}\nwidth {w:.2g}" for k, w in enumerate(widths)]


@pytest.mark.parametrize("make", [explore.noise, explore.identifiability, small_components])
@pytest.mark.many_fits
def test_the_users_style_neither_reaches_the_picture_nor_is_changed(make):
    plain = make().picture.value
    with plt.style.context(["ggplot", "seaborn-v0_8-poster", "dark_background"]):
        before = dict(plt.rcParams)
        assert make().picture.value == plain and dict(plt.rcParams) == before


def test_every_sample_and_feature_is_named_under_the_mouse_and_so_is_who_is_off_the_scale():
    x, y = (z.to_pandas().rename("s{}".format) for z in (SMALL.x, SMALL.y))
    x = x.rename(columns={0: '"><b>'}).rename(columns=str)
    x.loc["s7"] *= 30
    explorer = explore.components(x, y, r_max=2, robust=True)
    fit, tooltips = explorer.fit, dict(tip.split(": ", 1) for tip in tips(explorer))
    t, u = (float(fit.scores(separate=True)[name].sel(sample="s7", component=1)) for name in "tu")
    assert tooltips["s7"] == f"t = {t:.3g}, u = {u:.3g}" and "<b>" not in explorer._hover.value
    lower, upper = fit.confint().W.values[:, 0, 0]
    assert (
        tooltips['"><b>'] == f"{fit.loadings_table().corrected[0]:.3g} ({lower:.3g} to {upper:.3g})"
    )
    assert "Off the scale: 's7'" in html.unescape(explorer.readout.value)


def test_the_scale_of_the_scores_ignores_only_what_is_far_out():
    assert usual_range(np.array([*range(20), 500.0])) == (0, 19)
    assert usual_range(np.array([0.0] * 20 + [3])) == (0, 3)


def test_wide_tables_get_few_spots_and_the_largest_loading_has_one():
    data = ppls.simulate(ppls.paper_params(20_000, 5, r=1), 20)
    explorer = explore.components(data.x, data.y, r_max=1)
    largest = int(abs(explorer.fit.params.W[:, 0]).idxmax())
    assert len(tips(explorer)) < 2000
    assert any(tip.startswith(f"{largest}: ") for tip in tips(explorer))


@pytest.mark.filterwarnings("ignore::ppls_nb.PPLSWarning")
@pytest.mark.parametrize("source", ["coordinates", "file", "table"])
@pytest.mark.many_fits
def test_the_call_under_the_picture_gives_the_fit_on_the_screen(source, tmp_path):
    rng = np.random.default_rng(1)
    known = pd.DataFrame({"age": rng.normal(size=40), "sex": ["f", "m"] * 20})
    known.index = pd.Index([f"s{i}" for i in range(40)], name="sample")
    known[::-1].to_csv(tmp_path / "known.csv")
    data = SMALL.assign_coords(sample=known.index).assign_coords(known.to_xarray())
    given = {"coordinates": None, "file": tmp_path / "known.csv", "table": known}[source]
    explorer = explore.components(data.x, data.y, r_max=2, covariates=given)
    last = explorer.controls["covariates"].options[-1][1]
    settings = {"covariates": (last,), "transform": (None, "rank"), "r_x": 1, "robust": True}
    for name, value in settings.items():
        explorer.controls[name].value = value
        assert "ppls-failure" not in explorer.readout.value, explorer.readout.value
        call = html.unescape(re.search("<code>(.*?)</code>", explorer.readout.value)[1])
        again = eval(call, {"ppls": ppls, "x": data.x, "y": data.y, "covariates": known})
        assert again.params.identical(explorer.fit.params), call
    assert len(explorer.fit.coefficients.covariate) == 1
    assert call.startswith("ppls.fit_po2pls") and "robust=True" in call


@pytest.mark.many_fits
def test_the_check_gives_the_verdict_and_the_stability_of_the_current_fit():
    explorer = small_components()
    explorer.controls["check"].value = True
    first, second = ppls.stability(explorer.fit).congruence.values
    assert explorer.fit.diagnose().verdict in explorer.readout.value
    assert f"congruence {first:.2f}, {second:.2f}" in explorer.readout.value
    explorer.controls["check"].value = False
    assert "Verdict" not in explorer.readout.value


def test_a_setting_that_cannot_be_fitted_marks_the_picture_until_it_is_left():
    explorer = small_components()
    explorer.controls["transform"].value = "log"
    assert "Out of date" in explorer._sign.value and "not updated" in explorer.readout.value
    explorer.controls["transform"].value = None
    assert explorer._sign.value == "" and "not updated" not in explorer.readout.value


@pytest.mark.filterwarnings("ignore::ppls_nb.PPLSWarning")
def test_covariates_of_a_file_without_ids_can_be_switched_after_a_join(tmp_path):
    x, y, known = study()
    known.to_csv(path := tmp_path / "known.csv", index=False)
    explorer = explore.components(x, y[2:], r_max=1, covariates=path)
    explorer.controls["covariates"].value = ("age",)
    right = ppls.fit(x[2:], y[2:], 1, covariates=known["age"])
    assert explorer.fit.loglik == pytest.approx(right.loglik)


def test_an_explorer_updates_where_no_thread_can_start(monkeypatch):
    def refuse(self):
        raise RuntimeError("can't start new thread")

    async def in_a_notebook():
        explorer = explore.components(*study()[:2], r_max=1)
        before = explorer.picture.value
        monkeypatch.setattr(threading.Thread, "start", refuse)
        explorer.controls["scale"].set_state({"value": True})
        await asyncio.sleep(0)
        return before, explorer.picture.value

    before, after = asyncio.run(in_a_notebook())
    assert before != after


@pytest.mark.slow
def test_a_fit_opens_at_its_options_with_its_grades():
    x, y, known = study()
    options = {"noise": "per_feature", "covariates": known, "scale": True, "names": ("<a>", "b")}
    with warnings.catch_warnings(action="ignore"):
        fit = ppls.fit_po2pls(x, y, 2, 1, 0, starts=1, **options)
    explorer = explore.components(fit, r_max=1)
    assert explorer.fit is fit and explorer.controls["r_x"].value == 1
    text = html.unescape(explorer.readout.value)
    assert text.index("Verdict") < text.index("held-out correlation") < text.index("% of <a>")
    assert [label for label, _ in explorer.controls["color"].options] == ["age", "batch", "nothing"]
    explorer.controls["r_x"].value = 0
    assert "per_feature" in explorer.fit.choices.call
    with pytest.raises(ValueError, match="brings its own"):
        explore.components(fit, transform="rank")


@pytest.mark.slow
def test_all_covariates_show_and_one_that_also_colours_gets_a_warning(tmp_path):
    x, y, known = study()
    sheet = known.assign(
        **{name: np.random.default_rng(k).normal(size=60) for k, name in enumerate("uvwz")}
    )
    sheet.rename_axis("id").to_csv(tmp_path / "sheet.csv")
    adjusted = ["age", "batch", "u", "v", "w"]
    explorer = explore.components(x, y, r_max=1, covariates=(tmp_path / "sheet.csv", adjusted))
    box, colour = explorer.controls["covariates"], explorer.controls["color"]
    assert box.rows == len(box.options) == 6 and ("z", "z") in colour.options
    for name, clash in (("batch", True), ("z", False)):
        colour.value = name
        assert ("also adjusted for it" in explorer.readout.value) == clash


@pytest.mark.slow
def test_an_outer_join_is_taken_and_no_box_is_blank():
    x, y, _ = study()
    explorer = explore.components(x[3:], y, r_max=1, join="outer")
    assert explorer.fit.n_samples == 60
    box = explorer.controls["transform"]
    for value, label in ((None, "nothing"), ("rank", "rank"), (None, "nothing")):
        box.value = value
        assert box.label == label
