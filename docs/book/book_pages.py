"""A Sphinx extension that turns the sources into pages as it reads them.

It hides nbdev's directives and folds imports. In the course it also folds the code of the library
and of figures. It takes the contents from the links of the index and the README, and lists the
public names for the API reference.
"""

import ast
import inspect
import json
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import ppls_nb as ppls

ROOT = Path(__file__).parents[2]
Cell = dict[str, Any]


def text_of(cell: Cell) -> str:
    return "".join(cell["source"])


def fold_title(code: str, exported: bool, in_course: bool) -> str | None:
    """What a folded cell is called, or None if it stays open."""
    statements = ast.parse(code).body
    if all(isinstance(node, ast.Import | ast.ImportFrom) for node in statements):
        return "Imports"
    if code.startswith("# Library check: "):
        return code.partition("\n")[0].removeprefix("# ")
    if exported and in_course:
        definitions = (n for n in statements if isinstance(n, ast.FunctionDef | ast.ClassDef))
        return f"Library code: {', '.join(node.name for node in definitions)}"
    return None


def folded(cell: Cell, title: str) -> Cell:
    prompts = {"code_prompt_show": title, "code_prompt_hide": title}
    return cell | {"metadata": {"tags": ["hide-input"], "mystnb": prompts}}


def shown_cells(cells: list[Cell], in_course: bool) -> Iterator[Cell]:
    for cell in cells:
        if cell["cell_type"] != "code":
            yield cell
            continue
        code = re.sub(r"^#\|.*\n?", "", text_of(cell), flags=re.M).strip()
        # An explorer's widget has an empty text. Its still picture is the next output.
        outputs = [
            o for o in cell["outputs"] if o.get("data", {}).get("text/plain") not in ("", [])
        ]
        title = fold_title(code, text_of(cell).startswith("#| export"), in_course)
        figure = re.search(r"^\S.* = plt\.subplots", code, re.M) if in_course else None
        cell = cell | {"source": code, "outputs": outputs}
        if figure and not title:
            if calculation := code[: figure.start()].strip():
                yield cell | {"id": f"{cell['id']}-start", "source": calculation, "outputs": []}
            yield folded(cell | {"source": code[figure.start() :]}, "Code of the figure")
        elif code:
            yield folded(cell, title) if title else cell


def links_in(text: str, pattern: str) -> list[str]:
    """The targets of the links that match, each once and without its suffix."""
    return list(dict.fromkeys(re.findall(rf"\]\(({pattern})\.(?:ipynb|md)\)", text)))


def parts_of_the_book() -> dict[str, list[str]]:
    """The pages under each caption or folding page, as paths from the project's root."""
    cells = json.loads((ROOT / "nbs" / "index.ipynb").read_text("utf-8"))["cells"]
    sections = {text_of(cell).partition("\n")[0]: text_of(cell) for cell in cells}

    def notebooks(heading: str, pattern: str = r"[\w/]+") -> list[str]:
        return [f"nbs/{name}" for name in links_in(sections[f"## {heading}"], pattern)]

    course = notebooks("The course")
    tutorials = sorted(set(notebooks("Other ways in", r"tutorials/\w+")) - set(course))
    table_of_pages = (ROOT / "README.md").read_text("utf-8").partition("## Documentation")[2]
    manual = links_in(table_of_pages, r"docs/[\w-]+")
    for_the_course = ["docs/teaching", "docs/references", "docs/errata"]
    manual = [page for page in manual if page not in for_the_course]
    return {
        "Manual": ["README", *manual, "docs/book/reference", "CHANGELOG", "ppls_nb/data/README"],
        "Tutorials": tutorials,
        "The course": course + for_the_course,
        "docs/book/further": notebooks("Further mathematics"),
        "docs/book/engineering": notebooks("Engineering"),
    }


FOLDED = ["docs/book/further", "docs/book/engineering"]  # pages that hold the contents of a part


def contents_cell(parts: dict[str, list[str]]) -> Cell:
    trees = []
    shown = {caption: pages for caption, pages in parts.items() if caption not in FOLDED}
    for caption, pages in (shown | {"The source": FOLDED}).items():
        trees += ["```{toctree}", ":hidden:", f":caption: {caption}"]
        trees += ["Overview </README>" if page == "README" else f"/{page}" for page in pages]
        trees += ["```"]
    return {"cell_type": "markdown", "id": "contents", "metadata": {}, "source": "\n".join(trees)}


def reference_entries(module: Any, path: str) -> Iterator[str]:
    """The autodoc directives for the public names of a module, and then for its modules."""
    members = {name: getattr(module, name) for name in module.__all__}
    yield f"## {path}\n\n```{{eval-rst}}\n.. currentmodule:: {path}\n"
    for name, member in members.items():
        if inspect.isclass(member):
            inherited = "   :inherited-members:\n" if member is ppls.Fit else ""
            yield f".. autoclass:: {name}\n   :members:\n{inherited}"
        elif not inspect.ismodule(member):
            yield f".. autofunction:: {name}\n"
    yield "```\n"
    for name, member in members.items():
        if inspect.ismodule(member):
            sys.modules.setdefault(f"{path}.{name}", member)  # ppls_nb.rivals is an alias
            yield from reference_entries(member, f"{path}.{name}")


def prepare(app: Any, page: str, source: list[str]) -> None:
    if page == "docs/book/reference":
        source[0] += "\n" + "\n".join(reference_entries(ppls, "ppls_nb"))
    elif page in FOLDED:
        entries = "".join(f"/{name}\n" for name in parts_of_the_book()[page])
        source[0] += f"\n```{{toctree}}\n:maxdepth: 1\n{entries}```\n"
    elif page.startswith("nbs/"):
        notebook, parts = json.loads(source[0]), parts_of_the_book()
        notebook["cells"] = list(shown_cells(notebook["cells"], page in parts["The course"]))
        notebook["metadata"].setdefault("language_info", {"name": "python"})
        if page == app.config.root_doc:
            notebook["cells"].append(contents_cell(parts))
        source[0] = json.dumps(notebook)


def skip_generated(app: Any, kind: str, name: str, *_: Any) -> bool | None:
    """scikit-learn adds methods to the estimator, whose docstrings link to its own manual."""
    return True if re.fullmatch(r"set_\w+_request", name) else None


def setup(app: Any) -> dict[str, bool]:
    app.connect("autodoc-skip-member", skip_generated)
    app.connect("source-read", prepare)
    return {"parallel_read_safe": True, "parallel_write_safe": True}
