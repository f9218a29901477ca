import subprocess
import sys
from io import BytesIO

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import ppls_nb as ppls
from ppls_nb import plot
from ppls_nb.plot.style import plain_style, short

pytestmark = pytest.mark.filterwarnings("ignore::ppls_nb.PPLSWarning")
plt.switch_backend("agg")

ODD = ["$x_{", "$a_{$", "<b>", "_under", r"\$5", "TGF-β"]
DATA = ppls.simulate(ppls.paper_params(8, 6, 0.3, r=2), 60).assign_coords(
    x_feature=[*ODD, "long " * 40 + "end", "last"],
    y_feature=ODD,
    sample=[f"s{i}" for i in range(60)],
    kind=("sample", ODD * 10),
)
FIT = ppls.fit(DATA.x, DATA.y, 2)
COHORTS = {
    name: ppls.fit(data.x, data.y, 2)
    for seed, name in enumerate(["$a_{$", "_under"])
    for data in [ppls.simulate(FIT.params, 300, seed)]
}

# Each plot, with the shape of the axes that it takes.
PLOTS = {
    "loadings": ((2, 2), lambda **at: plot.loadings(FIT, **at)),
    "scores": ((), lambda **at: plot.scores(FIT, color="kind", labels=True, ellipses=True, **at)),
    "correlations": ((2,), lambda **at: plot.correlations(FIT, **at)),
    "circle": ((), lambda **at: plot.circle(FIT, **at)),
    "heatmap": ((), lambda **at: plot.heatmap(FIT, **at)),
    "top_loadings": ((2, 2), lambda **at: plot.top_loadings(FIT, **at)),
    "traits": (
        (),
        lambda **at: plot.traits(ppls.trait_associations(FIT, {"$a_{$": DATA.kind}), **at),
    ),
    "variance": ((), lambda **at: plot.variance(FIT, **at)),
    "sample_size": ((), lambda **at: plot.sample_size(ppls.sample_size(FIT), **at)),
    "scree": ((), lambda **at: plot.scree(ppls.select_r(DATA.x, DATA.y, 3), **at)),
    "selection": ((5,), lambda **at: plot.selection(ppls.select_r(DATA.x, DATA.y, 3), **at)),
    "convergence": ((), lambda **at: plot.convergence({"$a_{$": FIT}, **at)),
    "predictions": (
        (),
        lambda **at: plot.predictions(FIT.predict(DATA.x), DATA.y, feature="$a_{$", **at),
    ),
    "standard_errors": (
        (),
        lambda **at: plot.standard_errors(*map(FIT.standard_errors, ("sandwich", "fisher")), **at),
    ),
    "diagnosis": ((3,), lambda **at: plot.diagnosis(FIT.diagnose(), **at)),
    "comparison": ((2, 2), lambda **at: plot.comparison(ppls.compare(COHORTS), **at)),
    "groups": (
        (2, 3),
        lambda **at: plot.groups(ppls.compare_groups(FIT, "kind", n_permutations=9), **at),
    ),
    "forest": (
        (),
        lambda **at: plot.forest(ppls.meta_analysis(COHORTS), "W", feature="$a_{$", **at),
    ),
}


@pytest.fixture(autouse=True)
def no_figures_left():
    yield
    plt.close("all")


def dots(ax):
    return np.vstack([collection.get_offsets() for collection in ax.collections])


def test_every_plot_is_tried():
    assert set(PLOTS) == set(plot.__all__)


@pytest.mark.slow
@pytest.mark.parametrize("name", PLOTS)
def test_draws_on_the_given_axes_whatever_the_names(name):
    shape, draw = PLOTS[name]
    figure = Figure()
    given = figure.subplots(*shape)
    returned = draw(**{"axes" if shape else "ax": given})
    assert np.array_equal(returned, given) and not plt.get_fignums()
    assert all(ax.has_data() for ax in np.ravel(given))
    figure.savefig(BytesIO())  # a name read as a formula would fail here


def test_names_show_as_typed_and_long_ones_keep_their_end():
    labels = [label.get_text() for label in plot.loadings(FIT)[1, 0].get_xticklabels()]
    assert labels[:6] == ODD and len(labels[6]) == 24 and labels[6].endswith("end")
    texts = plot.scores(FIT, color="kind").get_legend().get_texts()
    assert [text.get_text() for text in texts] == ODD
    assert not any(text.get_parse_math() for text in texts)


def test_loadings_show_the_intervals_and_fill_those_without_zero():
    _, bars, hollow, filled = plot.loadings(FIT, components=2, level=0.8)[0, 1].lines
    lower, upper = FIT.confint(0.8).C.sel(component=2).values
    assert np.array_equal(bars.get_ydata()[0::3], lower)
    assert np.array_equal(bars.get_ydata()[1::3], upper)
    assert list(hollow.get_xdata()) == list(np.flatnonzero((lower < 0) & (upper > 0)))
    assert 0 < len(filled.get_xdata()) == 6 - len(hollow.get_xdata())


