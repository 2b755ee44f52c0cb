"""Price lists as suppliers print them."""

import math
import tomllib

import pytest
from helpers import load, solve, workbook

from inpdesign import InpDesignError

BAR, PSI = 10.2026, 0.70344  # metres, at EPANET's 0.4333 psi a foot


def products(problem):
    return [
        (round(1000 * own.diameter, 2), round(own.price, 4), own.name)
        for own in problem.pipes.groups[0].sizes
    ]


@pytest.mark.parametrize(
    ("catalog", "expected"),
    [
        (
            "PE100 pipe - list 2026\n\nOD (mm),SDR,PN (bar),Wall (mm),Price per 6 m length (EUR)\n110,17,10,6.6,60\n110,11,16,10,84\n",
            [(90, 14, "110 mm SDR 11 PN 16"), (96.8, 10, "110 mm SDR 17 PN 10")],
        ),
        (
            "Material;O.D. mm;SDR;Supply (£/m);Laying (£/m)\nPE100;110;SDR 11;12,50;40\n",
            [(90, 52.5, "PE100 110 mm SDR 11")],
        ),
        (
            "Bore (mm),Material cost per m,Labour per m,Excavation per m\n100,10,20,5\n",
            [(100, 35, "")],
        ),
        (
            "Inside diameter (mm),Supply per m,Laying per m,Total per m\n100,10,20,33\n",
            [(100, 33, "")],
        ),
        ("Inside diameter (mm),Supply and lay (EUR/m)\n100,33\n", [(100, 33, "")]),
        (
            'Nominal Size,O.D. (in),Min. Wall (in),Weight lb/ft,Price $/100 ft\n"1-1/2""",1.900,0.145,0.5,304.80\n"¾""",1.050,0.113,0.2,152.40\n',
            [(20.93, 5, '¾"'), (40.89, 10, '1-1/2"')],
        ),
        (
            "I.D. (in),Cost per linear ft\n1 1/2,3.048\n2½,6.096\n3/4,0.3048\n",
            [(19.05, 1, ""), (38.1, 10, ""), (63.5, 20, "")],
        ),
        (
            "Size (in),OD (in),DR,Price/ft\n6,6.9,18,30.48\n",
            [(155.79, 100, "6 in DR 18")],
        ),
        (
            "OD,Wall,Coil length (m),Price per coil\n63 mm,5.8 mm,100,540\n90 mm,8.2 mm,50,550\n",
            [(51.4, 5.4, "63 mm"), (73.6, 11, "90 mm")],
        ),
        (
            "Description,Bore (mm),Unit,Price\nsmall,50,100 m coil,400\nlarge,150,6m length,120\nmid,100,m,9\n",
            [(50, 4, "small"), (100, 9, "mid"), (150, 20, "large")],
        ),
        (
            "Bore (mm),Price per m,Price per 6 m\n100,10,60\n150,,120\n",
            [(100, 10, ""), (150, 20, "")],
        ),
        ("Internal diameter (mm),kg per m,EUR/m\n90,3,12\n", [(90, 12, "")]),
        ("diameter_mm,Rupiah per m,Weight per m\n90,300,12\n", [(90, 300, "")]),
        (
            "Nominal diameter (mm),Wall thickness (mm),Price per m\n90,8.2,8\n125,11.4,15\n",
            [(73.6, 8, "90 mm"), (102.2, 15, "125 mm")],
        ),
        (
            "Material,DN,ID (mm),Price per m\nDI,100,102,60\nPVC,100,102,30\n",
            [(102, 60, "DI DN 100"), (102, 30, "PVC DN 100")],
        ),
        (
            "OD (mm),Price per m\nPE100 SDR 11 PN16\n110,14\nPE100 SDR 22 PN8\n110,8\n",
            [(90, 14, "PE100 SDR 11 PN16 110 mm"), (100, 8, "PE100 SDR 22 PN8 110 mm")],
        ),
        (
            "Product,OD (mm),SDR,Price per m\nPE 110 SDR11,110,11,14\nPE 160 SDR11,160,11,POA\n",
            [(90, 14, "PE 110 SDR11")],
        ),
        (
            workbook(
                [["Terms", f"clause {n}"] for n in range(300)]
                + [[None, "Bore", "Price"], [None, "mm", "per 5.8 m"], [None, 100, 58]]
            ),
            [(100, 10, "")],
        ),
    ],
    ids=range(18),
)
def test_bores_prices_and_names_by_hand(tmp_path, catalog, expected):
    assert products(load(tmp_path, catalog=catalog)) == expected


