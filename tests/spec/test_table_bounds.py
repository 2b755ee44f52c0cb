"""Files that hold more than one table."""

import pytest
from helpers import load, workbook

from inpdesign import InpDesignError
from inpdesign.files import Files
from inpdesign.spec.limit_table import read_limit_table

PIPES = "Bore (mm),Price per m\n100,5\n150,9\n"


def as_workbook(text):
    rows = [line.split(",") for line in text.splitlines()]
    return workbook([[int(c) if c.isdigit() else c or None for c in row] for row in rows])


def sizes(problem):
    return [(round(1000 * size.diameter), size.price) for size in problem.pipes.groups[0].sizes]


@pytest.mark.parametrize("saved", [str, as_workbook], ids=["csv", "xlsx"])
@pytest.mark.parametrize(
    "below",
    [
        "\n\nTANK DATA\nTanks allowed,yes\nHours of supply,8\n",
        "Hours of supply,8\n",
        "\nSettings\nHours of supply,8,a day\n",
        "Volume (m3),Cost\n200,9000\n",
        "\nVolumen,Precio\n200,9000\n",
        "Valves\n200,450\n",
        "\n2. Tanks\n200,450\n",
        "\nGate valves\nBore (mm),Price per m\n200,450\n",
        "\nName,Size (mm),PN,Price each\nTee,200,16,45\n",
        "\nBore (in),Price per ft\n8,4\n",
    ],
)
def test_the_list_ends_where_another_table_begins(tmp_path, saved, below):
    problem = load(tmp_path, catalog=saved(PIPES + below))
    assert sizes(problem) == [(100, 5), (150, 9)]
    (warning,) = problem.warnings
    assert f"is taken to end at {'line' if saved is str else 'row'} 3." in warning


@pytest.mark.parametrize("saved", [str, as_workbook], ids=["csv", "xlsx"])
@pytest.mark.parametrize(
    "catalog",
    [
        "Bore (mm),Price per m,,Valve size (mm),Price each\n100,5,,80,300\n150,9,,100,400\n,,,200,900\n",
        "Tank,Cost,,Bore (mm),Price per m\nT1,9000,,100,5\nT2,12000,,150,9\n",
        "Bore (mm),Price per m,Bore (mm),Price each\n100,5,80,300\n150,9,100,400\n",
        "Bore (mm),Price per m\n100,5,,Tanks allowed,yes\n150,9,,Hours,8\n",
    ],
    ids=range(4),
)
def test_a_table_beside_the_list_is_not_read(tmp_path, saved, catalog):
    problem = load(tmp_path, catalog=saved(catalog))
    assert sizes(problem) == [(100, 5), (150, 9)]
    assert "beside the table" in problem.warnings[0]


@pytest.mark.parametrize("below", ["Item,Price\nElbow,12\n", "Tanks allowed,yes\nHours,8\n"])
def test_a_narrower_table_below_ends_the_list(tmp_path, below):
    problem = load(tmp_path, catalog=f"Name,Bore (mm),Price per m\nsmall,100,5\n\n{below}")
    assert sizes(problem) == [(100, 5)] and "end at line 2" in problem.warnings[0]


def test_a_list_above_the_one_that_is_read_is_named(tmp_path):
    problem = load(tmp_path, catalog=PIPES + "\nName,Bore (mm),Price per m\nlarge,200,20\n")
    assert sizes(problem) == [(200, 20)] and "(line 1 to line 3)" in problem.warnings[0]


@pytest.mark.parametrize(
    "between",
    [
        "\n\n",
        "\nLarger pipes\n",
        "PVC\n",
        "PVC,Ductile iron\n",
        "\nPumping mains\n",
        "\nTank supply\n",
        "\n2. Larger pipes\n",
        "\nClass B,heavy duty\n",
        "Note:,prices exclude VAT (2026)\n",
        "Prices exclude fittings\n",
        "\nPage 2\nBORE (MM),Price per m\n",
        "Total,14\n\n",
    ],
)
def test_headings_and_repeated_headers_do_not_end_the_list(tmp_path, between):
    problem = load(tmp_path, catalog=f"{PIPES}{between}200,20\n")
    assert sizes(problem) == [(100, 5), (150, 9), (200, 20)]
    assert not any("is taken to end" in warning for warning in problem.warnings)


