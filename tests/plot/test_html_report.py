import html
from html.parser import HTMLParser

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import ppls_nb as ppls

pytestmark = pytest.mark.filterwarnings("ignore::ppls_nb.PPLSWarning")
ATTACK = '"><script>$a_{$</script>'
DATA = ppls.simulate(ppls.paper_params(8, 6, 0.3, r=2), 80)
X, Y = (z.to_pandas().rename("person{}".format).rename(columns=str) for z in (DATA.x, DATA.y))
X = X.rename(columns={"3": ATTACK})
X.loc["person7"] += 40 * np.random.default_rng(0).normal(size=8)


class Page(HTMLParser):
    def __init__(self, fit, folder, **options):
        super().__init__()
        ppls.report(fit, folder / "report.html", **options)
        self.source, self.tags = (folder / "report.html").read_text("utf-8"), []
        self.text = html.unescape(self.source)
        self.feed(self.source)
        self.images = [attrs["src"] for tag, attrs in self.tags if tag == "img"]

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))


@pytest.mark.slow
@pytest.mark.parametrize("robust", [False, True])
def test_nothing_per_person_and_no_path_unless_asked(robust, tmp_path):
    X.to_csv(tmp_path / "secret.csv")
    fit = ppls.fit(tmp_path / "secret.csv", Y, 1, robust=robust)
    plain = Page(fit, tmp_path)
    full = Page(fit, tmp_path, include_samples=True, color=["a", "b"] * 40)
    assert "person7" in full.text and "person" not in plain.text and "secret" not in full.text
    assert len(full.images) == len(plain.images) + 1 and plain.images[-1] not in full.images


@pytest.mark.slow
def test_it_is_whole_self_contained_and_keeps_text_as_text(tmp_path):
    age = pd.DataFrame({ATTACK: np.arange(80.0)}, X.index)
    fit = ppls.fit(X, Y, 2, covariates=age, groups=np.arange(80) // 2, transform=(None, "rank"))
    figures, page = plt.get_fignums(), Page(fit, tmp_path, title=ATTACK)
    assert not {"script", "link", "a", "iframe"} & {tag for tag, _ in page.tags}
    assert len(page.images) == 6 and all(src.startswith("data:image/png") for src in page.images)
    assert "://" not in page.source and plt.get_fignums() == figures
    expected = [
        fit.diagnose().verdict,
        f"adjusted for {ATTACK} by regression",
        f"<td>{ATTACK}</td>",
        "clustered in 40 groups",
        "covariates=covariates, groups=groups",
        f"<td>{fit.confint().b.values[1, 1]:.3g}</td>",
        f"numpy {np.__version__}",
    ]
    assert [words for words in expected if words not in page.text] == []


def test_a_fit_without_its_data_says_what_is_left_out(tmp_path):
    ppls.fit(X, Y, 2).save(tmp_path / "fit.nc")
    loaded = ppls.load(tmp_path / "fit.nc")
    page = Page(loaded, tmp_path)
    assert "was not checked" in page.text and len(page.images) == 3 and "95% from" in page.text
    with pytest.raises(ValueError, match="include_data=True"):
        Page(loaded, tmp_path, include_samples=True)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("data.csv", {}, "end in .html"),
        ("nowhere/report.html", {}, "folder does not exist"),
        ("report.html", {"color": ["a"] * 80}, "include_samples=True"),
        ("report.html", {"color": ["a"], "include_samples": True}, "each of the 80 samples"),
    ],
)
def test_a_refusal_names_the_cause_and_writes_nothing(name, options, message, tmp_path):
    with pytest.raises((ValueError, FileNotFoundError), match=message):
        ppls.report(ppls.fit(X, Y, 1), tmp_path / name, **options)
    assert not list(tmp_path.iterdir())