def test_wide_tables_name_their_largest_loadings_and_thin_their_heat_map():
    data = ppls.simulate(ppls.paper_params(20_000, 5, r=1), 20)
    fit = ppls.fit(data.x, data.y, 1)
    order = np.argsort(-abs(fit.params.W.values[:, 0]))
    assert {text.get_text() for text in plot.loadings(fit)[0, 0].texts} == set(map(str, order[:5]))
    labels = plot.loadings(fit, top=12, level=None)[0, 0].get_xticklabels()
    assert [int(label.get_text()) for label in labels] == sorted(order[:12])
    observed, _ = plot.correlations(fit)
    assert observed.images[0].get_array().shape == (155, 155)
    assert observed.get_xticklabels()[0].get_text() == "x (150 of 20,000)"


def test_a_series_of_colours_is_paired_by_id():
    age = pd.Series(np.arange(60.0), DATA.sample.values, name="age")
    coloured = plot.scores(FIT, (1, 2), color=age[::-1]).collections[-1]
    assert np.array_equal(coloured.get_array(), age)
    assert np.array_equal(coloured.get_offsets(), FIT.scores(separate=True).t)
    with pytest.raises(ValueError, match="sample IDs"):
        plot.scores(FIT, color=age.rename(index=str.swapcase))


@pytest.mark.slow
@pytest.mark.parametrize(
    "values",
    [
        ["a", None, "b"] * 20,
        [1.0, np.nan, 2.0] * 20,
        [True, False] * 30,
        [*range(59), np.nan],
        [f"site {i % 30}" for i in range(60)],
        pd.date_range("2020-01-01", periods=60).to_numpy(),
        pd.Series(["u", "v", None] * 20, DATA.sample.values, dtype="category"),
        pd.Series([*range(59), None], DATA.sample.values, dtype="Int64"),
    ],
)
def test_no_sample_is_lost_to_its_colour(values):
    ax = plot.scores(FIT, color=values)
    assert np.array_equal(np.sort(dots(ax)[:, 1]), np.sort(FIT.scores(separate=True).u[:, 0]))
    ax.figure.savefig(BytesIO())


def test_predictions_pair_cells_by_name_or_else_by_position():
    predicted = FIT.predict(DATA.x[:10])
    expected = (DATA.y[:10] - DATA.y[:10].mean("sample")).values.ravel()
    for y in (DATA.y[::-1, ::-1].to_pandas(), DATA.y.values[:10], DATA.y.T):
        assert np.allclose(dots(plot.predictions(predicted, y))[:, 0], expected)
    with pytest.raises(ValueError, match="lacks samples.*s0"):
        plot.predictions(predicted, DATA.y[1:11])


def test_po2pls_with_gaps_and_a_loaded_fit_plot_too(tmp_path):
    x = DATA.x.where(np.random.default_rng(0).random(DATA.x.shape) > 0.1)
    fit = ppls.fit_po2pls(x, DATA.y, 1, 1, 1)
    observed = plot.correlations(fit)[0].images[0].get_array()
    assert np.allclose(observed[:8, :8], x.to_pandas().corr())
    fit.save(tmp_path / "fit.nc")
    loaded = ppls.load(tmp_path / "fit.nc")
    assert np.array_equal(
        plot.loadings(loaded)[0, 0].lines[1].get_ydata()[::3], fit.confint().W[0, :, 0]
    )
    assert len(dots(plot.scores(loaded.scores(x)))) == 60
    with pytest.raises(ValueError, match="include_data"):
        plot.correlations(loaded)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: plot.loadings(FIT.params), "must be a Fit"),
        (lambda: plot.loadings(FIT, components=0), r"among \[1, 2\]"),
        (lambda: plot.loadings(FIT, axes=Figure().subplots(1, 3)), r"shape \(2, 2\)"),
        (lambda: plot.scores(FIT, color="age"), "'kind'"),
        (lambda: plot.selection(FIT), "select_r"),
        (lambda: plot.circle(FIT, 1), "a pair"),
        (lambda: plot.circle(ppls.fit(DATA.x, DATA.y, 1)), "two components"),
        (lambda: plot.heatmap(FIT, top=61), "at most 60"),
        (lambda: plot.scores(FIT, labels=["s1", "nobody"]), "'nobody'"),
        (lambda: plot.scores(FIT, color=range(60), ellipses=True), "as text"),
        (lambda: plot.forest(ppls.meta_analysis(COHORTS), "W"), "feature must be"),
        (lambda: plot.comparison(ppls.meta_analysis(COHORTS)), "compare"),
    ],
)
def test_a_refusal_names_the_cause_and_leaves_no_figure(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()
    assert not plt.get_fignums()


@pytest.mark.slow
def test_pyplot_is_not_imported_until_a_figure_is_needed():
    code = "import sys, ppls_nb.explore; sys.exit('matplotlib.pyplot' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_the_plain_style_keeps_the_users_fonts_as_a_fallback():
    with plt.rc_context({"font.family": "STIXGeneral", "font.size": 30}), plain_style():
        assert plt.rcParams["font.family"] == ["DejaVu Sans", "STIXGeneral"]
        assert plt.rcParams["font.size"] == 10


def test_a_name_that_is_no_valid_unicode_is_drawn():
    figure = Figure()
    assert figure.text(0, 0, short("a\udcff")).get_text() == "a?"
    figure.savefig(BytesIO())
