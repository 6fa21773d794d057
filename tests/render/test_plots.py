import subprocess
import sys
from io import BytesIO
from math import nan
from xml.etree import ElementTree

import pytest
from matplotlib.image import imread

from ermcli.render.plots.draw import draw, figure_of
from ermcli.render.plots.plot import Axis, Legend, Panel, Plot, Reference, Series, Tick


def series(label, **settings):
    return Series([1, 2, 3], [0.5, nan, 2.0], [([0.1, nan, 1.0], [0.9, nan, 3.0])], label, **settings)


TICKS = [Tick(1, "$5 to $10"), Tick(2, "b"), Tick(3, "c")]
PLOT = Plot(
    [Panel([series("_at=1"), series("<b> & $x_$")], Axis("Price", TICKS, categorical=True), Axis("Pr(y)"))],
    title=r"$\frac$",
    note="A note",
)


def test_every_label_stays_text():
    texts = {node.text for node in ElementTree.fromstring(draw(PLOT, "svg")).iter() if node.tag.endswith("text")}
    assert {"$5 to $10", "_at=1", "<b> & $x_$", r"$\frac$", "Price", "Pr(y)", "A note"} <= texts


def test_png_has_the_width_asked_for():
    assert imread(BytesIO(draw(PLOT, "png", width=600))).shape[:2] == (400, 600)


def test_pdf_is_the_same_every_time():
    first = draw(PLOT, "pdf")
    assert first.startswith(b"%PDF") and first == draw(PLOT, "pdf")


def test_horizontal_plot_runs_down_the_page_and_shows_its_reference():
    panel = Panel([series("a", marks="points")], Axis(references=[Reference(-4)]), Axis(ticks=TICKS, categorical=True))
    (axes,) = figure_of(Plot([panel], horizontal=True)).axes
    assert axes.get_ylim() == (3.5, 0.5)
    assert axes.get_xlim()[0] <= -4 and axes.get_xlim()[1] >= 3
    assert axes.lines[0].get_xydata()[:2].tolist() == [[0.1, 1], [0.9, 1]]


@pytest.mark.parametrize(("marks", "intervals"), [("bars", "capped"), ("line", "band"), ("area", "lines")])
def test_panels_share_axes_that_cover_the_intervals(marks, intervals):
    panels = [Panel([series(name, marks=marks, interval_marks=intervals)], title=name) for name in "abc"]
    figure = figure_of(Plot(panels, columns=2, legend=Legend(clock=3)))
    assert [axes.get_title() for axes in figure.axes] == ["a", "b", "c"]
    assert all(axes.get_ylim()[1] >= 3 for axes in figure.axes)


def test_drawing_leaves_pyplot_alone():
    program = (
        "import sys; from ermcli.render.plots import draw, plot as p;"
        "draw.draw(p.Plot([p.Panel([p.Series([1], [1])])]), 'png', 50); sys.exit('matplotlib.pyplot' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", program], check=False).returncode == 0