@pytest.mark.parametrize(
    ("header", "cell", "metres"),
    [
        ("PN", "16", 16 * BAR),
        ("PN", "PN 6.3", 6.3 * BAR),
        ("PN", "1.6E+01", 16 * BAR),
        ("PN", "\uff11\uff16", 16 * BAR),
        ("Rating (kPa)", '"1,000"', 10 * BAR),
        ("Class", "PN10", 10 * BAR),
        ("Working pressure (bar)", '"12,5"', 12.5 * BAR),
        ("Pressure class (psi)", "235", 235 * PSI),
        ("Pressure rating", "160 psi", 160 * PSI),
        ("rating_m", "90", 90),
        ("name", "PE100 PN16 110", 16 * BAR),
        ("Class", "K9", math.inf),
        ("PN", "204711", math.inf),
    ],
)
def test_ratings(tmp_path, header, cell, metres):
    problem = load(tmp_path, catalog=f"diameter_mm,cost_per_m,{header}\n100,5,{cell}\n")
    assert problem.pipes.groups[0].sizes[0].rating == pytest.approx(metres, rel=1e-4)
    unchecked = any("no pipe is checked against its pressure" in own for own in problem.warnings)
    assert unchecked == (metres == math.inf)


@pytest.mark.parametrize("header", ["C value", "C-factor", "Hazen-Williams C", "HW C"])
def test_a_c_value_is_the_roughness(tmp_path, header):
    problem = load(tmp_path, catalog=f"diameter_mm,cost_per_m,{header}\n100,5,145\n")
    assert problem.pipes.groups[0].sizes[0].roughness == 145


@pytest.mark.parametrize(
    ("catalog", "message"),
    [
        ("DN (mm),Price (EUR/m)\n100,4\n", r"line 1: no column gives the bore.*'DN \(mm\)', 'Pr"),
        ("OD (mm),Price per m\n110,4\n", 'outside_diameter_mm = "OD'),
        ("Nominal diameter (mm),Price per m\n63,4\n110,9\n", "no column gives the bore"),
        ("Nominal diameter (mm),Wall (mm),Price per m\n100,6,40\n", "no column gives the bore"),
        ("Nominal size (in),Wall (in),Price per ft\n4,0.237,4\n", "no column gives the bore"),
        ("Diámetro,Precio\n100,4\n", "The headers are 'Diámetro', 'Precio'"),
        ("Bore (mm),Price,Length (m)\n100,60,6\n", 'cost_per_m = "Price"'),
        ("Bore (mm),Price per coil\n100,60\n", "needs one plain unit"),
        ("Bore (mm),List price per 6 m,Net price per 6 m\n100,60,50\n", 'cost_per_6m = "Net'),
        ("Bore (mm),Unit,Price\n100,each,60\n", "line 2: it is not clear what length"),
        ("Bore (mm),Supply per m,Laying per m\n100,60,\n", "line 2: a part of the price"),
        ("OD (mm),Wall (in),Price per m\n110,6.6,4\n", "line 2: the wall or the SDR"),
        ("Bore (in),Price per m\n11/2,4\n", "'11/2' is not a number"),
    ],
    ids=range(13),
)
def test_what_is_unclear_is_refused_with_lines_that_are_valid_toml(tmp_path, catalog, message):
    with pytest.raises(InpDesignError, match=message) as refusal:
        load(tmp_path, catalog=catalog)
    _, _, lines = str(refusal.value).partition("\n[catalog_columns]\n")
    assert all(tomllib.loads(line) for line in lines.splitlines())


