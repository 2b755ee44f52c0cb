"""What an interrupted or killed run leaves behind."""

import json
import os
import signal
import subprocess
import sys

import psutil
import pytest
from helpers import (
    EXAMPLES,
    OUTPUTS,
    cli,
    command,
    example,
    names,
    wait_for,
)

import inpdesign

HANOI = EXAMPLES / "hanoi" / "design.toml"
posix = pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")


@pytest.fixture
def long_run(tmp_path):
    """A run on two workers that has written a checkpoint."""
    (tmp_path / "temp").mkdir()
    arguments = command(
        "optimize", HANOI, "--time-limit", 300, "--workers", 2, "--out", tmp_path / "out"
    )
    environment = os.environ | {"TMPDIR": str(tmp_path / "temp")}
    with psutil.Popen(arguments, env=environment, stderr=subprocess.PIPE, text=True) as process:
        try:
            wait_for(
                lambda: (
                    (tmp_path / "out" / "checkpoint.inp").exists() and len(process.children()) == 2
                )
            )
            yield process
        finally:
            if process.poll() is None:
                process.kill()


def all_gone(processes):
    return not any(p.is_running() and p.status() != psutil.STATUS_ZOMBIE for p in processes)


@posix
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_writes_the_best_so_far_and_leaves_nothing(long_run, tmp_path, number):
    workers = long_run.children()
    long_run.send_signal(number)
    assert long_run.wait(60) == 130 and "evaluations" in long_run.stderr.read()
    record = json.loads((tmp_path / "out" / "result.json").read_text())
    assert record["feasible"] and record["stop_reason"] == "interrupted"
    assert names(tmp_path / "out") == OUTPUTS and not names(tmp_path / "temp") and all_gone(workers)


def test_a_killed_run_can_be_carried_on(long_run, tmp_path):
    workers, checkpoint = long_run.children(), tmp_path / "out" / "checkpoint.inp"
    long_run.kill()
    wait_for(lambda: all_gone(workers))
    saved, kept = inpdesign.check(example("hanoi"), checkpoint), checkpoint.read_bytes()
    done = cli(
        "optimize",
        HANOI,
        "--start-from",
        checkpoint,
        "--max-evaluations",
        3,
        "--json",
        "--out",
        checkpoint.parent,
    )
    assert saved.feasible and json.loads(done.stdout)["cost"] == saved.cost
    assert checkpoint.read_bytes() == kept
