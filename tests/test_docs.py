"""Runs the examples of the manual. A page's stata blocks share one session, and its python blocks one namespace.

Output, syntax diagrams and shell commands are fenced as something else, such as text or sh.
"""

import re
from pathlib import Path
from textwrap import dedent

import pytest

ROOT = Path(__file__).parents[1]
FOLDERS = ("ermcli", "grammar", "tests", "benchmarks", "fixtures", "scripts")
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def examples(page):
    text = page.read_text(encoding="utf-8")
    for block in re.finditer(r"^ *```(stata|python)\n(.*?)^ *```", text, re.MULTILINE | re.DOTALL):
        above = "\n" * text.count("\n", 0, block.start(2))  # so that an error gives the page's own line number
        yield block[1], above + dedent(block[2])


@pytest.mark.parametrize(
    "page", [page for page in PAGES if any(examples(page))], ids=lambda page: page.relative_to(ROOT).as_posix()
)
def test_the_examples_run(page, stata, monkeypatch, loopback_only):
    monkeypatch.chdir(stata.session.directory)
    namespace = {}
    for language, code in examples(page):
        if language == "python":
            exec(compile(code, page, "exec"), namespace)
        else:
            stata.session.execute(code, page.name)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_every_file_and_page_that_is_named_exists(page):
    text = page.read_text(encoding="utf-8")
    sources = [path.as_posix() for folder in FOLDERS for path in (ROOT / folder).rglob("*.*")]
    named = re.findall(r"`([\w/]+\.(?:py|lark))`", text)
    assert [name for name in named if not any(source.endswith(f"/{name}") for source in sources)] == []
    linked = re.findall(r"\]\((?!https?:)([^)#]+)", text)
    assert [link for link in linked if not (page.parent / link).exists()] == []


def test_every_key_of_saved_estimates_is_described():
    source = (ROOT / "ermcli/commands/post/storing/saved.py").read_text(encoding="utf-8")
    page = (ROOT / "docs/saved-estimates.md").read_text(encoding="utf-8")
    keys = re.findall(r'key\.(?:required|optional)\(\s*"(\w+)"', source)
    assert len(keys) > 50
    assert [key for key in keys if f"`{key}`" not in page] == []
