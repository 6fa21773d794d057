import io
import os
import socket
from pathlib import Path
from textwrap import dedent

import numpy as np
import pytest
from hypothesis import settings
from recording import same_but_for_rounding, steady

from ermcli.data.dataset import Dataset, Variable
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.missing import coded
from ermcli.render.console import Console
from ermcli.syntax import parse_expression

os.environ["ERMCLI_DEBUG"] = "1"  # a fault of ours fails its test with a traceback

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")

ROOT = Path(__file__).resolve().parent.parent


def pytest_addoption(parser):
    parser.addoption(
        "--record", action="store_true", help="write tests/recorded/ anew; read the diff before committing"
    )


@pytest.fixture(scope="session")
def shared():
    """The folder of reference cases and public data beside the checkout; tests that need it skip without it."""
    folder = ROOT.parent / "shared"
    if not (folder / "reference").is_dir():
        pytest.skip("the reference cases are not beside this checkout")
    return folder


class Stata:
    """A session in an empty folder. Calling it runs some lines and returns what they printed."""

    def __init__(self, directory):
        self.output = io.StringIO()
        self.session = Session(Console(self.output), directory)

    def __call__(self, source, echo=False):
        start = self.output.tell()
        self.session.execute(dedent(source), echo=echo)
        return self.output.getvalue()[start:]

    def value(self, expression):
        """A number in Stata's missing coding, or a string."""
        return self.session.scalar(parse_expression(self.session.expand(expression)))

    def column(self, name):
        """A variable as a list, with None for missing numbers."""
        variable = self.session.data[name]
        values = variable.values if variable.is_string else variable.floats()
        return [None if value != value else value for value in values.tolist()]

    def fails(self, source):
        """The StataError that the lines must raise."""
        with pytest.raises(StataError) as caught:
            self(source)
        return caught.value

    def load(self, **columns):
        """Replace the data by these columns: doubles (None or NaN is missing), or strings."""
        self.session.data = Dataset.of(_variable(name, values) for name, values in columns.items())

    def use(self, fixture):
        """Load a dataset of fixtures/, such as "training"."""
        self(f'quietly use "{ROOT / "fixtures" / fixture}", clear')


def _variable(name, values):
    if any(isinstance(value, str) for value in values):
        return Variable.of(name, np.array(values, dtype=object))
    return Variable.of(name, coded(np.array(values, dtype=float)), "double")


@pytest.fixture
def stata(tmp_path):
    runner = Stata(tmp_path)
    yield runner
    runner.session.close()


@pytest.fixture(scope="session")
def new_stata(tmp_path_factory):
    """Makes sessions, for fixtures of a wider scope and for property-based tests."""
    return lambda: Stata(tmp_path_factory.mktemp("session"))


@pytest.fixture
def loopback_only(monkeypatch):
    """Fails a test that would look up any host but this one, as an example with webuse could."""
    look_up = socket.getaddrinfo

    def guarded(host, *arguments, **options):
        if host not in ("127.0.0.1", "localhost"):
            pytest.fail(f"tests may not reach {host}")
        return look_up(host, *arguments, **options)

    monkeypatch.setenv("no_proxy", "*")
    monkeypatch.setattr(socket, "getaddrinfo", guarded)


@pytest.fixture
def as_recorded(request):
    """Holds output to a file of tests/recorded/. A number's last digits may differ, as they do between processors."""

    def compare(name, output):
        path = ROOT / "tests" / "recorded" / f"{name}.txt"
        output = steady(output)
        if request.config.getoption("--record"):
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(output, encoding="utf-8")
        recorded = path.read_text(encoding="utf-8")
        if not same_but_for_rounding(output, recorded):
            assert output == recorded, "if the change is meant, run this test with --record"

    return compare
