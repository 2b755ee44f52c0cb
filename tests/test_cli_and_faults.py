"""The command line, and what a run leaves behind when something goes wrong."""

import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pytest
from helpers import (
    EPYT_NETWORKS,
    EXAMPLES,
    LOOP,
    cli,
    command,
    example,
    load,
    solve,
    wait_for,
    write_spec,
)

import inpdesign
from inpdesign import InpDesignError

HANOI = EXAMPLES / "hanoi" / "design.toml"
OUTPUTS = {"optimized.inp", "report.html", "pipes.csv", "nodes.csv", "works.xlsx", "result.json"}
posix = pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")


def names(folder):
    return {path.name for path in folder.iterdir()}


def test_a_bare_network_with_flags_then_check(tmp_path):
    write_spec(tmp_path)
    flags = "network.inp", "--catalog", "catalog.csv", "--min-pressure", "25 m"
    done = cli("optimize", *flags, "--json", cwd=tmp_path)
    record = json.loads(done.stdout)
    assert done.returncode == 0 and names(tmp_path / "out") == OUTPUTS
    assert record == json.loads((tmp_path / "out" / "result.json").read_text())
    assert (record["format"], record["feasible"], record["method"], record["seed"]) == (
        1,
        True,
        "auto",
        1,
    )
    assert set(record["inputs"]) == {"network.inp", "catalog.csv"} and record["versions"]["epanet"]
    checked = cli("check", "design.toml", "out/optimized.inp", "--json", cwd=tmp_path)
    assert (checked.returncode, json.loads(checked.stdout)["cost"]) == (0, record["cost"])
    stricter = cli(
        "check", "design.toml", "out/optimized.inp", "--min-pressure", "4 bar", cwd=tmp_path
    )
    assert stricter.returncode == 3 and "NOT feasible" in stricter.stdout


def test_a_network_alone_points_to_init(tmp_path):
    write_spec(tmp_path)
    done = cli("optimize", "network.inp", cwd=tmp_path)
    assert done.returncode == 2 and not (tmp_path / "out").exists()
    assert all(word in done.stderr for word in ("--catalog", "--min-pressure", "inpdesign init"))


def test_help_needs_no_heavy_import():
    script = "import sys, inpdesign.cli.commands; print({'numpy', 'pandas', 'pydantic'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"
    assert "optimize" in cli("--help").stdout


@pytest.mark.parametrize("network", ["exeter-benchmarks/gessler1985.inp", "asce-tf-wdst/Net3.inp"])
def test_what_init_writes_runs_as_it_stands(tmp_path, network):
    described = cli("init", EPYT_NETWORKS / network, cwd=tmp_path)
    assert described.returncode == 0 and "Pressures" in described.stdout
    done = cli("optimize", "design.toml", "--max-evaluations", 200, "--workers", 1, cwd=tmp_path)
    assert done.returncode == 0 and "placeholder" in done.stdout and "placeholder" in done.stderr
    assert "placeholder" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert cli("init", EPYT_NETWORKS / network, cwd=tmp_path).returncode == 2

    header, *rows = (tmp_path / "catalog.csv").read_text().splitlines()
    priced = [row.replace(",", ",1", 1) for row in rows]
    (tmp_path / "catalog.csv").write_text("\n".join([header, *priced]))
    assert not inpdesign.load(tmp_path / "design.toml").placeholder_prices


def test_init_holds_nodes_that_look_unreachable(tmp_path):
    write_spec(tmp_path, LOOP.replace("15    25", "50    25"))
    assert "largest pipes: C." in cli("init", "network.inp", "--out", "new", cwd=tmp_path).stdout
    assert solve(inpdesign.load(tmp_path / "new" / "design.toml")).feasible


def test_a_failure_replaces_an_earlier_success_and_nothing_else(tmp_path):
    out = tmp_path / "out"
    solve(load(tmp_path, spec='[[cases]]\nname = "a"')).save(out, cases=["a"])
    (out / "notes.txt").write_text("mine")
    assert (
        cli("optimize", tmp_path / "design.toml", "--min-pressure", "99 m", "--out", out).returncode
        == 3
    )
    assert names(out) == OUTPUTS - {"optimized.inp"} | {"closest.inp", "notes.txt"}


def test_a_file_that_we_did_not_write_is_not_replaced(tmp_path):
    (tmp_path / "pipes.csv").write_text("mine")
    with pytest.raises(InpDesignError, match="not from an earlier run"):
        solve(load(tmp_path)).save(tmp_path)
    assert (tmp_path / "pipes.csv").read_text() == "mine"


def test_an_output_that_is_an_input_is_refused(tmp_path):
    problem = load(tmp_path)
    design = solve(problem).save(tmp_path / "out")[0]
    with pytest.raises(InpDesignError, match="is an input"):
        solve(problem, start_from=design, checkpoint=tmp_path / "out" / ".." / "out")
    again = inpdesign.load(design, catalog=tmp_path / "catalog.csv", min_pressure="30 m")
    with pytest.raises(InpDesignError, match="is an input"):
        solve(again).save(tmp_path / "out")


def test_an_unwritable_folder_is_found_before_the_search(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InpDesignError, match="cannot write"):
        solve(example("hanoi"), checkpoint=tmp_path / "file" / "out", progress=pytest.fail)


def test_a_full_disk_leaves_the_earlier_outputs_whole(tmp_path, monkeypatch):
    out, write = tmp_path / "out", Path.write_bytes
    solve(load(tmp_path)).save(out)
    before, result = (
        {path: path.read_bytes() for path in out.iterdir()},
        solve(example("two-loop"), "sta"),
    )

    def fill_up(path, data):
        write(path, data[:10])
        if "report" in path.name:
            raise OSError(28, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", fill_up)
    with pytest.raises(InpDesignError, match="No space left"):
        result.save(out)
    assert {path: path.read_bytes() for path in out.iterdir()} == before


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


@pytest.mark.parametrize(("method", "budget"), [("auto", 1500), ("llso", 40_000)])
def test_a_dead_worker_does_not_change_the_result(method, budget):
    problem, killed = example("triple-hanoi"), []
    others = set(psutil.Process().children())

    def kill_one(progress):
        if not killed and progress.evaluations > budget / 20:
            killed.extend(
                [child for child in psutil.Process().children() if child not in others][:1]
            )
            for child in killed:
                child.kill()

    result = solve(problem, method, workers=2, max_evaluations=budget, progress=kill_one)
    assert killed and "worker process died" in result.warnings[0]
    assert result.pipes.equals(solve(problem, method, max_evaluations=budget).pipes)


def test_the_terminal_gets_no_markup_or_escape_codes_from_a_file(tmp_path):
    spec = write_spec(tmp_path, top='currency = "[bold]\\u001b[31m€"')
    done = cli(
        "optimize", spec, "--out", tmp_path / "out", env=os.environ | {"PYTHONIOENCODING": "ascii"}
    )
    assert done.returncode == 0 and "[bold]\\x1b[31m\\u20ac" in done.stdout
