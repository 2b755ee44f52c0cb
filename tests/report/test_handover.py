"""The works as GIS and CAD read them, and the notes on them in the written network."""

import json
import struct
import warnings

import ezdxf
import pytest
from epanet22 import Epanet22
from helpers import ENLARGE, LINE, LOOP, add, group, load, solve

import inpdesign

DUPLICATE = group("keep", "duplicate", ids=["P3"])
P3 = [(800, 0), (800, -400), (1200, -400)]


def saved(tmp_path, network=LOOP, spec=DUPLICATE, **keywords):
    result = solve(load(tmp_path, network, spec, **keywords))
    result.save(tmp_path / "out")
    return result, tmp_path / "out"


def gdal(path):
    """The coordinate system, the fields by name, and the geometries as WKB."""
    pyogrio = pytest.importorskip("pyogrio")  # the Windows run has none
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        meta, _, shapes, fields = pyogrio.raw.read(path)
    return meta["crs"], dict(zip(meta["fields"], fields, strict=True)), shapes


def line_of(wkb):
    _, kind, count = struct.unpack_from("<BII", wkb)
    assert kind == 2
    return [struct.unpack_from("<dd", wkb, 9 + 16 * k) for k in range(count)]


def test_gdal_reads_the_works_along_their_vertices(tmp_path):
    result, out = saved(tmp_path, top='crs = "epsg:27700"')
    crs, fields, shapes = gdal(out / "works.geojson")
    assert crs == "EPSG:27700"
    assert [list(fields[key]) for key in ("pipe", "action", "project")] == [
        ["P3_dup"],
        ["duplicate"],
        [1],
    ]
    assert fields["cost"].sum() == result.cost
    assert line_of(shapes[0]) == P3


def test_without_a_crs_none_is_claimed(tmp_path):
    _, out = saved(tmp_path)
    assert "crs" not in json.loads((out / "works.geojson").read_bytes())


def test_the_drawing_has_a_layer_for_each_action_and_size(tmp_path):
    spec = group("duplicate", ids=["P3"]) + group("size", ids=["P1", "P2"])
    result, out = saved(tmp_path, add(LOOP, "[BACKDROP]\n UNITS Meters"), spec)
    drawing = ezdxf.readfile(out / "works.dxf")
    assert not drawing.audit().has_errors and drawing.units == 6
    works = result.pipes[result.pipes["action"] != "keep"]
    layers = {row.pipe: f"{row.action}_{row.diameter_mm:g}_mm" for row in works.itertuples()}
    texts = {
        own.dxf.text.split(":")[0]: own.dxf.layer for own in drawing.modelspace().query("TEXT")
    }
    assert texts == layers and all(name in drawing.layers for name in layers.values())
    (twin,) = drawing.modelspace().query(f'LWPOLYLINE[layer=="{layers["P3_dup"]}"]')
    assert list(twin.get_points("xy")) == P3
    assert set(gdal(out / "works.dxf")[1]["Layer"]) == set(layers.values())


def test_both_parts_of_a_split_pipe_are_drawn(tmp_path):
    network = add(LINE, "[COORDINATES]\n R 0 0\n A 1000 0\n B 1000 500")
    result = solve(load(tmp_path, network), split_pipes=True)
    result.save(tmp_path / "out")
    _, fields, shapes = gdal(tmp_path / "out" / "works.geojson")
    drawn = [abs(x1 - x0) + abs(y1 - y0) for (x0, y0), (x1, y1) in map(line_of, shapes)]
    assert len(drawn) == 3 and drawn == pytest.approx(list(fields["length_m"]))


def test_no_place_is_made_up_for_a_work_without_coordinates(tmp_path):
    result, out = saved(tmp_path, LINE, "", top="crs = 2056")
    assert list(gdal(out / "works.geojson")[2]) == [None, None]
    (note,) = ezdxf.readfile(out / "works.dxf").modelspace()
    assert note.dxf.text.endswith("no coordinates for them: 2 pipes")
    assert any("no coordinates" in own for own in result.warnings)


def test_a_crs_that_is_no_code_is_refused(tmp_path):
    with pytest.raises(inpdesign.InpDesignError, match=r"line 3 \(crs\).*EPSG:27700"):
        load(tmp_path, top='crs = "British National Grid"')


def test_odd_names_survive(tmp_path):
    catalog = 'name,diameter_mm,cost_per_m,roughness\n"Ø 6"" PE/100; 管",250,75,130\n'
    network = LOOP.replace("P3", "Süd^3").encode("cp1252")
    _, out = saved(tmp_path, network, group("duplicate", ids=["S*"]), catalog=catalog)
    fields = gdal(out / "works.geojson")[1]
    assert (fields["pipe"][0], fields["size_name"][0]) == ("Süd^3_dup", 'Ø 6" PE/100; 管')
    (label,) = ezdxf.readfile(out / "works.dxf").modelspace().query("TEXT")
    assert label.plain_text() == 'Süd^3_dup: Ø 6" PE/100; 管'
    assert Epanet22(out / "optimized.inp").diameter["Süd^3_dup"] == pytest.approx(250)


def comments(out):
    text = (out / "optimized.inp").read_text(encoding="utf-8")
    rows = text.split("[PIPES]")[1].split("[")[0].strip().splitlines()
    return {row.split()[0]: row.partition(";")[2] for row in rows}


@pytest.mark.windows
def test_each_changed_pipe_says_what_it_was(tmp_path):
    spec = group("clean", ids=["P1"]) + group("size", ids=["P2"]) + group("duplicate", ids=["P3"])
    _, out = saved(tmp_path, spec=spec + group("omit", ids=["P4"]))
    assert comments(out) == {
        "P1": "main (cleaned, was 200 mm, C 100)",
        "P2": "new pipe, was 150 mm, C 100",
        "P3": "",
        "P4": "closed, was in service",
        "P3_dup": "duplicate of P3",
    }
    assert "[TAGS]" not in (out / "optimized.inp").read_text()


def test_a_tag_is_added_only_where_there_is_none(tmp_path):
    network = add(LOOP, "[TAGS]\n LINK P1 iron")
    _, out = saved(tmp_path, network, group("size", ids=["P1", "P3"]), top="tag_works = true")
    tags = (out / "optimized.inp").read_text().split("[TAGS]")[1].split("[")[0].split()
    assert tags == ["LINK", "P1", "iron", "LINK", "P3", "size"]
    assert Epanet22(out / "optimized.inp").lowest("ABC").min() >= 25


@pytest.mark.parametrize("line", [f" P3 A C 700 100 100 ;{'x' * 240}", ' "P 3" A C 700 100 100'])
def test_a_note_that_epanet_would_read_as_data_is_left_out(tmp_path, line):
    network = LOOP.replace(" P3  A  C  700  100  100  0  Open", line).replace(
        " P3  800  -400\n", ""
    )
    _, out = saved(tmp_path, network, group("size", ids=["P*3"]))
    assert "was" not in (out / "optimized.inp").read_text()


def test_check_writes_the_users_design_as_it_is(tmp_path):
    result, out = saved(tmp_path, spec=ENLARGE)
    inpdesign.check(result._findings.problem, out / "optimized.inp").save(tmp_path / "again")
    assert (tmp_path / "again" / "optimized.inp").read_bytes() == (
        out / "optimized.inp"
    ).read_bytes()
