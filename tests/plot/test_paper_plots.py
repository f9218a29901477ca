"""The numbers in the plots for a paper, against plain pandas."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_hex
from matplotlib.path import Path

import ppls_nb as ppls
from ppls_nb import plot

pytestmark = pytest.mark.filterwarnings("ignore::ppls_nb.IdentifiabilityWarning")
plt.switch_backend("agg")

MICE = ppls.datasets.nutrimouse()
X = MICE.x.to_pandas().mask(np.random.default_rng(0).random(MICE.x.shape) < 0.1)
Y = MICE.y.to_pandas()
FIT = ppls.fit_po2pls(X, Y, 3, 1, 2, scale=True, starts=1)


@pytest.fixture(autouse=True)
def no_figures_left():
    yield
    plt.close("all")


def texts(labels):
    return [label.get_text() for label in labels]


def test_the_circle_has_the_correlations_with_the_scores_and_names_the_outermost():
    ax, scores, named = plot.circle(FIT, (3, 1), top=4), FIT.scores(separate=True), set()
    for dots, table, score in zip(ax.collections, (X, Y), (scores.t, scores.u)):
        first, second = (score.to_pandas()[k] for k in (3, 1))

        def place(column, first=first, second=second):
            seen = column.notna()
            rest = second - np.polyfit(first[seen], second[seen], 1)[0] * first
            return pd.Series([column.corr(first), column.corr(rest)])

        expected = table.apply(place).T
        np.testing.assert_allclose(dots.get_offsets(), expected, atol=1e-10)
        named |= set((expected**2).sum(axis=1).nlargest(4).index)
    assert set(texts(ax.texts)) == named


def test_the_heat_map_has_the_correlations_of_the_features_that_it_names_in_clusters():
    ax = plot.heatmap(FIT, components=2, top=12)
    rows, columns = texts(ax.get_yticklabels()), texts(ax.get_xticklabels())
    assert set(rows) == set(abs(FIT.params.W.to_pandas()[2]).nlargest(12).index)
    correlations = X.join(Y).corr()
    shown = correlations.loc[rows, columns]
    np.testing.assert_allclose(ax.images[0].get_array(), shown, atol=1e-10)
    steps = [np.linalg.norm(np.diff(a, axis=0), axis=1).sum() for a in (shown, shown.sort_index())]
    assert steps[0] < 0.7 * steps[1]


def test_top_loadings_are_ranked_with_their_own_intervals():
    ax = plot.top_loadings(FIT, components=[3, 2], top=5, level=0.9)[1, 1]
    names = texts(ax.get_yticklabels())
    assert names == list(abs(FIT.params.C.to_pandas()[2]).nlargest(5).index)
    bounds = FIT.confint(0.9).C.sel(component=2, y_feature=names)
    assert np.array_equal(np.array(ax.collections[0].get_segments())[..., 0], bounds.T)


def test_the_bars_of_variance_add_up_to_the_parts():
    ax, shares = plot.variance(FIT), FIT.explained_variance()
    assert texts(ax.get_yticklabels())[2:] == ["joint 3", "specific 1", "specific 2", "noise"]
    for bars, table in zip(ax.containers, "xy"):
        np.testing.assert_allclose(bars.datavalues[:3], shares[f"{table}_corrected"])
        parts = np.add.reduceat(bars.datavalues, [0, 3, len(bars) - 1])
        np.testing.assert_allclose(parts, shares[f"{table}_parts_corrected"])


def test_an_ellipse_holds_95_percent_of_its_group_and_the_axes_give_the_shares():
    data = ppls.simulate(ppls.paper_params(8, 6, r=2), 4000)
    fit = ppls.fit(data.x, data.y, 2)
    ax = plot.scores(fit, 2, color=["a", "b"] * 1999 + ["c", None], ellipses=True)
    assert len(ax.lines) == 2
    for line, dots in zip(ax.lines, ax.collections):
        inside = Path(line.get_xydata()).contains_points(dots.get_offsets())
        assert inside.mean() == pytest.approx(0.95, abs=0.015)
    assert f"{fit.summary().y_explained[2]:.0%}" in ax.get_ylabel()


def test_labels_stand_at_their_samples():
    scores = FIT.scores(separate=True).t.to_pandas()
    (label,) = plot.scores(FIT, (1, 2), labels=[X.index[7]]).texts
    assert label.get_text() == str(X.index[7]) and np.array_equal(label.xy, scores.iloc[7, :2])
    assert [len(plot.scores(FIT, labels=asked).texts) for asked in (False, 3, True)] == [0, 3, 40]


def test_sixteen_groups_have_sixteen_looks_and_too_many_are_not_merged_in_silence():
    ax = plot.scores(FIT, color=[f"site {i % 16}" for i in range(40)])
    assert texts(ax.get_legend().get_texts()) == [f"site {i}" for i in range(16)]
    looks = {
        (to_hex(c.get_facecolor()), c.get_paths()[0].vertices.tobytes()) for c in ax.collections
    }
    assert len(looks) == 16
    with pytest.warns(ppls.PPLSWarning, match="other 10 are grey"):
        ax = plot.scores(FIT, color=[f"site {i}" for i in range(40)])
    assert texts(ax.get_legend().get_texts())[-1] == "(10 other labels)"


@pytest.mark.slow
@pytest.mark.parametrize("draw", [plot.loadings, plot.top_loadings])
def test_filled_and_hollow_dots_have_a_legend_if_there_are_intervals(draw):
    keys = draw(FIT, level=0.8)[0, 0].get_legend()
    assert texts(keys.get_texts()) == ["80% interval excludes 0", "includes 0"]
    assert draw(FIT, level=None)[0, 0].get_legend() is None


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::ppls_nb.PPLSWarning")
@pytest.mark.parametrize(("criterion", "words"), [("loglik", "likelihood"), ("q2", "Q²")])
def test_selection_shows_each_candidate_of_po2pls(criterion, words):
    data = ppls.simulate(ppls.paper_params(8, 6, r=2), 100)
    choice = ppls.select_po2pls(data.x, data.y, 2, 1, 1, criterion=criterion)
    left, right = plot.selection(choice)
    by_model = choice.cv_q2.to_dataframe().set_index(["r", "r_x", "r_y"]).cv_q2
    shown = dict(zip(texts(left.get_yticklabels()), right.lines[0].get_xdata()))
    assert shown == {str(model): q2 for model, q2 in by_model.items()}
    assert words in left.get_xlabel()


def test_the_diagnosis_names_every_outlier_up_to_eight():
    data = ppls.simulate(ppls.paper_params(20, 20, r=1), 300)
    x = data.x.to_pandas().rename("s{}".format)
    x.iloc[:5] += np.random.default_rng(0).normal(size=(5, 20))
    ax = plot.diagnosis(ppls.fit(x, data.y.values, 1).diagnose())[2]
    assert sorted(texts(ax.texts)) == ["s0", "s1", "s2", "s3", "s4"]
