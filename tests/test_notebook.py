"""The magics, in a real Jupyter kernel on the loopback interface."""

import base64

import pytest

manager = pytest.importorskip("jupyter_client.manager")


@pytest.fixture(scope="module")
def cell(tmp_path_factory):
    folder = tmp_path_factory.mktemp("notebook")
    with pytest.MonkeyPatch.context() as patch:
        for name in ("IPYTHONDIR", "JUPYTER_RUNTIME_DIR", "JUPYTER_DATA_DIR"):
            patch.setenv(name, str(folder))
        kernel = manager.KernelManager(ip="127.0.0.1")
        kernel.start_kernel(cwd=folder)
    client = kernel.client()
    client.start_channels()

    def run(code):
        """The outputs in order, as (kind, content), with adjacent text joined."""
        messages, outputs = [], []
        client.execute_interactive(code, output_hook=messages.append, timeout=300)
        for kind, content in ((message["msg_type"], message["content"]) for message in messages):
            if kind == "stream":
                earlier = outputs.pop()[1] if outputs and outputs[-1][0] == "stream" else ""
                outputs.append((kind, earlier + content["text"]))
            elif kind in ("display_data", "execute_result", "error"):
                outputs.append((kind, content.get("data") or content["traceback"]))
        return outputs

    try:
        client.wait_for_ready(timeout=120)
        assert run("%load_ext ermcli") == []
        yield run
    finally:
        client.stop_channels()
        kernel.shutdown_kernel(now=True)


def test_a_plot_appears_where_it_is_made(cell):
    before, plot, after = cell("%%stata\nsysuse training, clear\nregress lwage age\ncoefplot\ndisplay 6 * 7")
    assert ". regress lwage age" in before[1] and "\x1b" not in before[1]
    assert base64.b64decode(plot[1]["image/png"]).startswith(b"\x89PNG")
    assert "42" in after[1]
    assert cell("%stata coefplot, nodraw") == []


def test_frames_go_in_and_out(cell):
    cell("import pandas as pd\nsmall = pd.DataFrame({'x': [1, 2]})")
    cell("%%stata -i small -o result\ngenerate y = 10 * x\nsummarize y")
    assert cell("print(result.y.tolist())") == [("stream", "[10.0, 20.0]\n")]
    assert cell("session = %stata\nprint(session.r['mean'])") == [("stream", "15.0\n")]
    assert "absent is not a DataFrame" in cell("%%stata -i absent\ncount")[0][1]


def test_macros_are_statas_and_sessions_can_be_chosen(cell):
    cell("import ermcli\nname = 'python'\nmine = ermcli.Session()\n%stata global name stata")
    assert cell('%stata display "$name"') == [("stream", "stata\n")]
    assert cell('%%stata -s mine\ndisplay "<$name>"') == [("stream", "<>\n")]


def test_an_error_stops_the_cell_without_a_traceback(cell):
    assert cell("%%stata\nerror 9") == [("error", ["assertion is false", "r(9);"])]
