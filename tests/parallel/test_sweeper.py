"""A sweep gives the same on any number of workers, and Ctrl-C ends a long one."""

import functools
import operator
import signal
import subprocess
import sys

import psutil
import pytest
from helpers import ENLARGE, EXAMPLES, cli, command, fire, load, solve, streets, wait_for

from inpdesign.parallel.pool import WorkerPool
from inpdesign.parallel.sweeper import Sweeper

ONE_OVER = functools.partial(functools.partial, operator.truediv, 1.0)  # makes a function


def test_answers_come_in_order_with_their_progress():
    shown = []
    with WorkerPool(2, lambda title, done: shown.append((title, done))) as pool:
        answers = list(Sweeper(pool, "Dividing", ONE_OVER).answers(range(1, 200), work=100))
    assert answers == [1 / number for number in range(1, 200)]
    assert all(title == "Dividing" and 0 <= done <= 1 for title, done in shown)


def test_an_error_reaches_the_caller_with_its_type():
    with WorkerPool(2) as pool, pytest.raises(ZeroDivisionError):
        list(Sweeper(pool, "Dividing", ONE_OVER).answers([1, 2, 0, 4], work=100))


@pytest.mark.windows
def test_every_table_is_the_same_on_one_worker_and_on_two(tmp_path, workers_do_every_sweep):
    network = streets(300, 500, 400, 90, hydrants={1: 60, 3: 50})
    problem = load(tmp_path, network, ENLARGE + fire("10 L/s", '"E*"'))
    alone, shared = (solve(problem, workers=count, max_evaluations=60) for count in (1, 2))
    assert alone.feasible and len(alone.projects) == 4
    for table in ("pipes", "nodes", "projects", "fire_flows"):
        assert getattr(alone, table).equals(getattr(shared, table))
    assert alone.to_dict()["cases"] == shared.to_dict()["cases"]


@pytest.fixture
def city(tmp_path):
    """A spec whose check takes half a minute or more."""
    arguments = EXAMPLES / "generate.py", tmp_path, "--pipes", "6000", "--fires", "5000"
    subprocess.run([sys.executable, *arguments], check=True, capture_output=True)
    return tmp_path / "design.toml"


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")
@pytest.mark.parametrize("name", ["check", "optimize"])
def test_a_long_check_shows_progress_and_ends_on_ctrl_c(city, tmp_path, name):
    arguments = command(name, city, "--workers", 2, "--out", tmp_path / "out")
    with psutil.Popen(arguments, stderr=subprocess.PIPE, text=True) as process:
        assert any("Checking the input model: " in line for line in process.stderr)
        workers = wait_for(process.children)
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 130
        rest = process.stderr.read()
    assert "Traceback" not in rest and "Interrupted" in rest
    assert not (tmp_path / "out" / "result.json").exists()
    assert not psutil.wait_procs(workers, timeout=30)[1]


@pytest.mark.slow
def test_the_summary_of_a_large_sweep_says_what_it_leaves_out(tmp_path):
    arguments = EXAMPLES / "generate.py", tmp_path, "--pipes", "3000", "--fires", "1800"
    subprocess.run([sys.executable, *arguments], check=True, capture_output=True)
    design = tmp_path / "design.inp"
    design.write_text((tmp_path / "network.inp").read_text().replace("100 1500 ", "100 1200 "))
    done = cli("check", tmp_path / "design.toml", design)
    assert done.returncode == 0
    assert "none of 1,800 cases failed (to compare with the input" in done.stdout
