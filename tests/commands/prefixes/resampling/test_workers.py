"""Replications give the same results wherever they run, and whatever happens to a worker."""

import operator
import os
import signal
import socket
import sys
from functools import partial
from unittest.mock import AsyncMock, Mock

import psutil
import pytest

from ermcli.commands.prefixes.resampling.replication import replicate
from ermcli.errors import StataError
from ermcli.inference.replication import processes, schedule
from ermcli.inference.replication.processes import POOL

pytestmark = pytest.mark.filterwarnings("error::pytest.PytestUnhandledThreadExceptionWarning")

SETUP = """
    keep in 1/300
    scalar shift = 2
    matrix scale = (3)
    global outcome lwage
    program centre, rclass
        summarize $outcome
        return scalar m = r(mean) * scale[1,1] + shift
    end
    program draw, rclass
        return scalar z = rnormal() + age[2]
    end
"""
BOOTSTRAP = "bootstrap, reps(60) seed(1) saving(out, double replace): eregress lwage i.children"
LINES = [
    BOOTSTRAP,
    "bootstrap r(m), reps(20) seed(1) saving(out, double replace): centre",
    "jackknife, cluster(town) saving(out, double replace): ivregress 2sls lwage (school = parent_school)",
    "statsby, by(region female) saving(out, double replace): regress lwage age",
    "simulate, reps(20) seed(1) parallel saving(out, double replace): draw",
]


@pytest.fixture
def stata(stata, monkeypatch, loopback_only):
    monkeypatch.setattr(schedule, "WORTH_STARTING", 0)
    monkeypatch.setattr(schedule, "WORTH_SHARING", 0)
    monkeypatch.setattr(schedule, "BATCH_SECONDS", 0)
    stata.use("training")
    stata(SETUP)
    stata.session.settings.processors = 2
    return stata


@pytest.fixture(scope="module", autouse=True)
def no_workers_afterwards():
    yield
    POOL.stop()


@pytest.fixture(scope="module")
def cluster():
    distributed = pytest.importorskip("distributed")
    quiet = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None, scheduler_kwargs=quiet
    ) as started:
        yield started


def outcome(stata, line):
    """The output, every replication, and where the random numbers stand afterwards."""
    output = stata(f"set seed 9\npreserve\n{line}\nuse out, clear")
    columns = [stata.column(name) for name in stata.session.data.variables]
    stata("restore")
    return output, columns, stata.session.rng.state


def on_one_core(stata, line):
    settings = stata.session.settings
    place, settings.processors, settings.cluster = (settings.processors, settings.cluster), 1, ""
    result = outcome(stata, line)
    settings.processors, settings.cluster = place
    return result


def worker_ids(stata):
    return set(replicate(stata.session, operator.call, [os.getpid] * 30, 30, "", dots=0, seconds=1).results)


def after_dots(stata, count, action):
    """Do something once, when so many replications have been shown."""
    marks = []

    def watch(text):
        marks.extend([text] * (text in ".x"))
        if len(marks) == count:
            marks.append("")
            action()

    stata.session.console.copies["watch"] = watch


@pytest.mark.parametrize("line", LINES)
def test_processes_give_the_results_of_one_core(stata, line):
    POOL.last_used = 0
    assert outcome(stata, line) == on_one_core(stata, line)
    assert POOL.is_warm(2)


def test_a_lost_process_costs_no_replication(stata):
    expected, victim = on_one_core(stata, BOOTSTRAP), worker_ids(stata).pop()
    assert victim != os.getpid()
    after_dots(stata, 15, partial(os.kill, victim, signal.SIGTERM))
    assert outcome(stata, BOOTSTRAP) == expected
    assert victim not in worker_ids(stata)


def test_an_interrupt_leaves_the_session_intact_and_no_worker(stata):
    workers, before = worker_ids(stata), (stata.session.data, stata.session.estimates)
    after_dots(stata, 15, partial(signal.raise_signal, signal.SIGINT))
    assert stata.fails(BOOTSTRAP).code == 1
    assert (stata.session.data, stata.session.estimates) == before
    assert not any(map(psutil.pid_exists, workers))
    assert not (stata.session.directory / "out.dta").exists()


def test_inputs_are_drawn_only_a_little_ahead(stata):
    drawn, leads = [], []
    inputs = (drawn.append(number) or number for number in range(100))
    done = replicate(stata.session, abs, inputs, 100, "", seconds=1, observe=lambda n: leads.append(len(drawn) - n))
    assert done.results == list(range(100))
    assert 1 < max(leads) <= 2 * schedule.BATCHES_A_WORKER


@pytest.mark.parametrize("line", LINES)
def test_a_cluster_gives_the_results_of_one_core(stata, cluster, line):
    stata(f"set cluster {cluster.scheduler_address}")
    assert outcome(stata, line) == on_one_core(stata, line)


def test_a_worker_that_leaves_the_cluster_costs_no_replication(stata, cluster):
    stata(f"set cluster {cluster.scheduler_address}")
    expected, victim = on_one_core(stata, BOOTSTRAP), worker_ids(stata).pop()
    assert victim in {nanny.pid for nanny in cluster.workers.values()}
    after_dots(stata, 15, psutil.Process(victim).kill)
    assert outcome(stata, BOOTSTRAP) == expected
    assert victim not in worker_ids(stata)


def test_an_unreachable_scheduler_is_an_error(stata, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr("ermcli.inference.replication.cluster.CONNECT_SECONDS", 0.3)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unused.getsockname()[1]}"
    error = stata.fails(f"set cluster {address}")
    assert error.code == 677 and f"could not reach a Dask scheduler at {address}" in error.message
    assert stata.value("c(cluster)") == ""

    stata.session.settings.cluster = address  # as when the scheduler stops after `set cluster`
    assert stata.fails(BOOTSTRAP).code == 677
    stata(f"set cluster off\nset processors 1\n{BOOTSTRAP}")
    assert stata.value("e(N_reps) + e(N_misreps)") == 60


def test_an_address_needs_a_port(stata):
    with pytest.raises(StataError, match="with its port"):
        stata("set cluster")


def test_a_cluster_that_loses_its_last_worker_says_so(stata, monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr("ermcli.inference.replication.cluster.SECONDS_WITHOUT_WORKERS", 0.3)
    quiet = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None, scheduler_kwargs=quiet
    ) as started:
        (nanny,) = started.workers.values()
        monkeypatch.setattr(nanny, "instantiate", AsyncMock())  # or it would start another worker
        stata(f"set cluster {started.scheduler_address}")
        after_dots(stata, 5, psutil.Process(nanny.pid).kill)
        error = stata.fails("bootstrap, reps(500): regress lwage age")
    assert error.code == 702 and "has lost its last worker, and none came" in error.message
    assert "has lost its last worker; waiting" in stata.output.getvalue()


def test_on_windows_a_worker_waits_on_its_parent_and_not_on_getppid(monkeypatch):
    windows = Mock(WAIT_OBJECT_0=0, **{"WaitForSingleObject.return_value": 0})
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "_winapi", windows)
        patch.setattr(processes, "sys", Mock(platform="win32"))
        assert processes._outlive(os.getppid())
    windows.OpenProcess.assert_called_once_with(windows.SYNCHRONIZE, False, os.getppid())
    windows.WaitForSingleObject.assert_called_once_with(windows.OpenProcess.return_value, windows.INFINITE)
