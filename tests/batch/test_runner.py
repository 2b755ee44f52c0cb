"""Batches on this machine: their rows, resuming, and runs that go wrong."""

import re
import subprocess
import sys

import psutil
import pytest
from helpers import (
    EXAMPLES,
    LOOP,
    OUTPUTS,
    cli,
    command,
    example,
    solve,
    summary,
    wait_for,
    write_spec,
)

import inpdesign

TWO_LOOP, HANOI = EXAMPLES / "two-loop", EXAMPLES / "hanoi"


def stamps(folder):
    return {path: path.stat().st_mtime_ns for path in folder.rglob("result.json")}


def test_rows_files_and_summary(tmp_path):
    runs = inpdesign.run_batch(
        [TWO_LOOP, HANOI], tmp_path, methods="auto,sta", seeds=2, max_evaluations=200,
        params={"risk": 0.2}, target={"two-loop": 450_000}, reports=True,
    )  # fmt: skip
    assert len(runs) == len(summary(tmp_path)) == 8 and runs["feasible"].all()
    for run in runs[runs["seed"] == 2].itertuples():
        alone = solve(
            example(run.network),
            run.method,
            seed=2,
            max_evaluations=200,
            params={"risk": 0.2} if run.method == "sta" else {},
        )
        assert (tmp_path / run.folder / "optimized.inp").read_bytes() == alone.save(
            tmp_path / "alone"
        )[0].read_bytes()
    assert (runs["evaluations_to_target"].notna() == (runs["cost"] <= 450_000)).all()
    page = (tmp_path / "summary.html").read_text(encoding="utf-8")
    links = re.findall(r'<a href="(.*?)"', page)
    assert len(links) == 1 + 8 * len(OUTPUTS) and all((tmp_path / link).is_file() for link in links)
    assert page.count("<svg") == 4 and "rank-sum" in page
    assert page.count("too few runs") == page.count("(best)") == 2


def test_globs_bare_networks_twin_names_and_a_bad_file(tmp_path):
    for folder, network in (
        ("a", LOOP),
        ("b", LOOP.replace(" 60\n", " 70\n")),
        ("c", LOOP.replace("800  200", "x")),
    ):
        write_spec(tmp_path / folder, network)
        (tmp_path / folder / "network.inp").rename(tmp_path / folder / "town.inp")
    done = cli(
        "batch", "*/town.inp", "--catalog", "a/catalog.csv", "--min-pressure", "25 m", cwd=tmp_path
    )
    rows = summary(tmp_path / "out")
    assert done.returncode == 2 and rows["network"].tolist() == [
        "a/town.inp",
        "b/town.inp",
        "c/town.inp",
    ]
    assert rows["feasible"].tolist() == [True, True, False] and rows["cost"][0] > rows["cost"][1]
    assert "line 12" in rows["error"][2] and rows["folder"].is_unique


def test_only_runs_whose_inputs_or_settings_changed_are_redone(tmp_path):
    specs, out = [write_spec(tmp_path / name) for name in "ab"], tmp_path / "out"

    def redone(**changes):
        before = stamps(out)
        inpdesign.run_batch(specs, out, **{"methods": ["sta"], "max_evaluations": 50, **changes})
        return sorted(
            path.parent.parent.name[0]
            for path, stamp in stamps(out).items()
            if stamp != before.get(path)
        )

    assert redone() == ["a", "b"]
    assert redone() == []
    write_spec(tmp_path / "b", limits='min_pressure = "26 m"')
    assert redone() == ["b"]
    next(out.glob("a*/*/pipes.csv")).unlink()
    assert redone() == ["a"]
    assert redone(max_evaluations=60) == ["a", "b"]
    write_spec(tmp_path / "b", "broken")
    assert redone(max_evaluations=60) == ["b"] and not list(out.glob("b*/*/optimized.inp"))


@pytest.mark.parametrize(("harm", "why"), [("kill", "crashed"), ("suspend", "hung")])
@pytest.mark.slow
def test_a_crash_or_a_hang_costs_one_row(tmp_path, harm, why):
    others = set(psutil.Process().children())

    def strike(done, total):
        if done == 1:
            (worker,) = set(psutil.Process().children()) - others
            getattr(worker, harm)()

    runs = inpdesign.run_batch(
        HANOI,
        tmp_path,
        methods="sta",
        seeds=3,
        max_evaluations=20_000,
        workers=1,
        hang_timeout=3,
        progress=strike,
    )
    assert runs["feasible"].tolist() == [True, False, True] and why in runs["error"][1]


@pytest.mark.slow
def test_killed_and_restarted_it_ends_with_the_same_summary(tmp_path):
    arguments = (
        "batch",
        HANOI,
        "--method",
        "sta,llso",
        "--seeds",
        5,
        "--max-evaluations",
        8000,
        "--out",
    )
    with subprocess.Popen(command(*arguments, tmp_path / "a")) as process:
        wait_for(lambda: len(stamps(tmp_path / "a")) >= 2)
        process.kill()
    assert not (tmp_path / "a" / "summary.csv").exists()
    assert (
        cli(*arguments, tmp_path / "a").returncode
        == cli(*arguments, tmp_path / "b").returncode
        == 0
    )
    assert summary(tmp_path / "a").equals(summary(tmp_path / "b"))


@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
def test_an_interrupted_batch_summarises_what_it_has(tmp_path):
    arguments = (
        "batch",
        HANOI,
        "--method",
        "sta",
        "--seeds",
        500,
        "--time-limit",
        0.3,
        "--out",
        tmp_path,
    )
    with psutil.Popen(command(*arguments)) as process:
        wait_for(lambda: stamps(tmp_path))
        workers = process.children()
        process.terminate()
        assert process.wait(60) == 130
    assert 0 < summary(tmp_path)["feasible"].sum() < 500
    assert workers and not any(worker.is_running() for worker in workers)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"inputs": "nothing/*.toml"}, "no spec or .inp"),
        ({"methods": "sta,lso"}, "Did you mean 'llso'"),
        ({"methods": "sta", "params": {"riks": 1}}, "Did you mean 'risk'"),
        ({"target": {"hanoy": 1}}, "Did you mean 'hanoi'"),
    ],
)
def test_bad_settings_stop_the_batch_before_it_starts(tmp_path, keywords, message):
    with pytest.raises(inpdesign.InpDesignError, match=message):
        inpdesign.run_batch(**{"inputs": HANOI, "out": tmp_path / "out", **keywords})
    assert not (tmp_path / "out").exists()