def test_an_empty_column_does_not_split_the_list(tmp_path):
    problem = load(tmp_path, catalog="Bore (mm),Supply per m,,Laying per m,PN\n100,5,,7,10\n")
    assert sizes(problem) == [(100, 12)] and not problem.warnings


def test_a_repeated_header_with_other_units_ends_the_list(tmp_path):
    same = "Bore,Price\nmm,per m\n100,5\nBore,Price\nmm,per m\n150,9\n"
    problem = load(tmp_path, catalog=same + "Bore,Price\nin,per ft\n8,4\n")
    assert sizes(problem) == [(100, 5), (150, 9)] and "end at line 6" in problem.warnings[0]


@pytest.mark.parametrize("rows", ["2OO,20\n", "\nl50,20\n", "large,20\n250,30\n", "\n200,ask\n"])
def test_a_slip_in_a_row_is_still_refused(tmp_path, rows):
    with pytest.raises(InpDesignError, match="is not a number"):
        load(tmp_path, catalog=PIPES + rows)


def limits(tmp_path, content):
    path, notes = tmp_path / "limits.dat", []
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    rows = read_limit_table(path, Files(), notes, None)
    return {row.node: row.pressures for row in rows}, notes


@pytest.mark.parametrize(
    "headers",
    [
        "Node Index,Maximum pressure (m)",
        "Junction No.,Max. pressure (m)",
        "Node label,Upper pressure limit (m)",
        "JunctionID,Maximum required pressure (m)",
        "Label,Pmax (m)",
    ],
)
def test_headers_of_a_limit_table(tmp_path, headers):
    assert limits(tmp_path, f"{headers}\nA,49\n") == ({"A": {"max_pressure": 49}}, [])


def test_an_id_wins_over_an_index_and_an_index_of_numbers_is_noted(tmp_path):
    both, _ = limits(tmp_path, "Node Index,Node ID,max_pressure_m\n1,A,49\n")
    only, notes = limits(tmp_path, "Node Index,max_pressure_m\n1,49\n")
    assert (list(both), list(only)) == (["A"], ["1"]) and "read as the IDs" in notes[0]


@pytest.mark.parametrize("saved", [str, as_workbook], ids=["csv", "xlsx"])
@pytest.mark.parametrize(
    "below",
    ["Pipe,Max velocity\nP1,2\n", "\nTANK DATA\nTanks allowed,yes\nHours,8\n"],
)
def test_a_limit_table_ends_where_another_begins(tmp_path, saved, below):
    rows, notes = limits(tmp_path, saved(f"Node,min_pressure_m\nA,20\nTank zone\nB,30\n{below}"))
    assert rows == {"A": {"min_pressure": 20}, "B": {"min_pressure": 30}}
    assert "is taken to end at" in notes[0] and " 4." in notes[0]


@pytest.mark.parametrize(
    "table",
    [
        "Node,min_pressure_m\nA,20\n\nMaximum values\nNode,max_pressure_m\nB,60\nA,50\n",
        "Node,min_pressure_m,,Node,max_pressure_m\nA,20,,B,60\n,,,A,50\n",
        "Node,min_pressure_m,Node,max_pressure_m\nA,20,B,60\n,,A,50\n",
    ],
    ids=range(3),
)
def test_minima_and_maxima_in_two_tables_are_both_read(tmp_path, table):
    expected = {"A": {"min_pressure": 20, "max_pressure": 50}, "B": {"max_pressure": 60}}
    assert limits(tmp_path, table) == (expected, [])


def test_a_heading_below_the_header_is_not_read_as_its_units(tmp_path):
    catalog = PIPES.replace("\n", "\nLaid in road,\n", 1)
    assert sizes(load(tmp_path, catalog=catalog)) == [(100, 5), (150, 9)]
