import socket
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from ermcli.data.files import web


@pytest.fixture
def saved(stata):
    stata.load(a=[1, 2, 3], bee=[4, 5, 6], c=[7, 8, 9])
    assert stata("save Data, replace") == "(file Data.dta not found)\nfile Data.dta saved\n"
    return stata


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("use data", {"a": [1, 2, 3], "bee": [4, 5, 6], "c": [7, 8, 9]}),
        ('use c b using ".\\Data.dta"', {"bee": [4, 5, 6], "c": [7, 8, 9]}),
        ("use a if c > 7 in 1/2 using Data", {"a": [2]}),
        ("use Data in l", {"a": [3], "bee": [6], "c": [9]}),
    ],
)
def test_use_reads_a_part(saved, line, expected):
    saved(line)
    assert [(name, saved.column(name)) for name in saved.session.data.variables] == list(expected.items())


def test_nothing_is_lost_without_being_asked(saved):
    saved.load(new=[1])
    assert [saved.fails(line).code for line in ("use Data", "save Data", "use absent, clear")] == [4, 602, 601]
    assert saved.fails("use nope using Data, clear").code == 111
    assert saved.fails("save no/folder").code == 603
    assert saved.column("new") == [1]


def test_save_without_a_name_replaces_the_file_in_use(saved):
    saved("use a using Data \n save, replace \n use Data")
    assert list(saved.session.data.variables) == ["a"]


@pytest.mark.parametrize(("option", "start"), [("", b"<stata_dta><header><release>117"), ("version(11)", b"r\2")])
def test_saveold_writes_the_format_of_that_version(saved, option, start):
    saved(f"saveold old, {option}")
    assert (saved.session.directory / "old.dta").read_bytes().startswith(start)


@pytest.fixture(autouse=True)
def no_proxy(monkeypatch):
    monkeypatch.setenv("no_proxy", "*")


@pytest.fixture
def server(saved):
    content = (saved.session.directory / "Data.dta").read_bytes()

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response({"/absent.dta": 404, "/private.dta": 403}.get(self.path, 200))
            body = b"<!doctype html>" if self.path == "/page.dta" else content
            self.send_header("Content-Length", len(body))
            self.end_headers()
            self.wfile.write(body[:100] if self.path == "/cut.dta" else body)

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as running:
        threading.Thread(target=running.serve_forever, args=(0.01,), daemon=True).start()
        yield f"http://127.0.0.1:{running.server_port}"
        running.shutdown()


def test_a_dataset_is_read_from_its_address(stata, server):
    stata.load(x=[0])
    stata(f"use a using {server}/good, clear")
    assert stata.column("a") == [1, 2, 3]
    assert stata(f"webuse set {server}/") == f'(prefix now "{server}")\n'
    stata("webuse good")
    assert stata.column("c") == [7, 8, 9]


@pytest.mark.parametrize(
    ("name", "code", "words"),
    [("absent", 601, "not found"), ("private", 672, "403"), ("cut", 677, "broke off"), ("page", 610, "web page")],
)
def test_a_failed_download_names_the_address_and_the_cause(stata, server, name, code, words):
    error = stata.fails(f"use {server}/{name}")
    assert (error.code, words in error.message, f"{server}/{name}.dta" in error.message) == (code, True, True)


@pytest.mark.parametrize(("listening", "codes"), [(True, {2}), (False, {677, 2})])
def test_a_silent_or_absent_server_is_reported(stata, monkeypatch, listening, codes):
    monkeypatch.setattr(web, "TIMEOUT", 0.2)
    with socket.create_server(("127.0.0.1", 0)) if listening else socket.socket() as ours:
        if not listening:
            ours.bind(("127.0.0.1", 0))
        error = stata.fails(f"use http://127.0.0.1:{ours.getsockname()[1]}/x")
    assert error.code in codes
    assert "offline" in error.message
