"""What an output folder holds when something goes wrong."""

import errno
import io
import os
from pathlib import Path

import pytest
from helpers import OUTPUTS, cli, example, load, names, solve, write_spec

import inpdesign
from inpdesign import InpDesignError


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


def with_room_for(monkeypatch, size):
    """A disk that takes no file of more bytes than this."""
    write = Path.write_bytes

    def fill_up(path, data):
        write(path, data[:size])
        if len(data) > size:
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", fill_up)


def test_a_full_disk_leaves_the_earlier_outputs_whole(tmp_path, monkeypatch):
    out, result = tmp_path / "out", solve(example("two-loop"), "sta")
    solve(load(tmp_path)).save(out)
    before = {path: path.read_bytes() for path in out.iterdir()}
    with_room_for(monkeypatch, 10)
    with pytest.raises(InpDesignError, match="No space left"):
        result.save(out)
    assert {path: path.read_bytes() for path in out.iterdir()} == before


def test_the_design_is_written_where_only_the_report_does_not_fit(tmp_path, monkeypatch):
    out, problem = tmp_path / "out", load(tmp_path)
    result = solve(problem)
    with monkeypatch.context() as patch:
        with_room_for(patch, 5000)
        with pytest.raises(InpDesignError, match=r"No space left.*Only optimized\.inp could be"):
            result.save(out)
    assert names(out) == {"optimized.inp", "result.json"}
    assert inpdesign.check(problem, out / "optimized.inp").cost == result.cost
    result.save(out)
    assert names(out) == OUTPUTS


def test_a_full_temporary_disk_gets_a_message_with_the_cure(tmp_path, monkeypatch):
    spec = write_spec(tmp_path)
    with_room_for(monkeypatch, 10)
    with pytest.raises(InpDesignError, match=r"temporary file.*No space left.*set (TMPDIR|TEMP)"):
        inpdesign.load(spec)


@pytest.mark.windows
def test_a_folder_whose_permissions_refuse_is_tried_once(tmp_path, monkeypatch):
    """On Windows such a folder looks writable, and tempfile would try two billion names."""
    problem, out, tries = example("hanoi"), tmp_path / "out", []

    def guarded(opener):
        def refusing(path, *arguments, **keywords):
            if str(out) not in str(path):
                return opener(path, *arguments, **keywords)
            tries.append(path)
            assert len(tries) < 5
            raise PermissionError(13, "Permission denied", str(path))

        return refusing

    for module in (os, io):
        monkeypatch.setattr(module, "open", guarded(module.open))
    with pytest.raises(InpDesignError, match=r"out: cannot write here \(Permission denied"):
        solve(problem, checkpoint=out, progress=pytest.fail)
    assert len(tries) == 1


def test_no_place_for_temporary_files_gets_the_cure(tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path / "gone"))
    for name in ("PUBLIC", "PROGRAMDATA"):
        monkeypatch.delenv(name, raising=False)
    with pytest.raises(InpDesignError, match="no folder for temporary files"):
        load(tmp_path)
