"""Runs the examples of the manual. A page's stata blocks share one session, and its python blocks one namespace.

A block fenced as output holds what the stata block before it prints, and a figure is the one that an example exports
under the same name; `pytest tests/test_docs.py --record` renews both. Syntax diagrams and shell commands are fenced as
something else, such as text or sh.
"""

import re
from pathlib import Path
from textwrap import dedent

import numpy as np
import pytest
from recording import same_but_for_rounding, steady

from ermcli.commands.output.plots.memory import Plots
from ermcli.render.plots.draw import draw

ROOT = Path(__file__).parents[1]
FOLDERS = ("ermcli", "grammar", "tests", "benchmarks", "fixtures", "scripts")
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
EXAMPLE = re.compile(
    r"^ *```(?P<language>stata|python)\n(?P<code>.*?)^ *```(?:\n\n```output\n(?P<output>.*?)^```)?",
    re.MULTILINE | re.DOTALL,
)


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if EXAMPLE.search(page.read_text(encoding="utf-8"))],
    ids=lambda page: page.relative_to(ROOT).as_posix(),
)
def test_the_examples_run_and_their_output_and_figures_are_current(
    page, stata, monkeypatch, loopback_only, as_recorded, request
):
    monkeypatch.chdir(stata.session.directory)
    text, namespace, renewing = page.read_text(encoding="utf-8"), {}, request.config.getoption("--record")
    figures = {Path(name).name: page.parent / name for name in re.findall(r"!\[[^]]*\]\(([^)]+)\)", text)}
    outputs = []
    for example in EXAMPLE.finditer(text):
        code = "\n" * text.count("\n", 0, example.start("code")) + dedent(example["code"])  # for its line numbers
        if example["language"] == "python":
            exec(compile(code, page, "exec"), namespace)
            continue
        printed = steady(stata(code)).strip("\n") + "\n"
        if example["output"] is not None:
            outputs.append(
                (example, re.sub(r"^(\(file .* not found\)|file .* saved)\n", "", printed, flags=re.MULTILINE))
            )
        for name in [name for name in figures if f"graph export {name}" in code]:
            plot, picture = stata.session.state(Plots).current, figures.pop(name)
            as_recorded(f"figures/{picture.stem}", contents_of(plot))
            if renewing:
                picture.write_bytes(draw(plot, "png", width=1000))
    assert not figures, "every figure comes from an example"

    for example, printed in reversed(outputs):
        if renewing:
            text = text[: example.start("output")] + printed + text[example.end("output") :]
        elif not same_but_for_rounding(printed, example["output"]):
            assert printed == example["output"], "if the change is meant, run this test with --record"
    if renewing:
        page.write_text(text, encoding="utf-8")


def contents_of(plot):
    """What a figure shows. Its pixels would differ with the version of matplotlib."""
    lines = [plot.title, plot.subtitle, plot.note]
    for panel in plot.panels:
        lines += [panel.title, panel.x.title, panel.y.title]
        for series in panel.series:
            columns = [series.positions, series.values, *(limit for pair in series.intervals for limit in pair)]
            lines.append(" ".join([series.marks, series.label, *(f"{np.nanmean(column):.6f}" for column in columns)]))
    return "\n".join(filter(None, lines)) + "\n"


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
