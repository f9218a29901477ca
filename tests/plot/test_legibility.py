"""With names as long as real ones, no text covers another and no leader lines cross."""

from itertools import combinations

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.text import Annotation, Text

import ppls_nb as ppls
from ppls_nb import plot

pytestmark = pytest.mark.filterwarnings("ignore::ppls_nb.PPLSWarning")
plt.switch_backend("agg")
MICE = ppls.datasets.nutrimouse()
X, Y = MICE.x.to_pandas(), MICE.y.to_pandas()
X.columns = [f"ENSMUSG000000{i:05}" for i in range(120)]
Y.columns = [f"PC({30 + i}:4)[M+H]+" for i in range(21)]
NAMES = ("_liver genes", "$lipid$ species")
FIT = ppls.fit(X, Y, 2, scale=True, starts=1, names=NAMES)
TRAITS = {"diet": MICE.diet.values, "genotype of the mouse": MICE.genotype.values}
PLOTS = {
    "circle": lambda: plot.circle(FIT),
    "crowded circle": lambda: plot.circle(FIT, top=30),
    "loadings": lambda: plot.loadings(FIT),
    "top_loadings": lambda: plot.top_loadings(FIT),
    "heatmap": lambda: plot.heatmap(FIT),
    "correlations": lambda: plot.correlations(FIT),
    "variance": lambda: plot.variance(FIT),
    "scores": lambda: plot.scores(FIT, color=MICE.diet, marker=MICE.genotype, labels=5),
    "diagnosis": lambda: plot.diagnosis(FIT.diagnose()),
    "selection": lambda: plot.selection(ppls.select_r(X, Y, 2, names=NAMES)),
    "comparison": lambda: plot.comparison(ppls.compare([FIT, FIT]), top=15),
    "traits": lambda: plot.traits(ppls.trait_associations(FIT, TRAITS)),
}


@pytest.fixture(autouse=True)
def closed():
    yield
    plt.close("all")


def drawn_texts(figure, monkeypatch):
    """Each text that is really drawn, with its box and without its line."""
    figure.canvas.draw()
    boxes, draw = [], Text.draw

    def noting(text, renderer):
        if text.get_visible() and text.get_text():
            boxes.append((text.get_text(), Text.get_window_extent(text, renderer).padded(-0.5)))
        draw(text, renderer)

    figure.set_layout_engine("none")
    monkeypatch.setattr(Text, "draw", noting)
    figure.canvas.draw()
    return boxes


def overlaps(texts):
    return [(a, b) for (a, first), (b, second) in combinations(texts, 2) if first.overlaps(second)]


@pytest.mark.slow
@pytest.mark.parametrize("name", PLOTS)
def test_no_text_covers_another_and_the_tables_have_their_names(name, monkeypatch):
    PLOTS[name]()
    texts = drawn_texts(plt.gcf(), monkeypatch)
    assert overlaps(texts) == []
    page = plt.gcf().bbox.padded(1)
    assert [
        text for text, box in texts if not page.contains(*box.min) or not page.contains(*box.max)
    ] == []
    words = " ".join(text for text, _ in texts)
    assert name == "traits" or ("_liver" in words and "$lipid$" in words)


def test_nor_in_the_explorer(monkeypatch):
    explorer = ppls.explore.components(FIT, r_max=3, color=MICE.diet)
    texts = drawn_texts(explorer._blit.figure, monkeypatch)
    assert overlaps(texts) == [] and sum(text.startswith("ENSMUSG") for text, _ in texts) == 9


def side_of(line, point):
    (a, b), (c, d) = line[1] - line[0], point - line[0]
    return np.sign(a * d - b * c)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["circle", "crowded circle", "loadings"])
def test_no_leader_lines_cross(name):
    ax = np.ravel(PLOTS[name]())[0]
    ax.figure.canvas.draw()
    notes = [text for text in ax.texts if isinstance(text, Annotation)]
    lines = [
        np.array([ax.transData.transform(n.xy), ax.transAxes.transform(n.xyann)]) for n in notes
    ]
    assert len(lines) >= 5
    for a, b in combinations(lines, 2):
        assert side_of(a, b[0]) == side_of(a, b[1]) or side_of(b, a[0]) == side_of(b, a[1])


@pytest.mark.parametrize("gaps", [0, 0.3])
def test_no_point_leaves_the_circle(gaps):
    igg = ppls.datasets.igg_glycans()
    x = igg.x.where(np.random.default_rng(0).random(igg.x.shape) >= gaps)
    ax = plot.circle(ppls.fit(x, igg.y, 3, starts=1), (2, 1))
    assert 0.9 < max(np.hypot(*dots.get_offsets().T).max() for dots in ax.collections) <= 1


@pytest.mark.parametrize("color", [None, MICE.diet, np.arange(40.0)])
def test_each_dot_has_the_marker_of_its_sample(color):
    ax, t = (
        plot.scores(FIT, color=color, marker=MICE.genotype),
        FIT.scores(separate=True).t.values[:, 0],
    )
    shapes = {
        (MICE.genotype.values[np.isclose(t, across)].item(), len(path))
        for dots in ax.collections
        for (across, _), path in zip(dots.get_offsets(), dots.get_paths())
    }
    assert len(shapes) == len({size for _, size in shapes}) == 2
    with pytest.raises(ValueError, match="marker has 40 different values"):
        plot.scores(FIT, marker=np.arange(40.0))