SPANISH = "Tarifa 2026\nDN (mm);Espesor;Precio tubo;Precio total\n110;6,6;9,10;31,50\n"


def test_the_spec_names_the_columns_and_the_run_says_which_it_read(tmp_path):
    named = '[catalog_columns]\noutside_diameter_mm = "dn"\nwall_mm = "Espesor"\ncost_per_m = "Precio total"\npn = 10'
    problem = load(tmp_path, spec=named, catalog=SPANISH, limits='min_pressure = "-999 m"')
    assert products(problem) == [(96.8, 31.5, "110 mm PN 10")]
    assert "columns not used: Precio tubo." in problem.warnings[0]
    said = (
        "bore from 'DN (mm)' less twice 'Espesor'; price from 'Precio total'; rating from 'pn = 10'"
    )
    result = solve(problem)
    assert said in repr(result) and said in result.to_dict()["criteria"]["works"][-1]


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ('diameter_mm = "DN (mm)"', 110),
        ('outside_diameter_mm = "DN (mm)"\nsdr = 11', 90),
    ],
)
def test_the_offered_lines_settle_a_nominal_size(tmp_path, line, expected):
    catalog = "DN (mm),Price (EUR/m)\n110,4\n"
    problem = load(tmp_path, spec=f"[catalog_columns]\n{line}", catalog=catalog)
    assert products(problem)[0][0] == expected and not problem.warnings


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ('wal_mm = "Espesor"', r"line 7 \(catalog_columns.wal_mm\).*Did you mean 'wall_mm'"),
        ('wall = "Espesor"', "not a known kind of column, or lacks its unit"),
        ("cost_per_m = 5", "write the column's header here"),
        ('material = "Tipo"', "no catalogue has a column 'Tipo'"),
    ],
)
def test_faults_in_catalog_columns(tmp_path, line, message):
    with pytest.raises(InpDesignError, match=message):
        load(tmp_path, spec=f"[catalog_columns]\n{line}")


@pytest.mark.parametrize("header", ["Nominal diameter (mm)", "Nominal bore (mm)"])
def test_a_nominal_diameter_alone_still_opens_but_with_a_warning(tmp_path, header):
    problem = load(tmp_path, catalog=f"{header},cost_per_m\n100,4\n150,9\n")
    assert products(problem)[1] == (150, 9, "") and "is taken as the bore" in problem.warnings[0]


@pytest.mark.parametrize(
    "catalog",
    [
        "diameter_mm,cost_per_m,USD/m,Total cost\n96.8,5,6,70\n",
        "Diameter (mm),DN,SDR,Price per l.m.\n96.8,110,17,5\n",
        "Diameter (mm),OD (mm),SDR,Cost per m incl. joints\n96.8,110,17,5\n",
        "Bore after lining (mm),cost_per_m,roughness,k (mm),Length (m)\n96.8,5,130,0.1,6\n",
    ],
)
def test_extra_columns_do_not_displace_a_plain_bore_and_price(tmp_path, catalog):
    assert products(load(tmp_path, catalog=catalog))[0][:2] == (96.8, 5)


def test_a_row_without_the_rating_that_others_have_is_not_laid(tmp_path):
    problem = load(tmp_path, catalog="Bore (mm),PN,Price per m\n100,10,4\n150,,8\n")
    assert products(problem) == [(100, 4, "PN 10")]
    assert "line 3: with no pressure rating, this size is left out" in problem.warnings[0]


def test_a_second_sheet_of_prices_is_not_passed_over_in_silence(tmp_path):
    sheet = [["Bore (mm)", "Price per m"], [100, 5]]
    assert "only the sheet" in load(tmp_path, catalog=workbook(sheet, sheet)).warnings[0]


@pytest.mark.parametrize("rating", ["16", "1.6E+01", "１６"])
def test_a_class_is_named_alike_however_its_number_is_written(tmp_path, rating):
    catalog = f"OD (mm),SDR,PN (bar),Price per m\n250,11,{rating},60\n"
    assert load(tmp_path, catalog=catalog).pipes.groups[0].sizes[0].name == "250 mm SDR 11 PN 16"
