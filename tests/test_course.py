"""The course is one path, its solutions run, and its sources are in the list."""

import re

import numpy as np
import pytest
from test_project import INDEX, NOTEBOOKS, ROOT, prose

import ppls_nb as ppls

PATH = [
    INDEX.parent / name for name in re.findall(r"^\| \[\d+\. .*?\]\((.*?)\)", prose(INDEX), re.M)
]
SOLUTIONS = {
    number: code
    for chapter in PATH
    for number, code in re.findall(
        r"^\*\*(\d+\.\d+)\*\*.*?^~~~python\n(.*?)^~~~", prose(chapter), re.S | re.M
    )
}


@pytest.mark.parametrize("number", range(1, 17))
def test_a_chapter_says_what_it_needs_has_exercises_and_leads_on(number):
    chapter = PATH[number - 1]
    text = prose(chapter)
    assert text.startswith(f"# {number}. ") and "**You will learn**" in text
    (needs,) = re.findall(r"\*\*You need\*\*.*", text)
    assert all(int(earlier) < number for earlier in re.findall(r"chapter (\d+)", needs))
    assert sum(name.startswith(f"{number}.") for name in SOLUTIONS) == text.count("<details>") >= 3
    onward = re.findall(r"\*\*Next:\*\* \[.*?\]\((.*?)\)", text)
    assert [(chapter.parent / name).resolve() for name in onward] == PATH[number : number + 1]


def test_a_link_to_a_chapter_has_its_number():
    for page in NOTEBOOKS:
        for number, name in re.findall(r"\[[Cc]hapter (\d+)\]\((.*?)\)", prose(page)):
            assert (page.parent / name).resolve() == PATH[int(number) - 1], page


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::ppls_nb.PPLSWarning")
@pytest.mark.parametrize("number", SOLUTIONS)
def test_a_solution_runs_and_its_claims_hold(number):
    assert "assert" in SOLUTIONS[number]
    exec(SOLUTIONS[number], {"np": np, "ppls": ppls})


def test_what_is_cited_is_listed_and_what_is_listed_is_cited():
    listed = re.findall(r"^- (.+?), .*?\((\d{4})\)", prose(ROOT / "docs" / "references.md"), re.M)
    citation = r"\[((?:el )?\w+)[^\]]*?(\d{4})\)?\]\([./]*docs/references.md\)"
    cited = {pair for page in NOTEBOOKS for pair in re.findall(citation, prose(page))}
    assert cited == set(listed)
