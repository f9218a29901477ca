"""What the README, the docs and the notebooks promise."""

import inspect
import json
import re
import runpy
import subprocess
import sys
import warnings
from functools import reduce
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
import xarray as xr

import ppls_nb as ppls

ROOT = Path(__file__).parents[1]
INDEX = ROOT / "nbs" / "index.ipynb"
NOTEBOOKS = sorted({*ROOT.glob("nbs/[!.]*/*.ipynb"), *ROOT.glob("nbs/*.ipynb")} - {INDEX})


def cells(path):
    return json.loads(path.read_text(encoding="utf-8"))["cells"]


def prose(path):
    if path.suffix == ".md":
        return path.read_text(encoding="utf-8")
    return "\n".join("".join(c["source"]) for c in cells(path) if c["cell_type"] == "markdown")


def links(path):
    targets = re.findall(r"\]\((?!http)([^)#\s]+\.\w+)[^)]*\)", prose(path))
    return {(path.parent / target).resolve() for target in targets}


@pytest.mark.filterwarnings("ignore::ppls_nb.PPLSWarning")
@pytest.mark.parametrize("name", ["README.md", "nbs/tutorials/02_lesson.ipynb"])
@pytest.mark.many_fits
def test_code_in_the_readme_and_the_folded_solutions_runs(name, tmp_path, monkeypatch, capsys):
    blocks = re.findall(r"^(?:```|~~~)python\n(.*?)^(?:```|~~~)", prose(ROOT / name), re.S | re.M)
    assert len(blocks) >= 2
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    given = "" if name == "README.md" else "import numpy as np, ppls_nb as ppls\n"
    names, printed = {}, []
    for block in blocks:
        exec(given + block, names)
        printed.append(capsys.readouterr().out)
        assert given or names["fit"].diagnose().severity != "serious"
    plt.close("all")
    if not given:  # the README shows what its first example prints, up to the numbers
        shown = re.search(r"^```text\n(.*?)^```", prose(ROOT / name), re.S | re.M)[1]
        assert shown.partition("\n")[0] == printed[0].partition("\n")[0]


@pytest.mark.slow
def test_the_demo_shows_a_fit_that_we_would_defend(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    with warnings.catch_warnings(action="error", category=ppls.PPLSWarning):
        fit = runpy.run_path(str(ROOT / "examples" / "demo.py"))["fit"]
    diagnosis = fit.diagnose()
    example = re.search("```python\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)[1]
    assert example.partition("\n\n")[2] in (ROOT / "examples" / "demo.py").read_text()
    assert "corr_tu" not in repr(fit) + fit._repr_html_() and "var_h" not in " ".join(fit.notes)
    plt.close("all")
    assert diagnosis.severity != "serious" and (diagnosis.grades.grade == "established").all()


@pytest.mark.slow
def test_a_copy_of_the_course_is_whole_and_overwrites_nothing(tmp_path):
    start = ppls.copy_course(tmp_path / "a course")
    pages = [*start.parents[1].rglob("*.ipynb"), *start.parents[1].rglob("*.md")]
    assert len(list(start.parent.rglob("*.ipynb"))) == len({INDEX, *NOTEBOOKS})
    assert [(page.name, to) for page in pages for to in links(page) if not to.exists()] == []
    start.write_text("my notes")
    (start.parent / "datasets.ipynb").unlink()
    command = [sys.executable, "-m", "ppls_nb", "course", str(start.parents[1])]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "Kept 1 file that differs" in done.stderr and start.read_text() == "my notes"
    assert (start.parent / "datasets.ipynb").exists()


def test_the_api_map_lists_exactly_the_public_names():
    text = prose(ROOT / "docs" / "api.md")
    public = {f"ppls.{name}" for name in ppls.__all__}
    for module in ("datasets", "explore", "plot", "rivals"):
        public.remove(f"ppls.{module}")
        public |= {f"ppls.{module}.{name}" for name in getattr(ppls, module).__all__}
    assert set(re.findall(r"`(ppls\.[\w.]+)", text)) == public | {"ppls.__version__"}
    assert all(reduce(getattr, name.split(".")[1:], ppls).__doc__ for name in public)
    members = {name for name in [*dir(ppls.Fit), *ppls.Fit.__dataclass_fields__] if name[0] != "_"}
    assert set(re.findall(r"`fit\.(\w+)", text)) == members


def test_links_lead_somewhere_and_the_index_leads_everywhere():
    pages = [ROOT / "README.md", *ROOT.glob("docs/*.md"), INDEX, *NOTEBOOKS]
    assert [(page.name, to) for page in pages for to in links(page) if not to.exists()] == []
    assert set(NOTEBOOKS) - links(INDEX) == set()
    assert set(ROOT.glob("docs/*.md")) - links(ROOT / "README.md") == set()


@pytest.mark.parametrize("path", [INDEX, *NOTEBOOKS], ids=lambda path: path.stem)
def test_notebooks_are_saved_with_outputs_and_without_widget_state_or_local_paths(path):
    kinds = {output["output_type"] for cell in cells(path) for output in cell.get("outputs", [])}
    assert kinds and "error" not in kinds
    assert not re.search("widget-state|ipykernel_", path.read_text(encoding="utf-8"))


@pytest.mark.slow
def test_importing_loads_no_heavy_library():
    code = (
        "import sys, xarray, scipy.linalg; before = set(sys.modules)\n"
        "import ppls_nb; print(*set(sys.modules) - before)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    heavy = {"matplotlib", "ipywidgets", "sklearn", "dask", "h5py", "scipy.stats", "scipy.optimize"}
    assert "ppls_nb" in loaded and not heavy & set(loaded)


@pytest.mark.slow
def test_the_version_is_in_the_changelog_a_saved_fit_and_the_report(tmp_path):
    data = ppls.simulate(ppls.paper_params(8, 6, r=1), 40)
    fit = ppls.fit(data.x, data.y, 1)
    fit.save(tmp_path / "fit.nc")
    ppls.report(fit, tmp_path / "report.html")
    with xr.open_dataset(tmp_path / "fit.nc") as stored:
        assert stored.attrs["ppls_nb_version"] == ppls.__version__
    assert f"ppls_nb {ppls.__version__}" in (tmp_path / "report.html").read_text()
    assert f"\n## {ppls.__version__}\n" in (ROOT / "CHANGELOG.md").read_text()


def test_a_screening_option_is_spelt_out_and_a_misspelt_one_is_refused():
    for function in (ppls.fit, ppls.analyse, ppls.select_r, ppls.explore.components):
        assert "min_present" in inspect.signature(function).parameters
        assert "\nmin_present : int or float, optional\n    Leave out" in function.__doc__
        with pytest.raises(TypeError, match="unexpected keyword argument 'min_presnt'"):
            function(None, None, min_presnt=3)
