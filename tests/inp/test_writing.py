"""A design changes no more of the text than it must."""

import difflib

import pytest
from epanet22 import Epanet22
from helpers import (
    ACCENTED,
    EPYT_NETWORKS,
    LINE,
    LOOP,
    add,
    group,
    load,
    solve,
)

from inpdesign.inp.validation import read_document
from inpdesign.inp.works import Bore, Built, PipeEdit, Segment, build


def test_only_the_designed_fields_change(tmp_path):
    network = ACCENTED.replace("\n", "\r\n").encode("cp1252")
    written = solve(load(tmp_path, network, group("size", ids=["P3"]))).save(tmp_path / "out")[0]
    assert written.read_bytes() == network.replace(
        b"700  100  100  0  Open", b"700  250  130  0  Open ;new pipe, was 100 mm, C 100"
    )


def test_new_ids_are_unique_and_fit():
    long = "p" * 31
    network = LOOP.replace("P2", long).replace("P4", "P3_dup")
    document, _ = read_document(network.encode(), "n", None)
    built = build(
        Built(document), [PipeEdit(name, duplicate=Bore(100, 100)) for name in (long, "P3")]
    )
    assert built.duplicates == {long: "p" * 27 + "_dup", "P3": "P3_dup2"}
    assert not [
        line for line in difflib.ndiff(document.lines, built.document.lines) if line[0] == "-"
    ]


@pytest.mark.parametrize(
    ("at_start", "place", "elevation", "vertex_owner"),
    [(False, "1000 -400", 13.75, "P3"), (True, "800 -200", 11.25, "P3")],
)
def test_a_joint_lies_on_the_pipes_drawn_path(tmp_path, at_start, place, elevation, vertex_owner):
    document, _ = read_document(LOOP.encode(), "n", None)
    built = build(
        Built(document),
        [PipeEdit("P3", Bore(150, 100), segment=Segment(Bore(100, 100), 175, at_start))],
    )
    (tmp_path / "split.inp").write_bytes(built.document.to_bytes())
    assert Epanet22(tmp_path / "split.inp").elevation["P3_j"] == pytest.approx(elevation)
    assert [row.words for row in built.document.rows("COORDINATES")][-1] == ["P3_j", *place.split()]
    assert next(built.document.rows("VERTICES")).words[0] == vertex_owner


@pytest.mark.parametrize("path", sorted(EPYT_NETWORKS.rglob("*.inp")), ids=lambda path: path.stem)
def test_an_unchanged_design_gives_the_same_bytes(path):
    document, _ = read_document(path.read_bytes(), path.name, None)
    works = [
        PipeEdit(name, Bore(*map(float, row.words[4:6]))) for name, row in document.pipes.items()
    ]
    assert build(Built(document), works).document.to_bytes() == path.read_bytes()


def test_both_parts_of_a_split_pipe_keep_its_leakage_reactions_and_tag(tmp_path):
    rows = "[LEAKAGE]\nP2 1 0\n[REACTIONS]\nWall P2 -1\nBulk P1 P2 -0.5\n[TAGS]\nLINK P2 north"
    result = solve(load(tmp_path, add(LINE, rows), group("size", ids=["P2"])), split_pipes=True)
    text = result.save(tmp_path / "out")[0].read_text()
    lines = [" ".join(line.split()) for line in text.splitlines()]
    assert {"P2_b 1 0", "Wall P2_b -1", "Bulk P2_b -0.5", "LINK P2_b north"} <= set(lines)
