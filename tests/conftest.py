import ctypes
import json
import os
import signal
import subprocess
import sys

import psutil
import pytest

os.environ.setdefault("MPLBACKEND", "Agg")
for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(name, "1")

# A shell starts a background job with Ctrl-C ignored, and its children would inherit that.
if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:
    signal.signal(signal.SIGINT, signal.default_int_handler)


# These tests need EPANET 2.2 inside inpdesign, as do those with the mark `epanet22`. A test that
# calls EPANET 2.2 through epanet22.py need not be named, as that module skips it.
NEED_EPANET_22 = (
    "engine/test_project.py::test_old_pump_curves_are_as_in_epanet_22",
    "engine/test_project.py::test_si_pump_power_is_as_in_epanet_22",
    "verdict/test_two_engines.py::",
    "inp/test_reading.py::test_what_troubles_epanet_22_is_read_and_named_by_line",
    "report/test_cautions.py::test_the_engines_stand_in_the_verdict",
    "study/test_verification.py::test_cases_in_which_the_engines_differ_go_first",
)


@pytest.fixture(autouse=True)
def _allow_for_missing_epanet_22(request):
    """Where EPANET 2.2 is missing, as on Python 3.14, run the tests that can do without it."""
    import epanet22  # not at the top, as NumPy must start after the thread limits are set

    if epanet22.library_path() is not None:
        return
    is_named = any(name in request.node.nodeid for name in NEED_EPANET_22)
    if is_named or request.node.get_closest_marker("epanet22"):
        pytest.skip(epanet22.NOT_INSTALLED)

    # Many tests count the warnings of a run, so the one about the missing library is left out.
    # engine/test_libraries.py tests that warning, in processes that this change does not reach.
    from inpdesign.engine import versions

    installed, monkeypatch = versions._installed, request.getfixturevalue("monkeypatch")
    monkeypatch.setattr(versions, "_installed", lambda engines: (installed(engines)[0], []))


@pytest.fixture
def workers_do_every_sweep(monkeypatch):
    """Send even the smallest sweep to the workers, and let this process answer none of it."""
    from inpdesign.parallel import cluster, pool, sweeper

    monkeypatch.setattr(sweeper, "WORTH_SHARING", 0.0)
    monkeypatch.setattr(sweeper, "_in_background", lambda *_: None)
    for kind in (pool.WorkerPool, cluster.ClusterPool):
        monkeypatch.setattr(kind, "worth_sending", 0.0)


@pytest.fixture
def cluster(tmp_path):
    """A real scheduler and two workers on loopback, in a folder that holds none of the inputs."""
    from helpers import wait_for

    if sys.platform == "win32" and hasattr(ctypes.cdll.ntdll, "wine_get_version"):
        pytest.skip("Dask's scheduler does not start under Wine")
    home = tmp_path / "cluster"
    home.mkdir()
    common = ["--host", "127.0.0.1", "--no-dashboard", "--scheduler-file", "scheduler.json"]
    common += ["--dashboard-address", "127.0.0.1:0"]

    def start(*arguments):
        line = [sys.executable, "-m", "dask", *arguments, *common]
        return psutil.Popen(line, cwd=home, stderr=subprocess.DEVNULL, env=os.environ)

    processes, file = [start("scheduler", "--port", "0")], home / "scheduler.json"
    try:
        wait_for(lambda: file.exists() and file.read_text().endswith("}"))
        processes += [start("worker", "--nthreads", "1", "--no-nanny") for _ in range(2)]
        address = json.loads(file.read_text())["address"]
        from distributed import Client

        with Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=90)
        yield address, processes[1:]
    finally:
        for process in processes:
            if process.poll() is None:
                process.kill()
            process.wait()
