"""Catalogues and limit tables as people really save them."""

import pytest
from helpers import LOOP, load, workbook

from inpdesign import InpDesignError

SIZES = [(0.1, 50.5), (0.15, 1075.25)]


def sizes(problem):
    return [
        (round(size.diameter, 6), round(size.price, 6)) for size in problem.pipes.groups[0].sizes
    ]


@pytest.mark.parametrize(
    "catalog",
    [
        "diameter_mm;cost_per_m\r\n100;50,50\r\n150;1.075,25\r\n",
        "sep=;\nDiameter (mm);Price (€/m)\n150;1 075,25 €\n100;50,5 €\n".encode("cp1252"),
        '\ufeffPrice list 2026,,\n,,\nDiameter [mm],Supplier,Cost $/m\n100,"Acme, Inc",$50.50\n,,\n150,Acme,"$1,075.25"\n',
        "Diameter in mm\tUnit cost per metre\n100\t50.5\n150\t1'075.25\n".encode("utf-16"),
        "Nominal diameter (in),Internal diameter (mm),COST_PER_M\n4,100,50.5\n6,150,1075.25\nSource: the 2026 tender\n",
        "Diameter,Cost\ncm,EUR/km\n10,50500\n15,1075250",
        "name,diameter_mm,cost_per_m\na,100 mm,\uff15\uff10.5\nb,150mm,1075.25\nTotal,250,1125.75",
        " diameter_m , cost_per_m \r 0.100 , 5.05E+01 \r 0.150 , 1075.25 \r",
        workbook(
            [["Notes"]],
            [
                ["Pipes"],
                [],
                [None, "Diameter (mm)", "Cost/m"],
                [None, 150, 1075.25],
                [None, "100", "50,50"],
            ],
        ),
    ],
    ids=range(9),
)
def test_ordinary_catalogues_read_alike(tmp_path, catalog):
    assert sizes(load(tmp_path, catalog=catalog)) == SIZES


def test_us_units_in_a_catalogue(tmp_path):
    assert sizes(load(tmp_path, catalog="Diameter (in),Cost $/ft\n6,30.48\n")) == [(0.1524, 100)]


def test_three_digits_after_a_comma_follow_the_delimiter_and_are_noted(tmp_path):
    thousands = load(tmp_path, catalog='diameter_mm,cost_per_m\n100,"37,890"\n')
    decimals = load(tmp_path, catalog="diameter_mm;cost_per_m\n100;45,726\n")
    assert (sizes(thousands), sizes(decimals)) == ([(0.1, 37890)], [(0.1, 45.726)])
    assert "read as 37890" in thousands.warnings[0] and "read as 45.726" in decimals.warnings[0]


@pytest.mark.parametrize(
    ("catalog", "message"),
    [
        ("diameter,cost_per_m\n100,5", "line 1: .*'diameter' needs one plain unit.*diameter_mm"),
        ("diameter_mm,cost\n100,5", "'cost' needs one plain unit.*cost_per_m"),
        ("diameter_mm,cost per kg\n100,5", "there is no price column"),
        ("diameter_mm,cost_per_m\n100,5\n\n100.0,6", "line 4: the size 100 mm is also at line 2"),
        ("diameter_mm,cost_per_m\n100,-$5", "line 2: a price cannot be negative"),
        ("diameter_mm,cost_per_m\n100,", "line 2: a size needs"),
        ("diameter_mm,cost_per_m\n100,ask", "line 2, column 'cost_per_m': 'ask' is not a number"),
        ("diameter_mm,cost_per_m\n100,5,50", "line 2: more cells"),
        ("diameter_mm;cost_per_m\n100;37.890", "decimals or for thousands"),
        ("diameter_mm,diameter_in,cost_per_m\n100,4,5", "name the same thing"),
        ("diameter_mm,cost_per_m,roughnes\n100,5,130", "Did you mean 'roughness'"),
        ("diameter_mm,cost_per_m,roughness\n100,5,0.1", "Hazen-Williams C"),
        ("100,5\n150,6", "no header row"),
        (b"\xd0\xcf\x11\xe0", "Save it as .xlsx or CSV"),
        (b"PK\x03\x04broken", "not a readable .xlsx"),
    ],
    ids=range(15),
)
def test_bad_catalogues_are_refused(tmp_path, catalog, message):
    with pytest.raises(InpDesignError, match=message):
        load(tmp_path, catalog=catalog)


@pytest.mark.parametrize(
    "catalog", ["diameter_mm,cost_per_m\n4,5\n12,9", "diameter_in,cost_per_m\n100,5\n300,9"]
)
def test_inches_taken_for_millimetres_get_a_warning(tmp_path, catalog):
    assert "inches and millimetres" in load(tmp_path, catalog=catalog).warnings[0]


@pytest.mark.parametrize(
    "table",
    [
        b"Node ID;Min pressure (bar)\n007;3\n1E3;2,5\n",
        workbook([["node", "min_pressure_kPa"], ["007", 300], ["1E3", 250]]),
    ],
    ids=["csv", "xlsx"],
)
def test_ids_in_a_limit_table_stay_text(tmp_path, table):
    (tmp_path / "limits.dat").write_bytes(table)
    network = LOOP.replace(" A ", " 7 ").replace(" B ", " 007 ").replace(" C ", " 1E3 ")
    problem = load(tmp_path, network, limits='min_pressure = "10 m"\ntable = "limits.dat"')
    assert problem.base_case.min_pressure() == pytest.approx([10, 30.6, 25.5], abs=0.01)


@pytest.mark.parametrize(
    ("cell", "price"),
    [
        ("Rs. 1,250", 1250),
        ("Rs.500", 500),
        ("Rs 1,25,000/-", 125000),
        ("₹ 1,25,000.50", 125000.5),
        ("Rp 1.250.000", 1250000),
        ("Rp. 12.500,00", 12500),
        ("KSh 300", 300),
        ("Kshs. 300/=", 300),
        ("S/ 25", 25),
        ("S/. 25.50", 25.5),
        ("RM12", 12),
        ("RMB 12", 12),
        ("₦4,500", 4500),
        ("12,50 lei", 12.5),
        ("$.50", 0.5),
    ],
)
def test_prices_in_many_currencies(tmp_path, cell, price):
    problem = load(tmp_path, catalog=f'diameter_mm,cost_per_m\n100,"{cell}"\n')
    assert sizes(problem) == [(0.1, price)]


def test_a_point_in_a_price_is_settled_by_other_prices_or_is_noted(tmp_path):
    catalog = "diameter_mm,cost_per_m\n100,Rp 12.500\n"
    assert "'Rp 12.500' was read as 12.5" in load(tmp_path, catalog=catalog).warnings[0]
    settled = load(tmp_path, catalog=catalog + "150,Rp 1.250.000\n")
    assert sizes(settled) == [(0.1, 12500), (0.15, 1250000)] and not settled.warnings


def test_a_k_after_a_price_is_no_currency(tmp_path):
    with pytest.raises(InpDesignError, match="'12K' is not a number"):
        load(tmp_path, catalog="diameter_mm,cost_per_m\n100,12K\n")


def test_ringgit_in_a_header_is_no_running_metre(tmp_path):
    catalog = "Bore (mm),Length (m),Price per length (RM)\n100,6,RM60\n"
    assert sizes(load(tmp_path, catalog=catalog)) == [(0.1, 10)]
