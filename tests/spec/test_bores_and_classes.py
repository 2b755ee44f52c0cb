"""The bore and the rating of a pipe, where a list gives them only in part or in words."""

import math

import pytest
from helpers import LOOP, load

from inpdesign import InpDesignError

BAR, PSI = 10.2026, 0.70344  # metres, at EPANET's 0.4333 psi a foot


def bores(problem):
    return [round(1000 * size.diameter, 1) for size in problem.pipes.groups[0].sizes]


def warned(problem, text):
    return any(text in warning for warning in problem.warnings)


@pytest.mark.parametrize(
    "catalog",
    [
        "Name,Size (mm),Price per m\nPE100 SDR11 PN16,50,5\n",
        "Material,Diameter (mm),Price per m\nPE100SDR11,50,5\n",
        "Type,DN,Price per m\nHDPE SDR 11,50,5\n",
        "Size (mm),SDR,Price per m\n50,11,5\n",
        "Size (mm),Price per m\nPE pipe SDR 11\nBlack with blue stripes\n50,5\n",
        "PE pipe SDR 11\nValid from May\nNominal diameter (mm),Price per m\n50,5\n",
        "Size (mm),SDR 11 price per m\n50,5\n",
        "Name,Size (mm),Price per m\nPE100 PN16,50,5\n",
        "Name,Size (mm),Price per m\nPE 50 x 4.55,50,5\n",
        "Name,Size (mm),Price per m\nPE wall 4.55 mm,50,5\n",
        "Material,Size (mm),Wall (mm),Price per m\nPE,50,4.55,5\n",
    ],
)
def test_a_plastic_pipe_is_sold_by_its_outside_diameter(tmp_path, catalog):
    problem = load(tmp_path, catalog=catalog)
    assert bores(problem) == [40.9]  # 50 less twice 50 / 11
    assert warned(problem, "is taken as the outside diameter")


@pytest.mark.parametrize(
    "catalog",
    [
        "Name,Size (in),Price per ft\nHDPE DR 11,2,5\nHDPE DR 11,4,9\n",
        "Diameter (in),DR,Price per ft\n1 1/2,11,5\n",
        "Name,Diameter (mm),Price per m\nPVC DR18,100,5\nPVC DR18,150,9\n",
        "Name,Size (mm),Price per m\nuPVC PN10,50,5\n",
        "Name,Size (mm),Price per m\nPE SDR 11,50,5\nDuctile iron,200,50\n",
        "Name,Size (mm),Price per m\nPVC PN10 50 x 6 m,50,5\n",
        "Size (mm),Wall (mm),Price per m\n50,3.6,5\n",
        "Diameter (mm),Wall (mm),Price per m\n114.3,6.02,5\n168.3,7.11,9\n",
    ],
)
def test_a_size_that_cannot_be_the_bore_is_asked_about(tmp_path, catalog):
    with pytest.raises(InpDesignError, match="no column gives the bore"):
        load(tmp_path, catalog=catalog)


@pytest.mark.parametrize(
    ("catalog", "bore", "doubted"),
    [
        ("Name,Diameter (mm),Price per m\nPE100 SDR 11,40.9,5\n", 40.9, False),
        ("Name,Inside diameter (mm),Price per m\nPE100 SDR 11,50,5\n", 50, False),
        ("Name,Diameter (mm),Price per m\nDuctile iron,200,5\n", 200, False),
        ("Size (mm),Price per m\n50,5\n", 50, False),
        ("name,diameter_mm,cost_per_m\nPE100 SDR 11,50,5\n", 50, True),
        ("Name,Diameter (in),Price per m\nDR 11,3.63,5\n", 92.2, True),
        ("Name,Size (in),Price per m\nSteel Sch 80,2,5\n", 50.8, True),
    ],
)
def test_a_bore_stays_a_bore(tmp_path, catalog, bore, doubted):
    problem = load(tmp_path, catalog=catalog)
    assert (bores(problem), warned(problem, "is taken as the bore")) == ([bore], doubted)


@pytest.mark.parametrize(
    ("name", "metres"),
    [
        ("PE100 SDR 26", 6.3 * BAR),
        ("PE100 SDR 17", 10 * BAR),
        ("PE100 SDR 17.6", 9.6 * BAR),
        ("PE 100-RC SDR13.6", 12.5 * BAR),
        ("HDPE100 SDR 11", 16 * BAR),
        ("PE80 SDR 11", 12.5 * BAR),
        ("PE100 110 x 6.6", 10 * BAR),
        ("PE4710 DR 11", 200 * PSI),
        ("PE100 SDR 11 PN 12.5", 12.5 * BAR),
        ("PVC SDR 21 6 kg/cm2", 60.03),
        ("PE SDR 11", math.inf),
        ("PVC SDR 21", math.inf),
        ("PE 100 mm SDR 11", math.inf),
    ],
)
def test_a_rating_follows_from_the_grade_or_a_warning_says_it_does_not(tmp_path, name, metres):
    problem = load(tmp_path, catalog=f"Name,OD (mm),Price per m\n{name},110,5\n")
    assert problem.pipes.groups[0].sizes[0].rating == pytest.approx(metres, rel=1e-4)
    assert warned(problem, "classes are not checked") == (metres == math.inf)


def test_a_pressure_high_in_the_title_is_no_rating(tmp_path):
    catalog = "Minimum pressure 2 bar\nOur price list\nBore (mm),Price per m\n100,5\n"
    problem = load(tmp_path, catalog=catalog)
    assert problem.pipes.groups[0].sizes[0].rating == math.inf and not problem.warnings


def test_service_pipes_are_not_taken_for_inches(tmp_path):
    network = LOOP.replace("  100  100  0", "  40  100  0").replace("  150  100", "  40  100")
    assert not load(tmp_path, network, catalog="Bore (mm),Price per m\n20,1\n40,3\n").warnings


def test_the_grade_in_the_title_serves_every_heading(tmp_path):
    catalog = "PE100 water pipe\nOD (mm),Price per m\nSDR 11\n110,9\nSDR 26\n110,4\n"
    sizes = load(tmp_path, catalog=catalog).pipes.groups[0].sizes
    assert [size.rating / BAR for size in sizes] == pytest.approx([16, 6.3], rel=1e-4)


@pytest.mark.parametrize("name", ["DI K9", "DI C40", "PVC Class C", "Steel Sch 40", "PVC 6 kg"])
def test_any_class_without_a_rating_gets_a_warning(tmp_path, name):
    problem = load(tmp_path, catalog=f"Name,Bore (mm),Price per m\n{name},100,5\n")
    assert warned(problem, "classes are not checked")


@pytest.mark.parametrize(
    ("header", "cell"),
    [
        ("Working pressure (kg/cm2)", "6"),
        ("Rating kgf/cm²", "6"),
        ("Class (ksc)", "6"),
        ("Kg/Sq.cm", "6"),
        ("rating_kg_cm2", "6"),
        ("Class", "6 Kgf/cm2"),
        ("Name", "PVC 6kg/cm²"),
    ],
)
def test_ratings_in_kilograms_per_square_centimetre(tmp_path, header, cell):
    problem = load(tmp_path, catalog=f"Bore (mm),Price per m,{header}\n100,5,{cell}\n")
    assert problem.pipes.groups[0].sizes[0].rating == pytest.approx(60.03, abs=0.01)


@pytest.mark.parametrize("unit", ["kg/cm2", "kgf/cm²", "KSC", "kg per sq cm"])
def test_limits_in_kilograms_per_square_centimetre(tmp_path, unit):
    (tmp_path / "limits.csv").write_text(f"Node,Min pressure ({unit})\nB,3\n", encoding="utf-8")
    problem = load(tmp_path, limits=f'min_pressure = "2 {unit}"\ntable = "limits.csv"')
    assert problem.base_case.min_pressure() == pytest.approx([20.01, 30.02, 20.01], abs=0.01)


@pytest.mark.parametrize(
    ("header", "cell", "bore"),
    [
        ("Cement lining (mm)", "4", 100),
        ("Lining thickness (in)", "1/8", 101.65),
        ("Internal epoxy coating (µm)", "500", 107),
        ("Lining", "cement 4 mm", 100),
        ("Cement mortar (mm),Epoxy lining (micron)", "4,500", 99),
        ("Lining (mm)", "none", 108),
        ("External coating (mm)", "4", 108),
        ("External cement mortar (mm)", "4", 108),
        ("Insulation thickness (mm)", "40", 108),
        ("Lining (mm),Inside diameter (mm)", "4,100", 100),
        ("Lining (mm),ID before lining (mm)", "4,108", 100),
        ("Lining (EUR/m),Roughness after lining", "4,120", 108),
    ],
)
def test_a_lining_is_taken_off_the_bore_once(tmp_path, header, cell, bore):
    problem = load(tmp_path, catalog=f"OD (mm),Wall (mm),Price per m,{header}\n118,5,30,{cell}\n")
    assert 1000 * problem.pipes.groups[0].sizes[0].diameter == pytest.approx(bore)


def test_a_wall_that_includes_the_lining(tmp_path):
    catalog = "OD (mm),Wall incl. lining (mm),Lining (mm),Price per m\n118,9,4,30\n"
    assert bores(load(tmp_path, catalog=catalog)) == [100]


def test_a_lining_without_a_thickness_is_noted_and_the_spec_can_give_it(tmp_path):
    catalog = "Name,OD (mm),Wall (mm),Price per m\nDI cement lined,118,5,30\n"
    assert warned(load(tmp_path, catalog=catalog), "lining_mm = 4")
    problem = load(tmp_path, catalog=catalog, spec="[catalog_columns]\nlining_mm = 4")
    assert bores(problem) == [100] and not problem.warnings


def darcy(flow_unit):
    return LOOP.replace("Units  LPS", f"Units {flow_unit}\n Headloss D-W")


@pytest.mark.parametrize(
    ("unit", "cell"),
    [
        ("(ft)", "0.001"),
        ("in ft", "0.001"),
        ("(in)", "0.012"),
        ("(m)", "0.0003048"),
        ("in mm", "0.3048"),
        ("(µm)", "304.8"),
        ("microns", "304.8"),
        ("(millifeet)", "1"),
        ("(milli-feet)", "1"),
        ("mft", "1"),
        ("(10^-3 ft)", "1"),
        ("(10⁻³ ft)", "1"),
        ("(ft x 1e-3)", "1"),
        ("(0.001 ft)", "1"),
        ("(1/1000 ft)", "1"),
        ("(mils)", "12"),
        ("", "0.3048 mm"),
    ],
)
@pytest.mark.parametrize(("flow_unit", "expected"), [("LPS", 0.3048), ("GPM", 1)])
def test_any_unit_of_roughness_is_converted(tmp_path, unit, cell, flow_unit, expected):
    catalog = (
        f"Bore (mm),Price per m,Roughness {unit},Cleaning cost per m,Clean roughness {unit}\n"
        f"100,5,{cell},2,{cell}\n"
    )
    size = load(tmp_path, darcy(flow_unit), catalog=catalog).pipes.groups[0].sizes[0]
    assert (size.roughness, size.clean_roughness) == (expected, expected)


@pytest.mark.parametrize(
    ("catalog", "spec"),
    [
        ("Bore (in),Price per ft,ks (ft)\n4,5,0.00085\n", ""),
        ("Bore (in),Price per ft,Roughness in service\n4,5,0.85\n", ""),
        ("Bore,Price,Roughness\nin,$/ft,10^-3 ft\n4,5,0.85\n", ""),
        ("Bore (in),Price per ft,Rugosidad (ft)\n4,5,0.00085\n", 'roughness = "Rugosidad"'),
        ("Bore (in),Price per ft\n4,5\n", "roughness_ft = 0.00085"),
    ],
)
def test_other_ways_to_give_a_roughness(tmp_path, catalog, spec):
    problem = load(tmp_path, darcy("GPM"), f"[catalog_columns]\n{spec}", catalog)
    assert problem.pipes.groups[0].sizes[0].roughness == 0.85


@pytest.mark.parametrize(
    ("network", "header", "cell", "message"),
    [
        (LOOP, "Roughness (µm)", 130, "another head loss formula.*Hazen-Williams C"),
        (darcy("LPS"), "Manning n", 0.012, "another head loss formula.*Darcy-Weisbach"),
        (darcy("GPM"), "Roughness (ft x 1000)", 0.85, "roughness_mft = "),
    ],
    ids=range(3),
)
def test_a_roughness_that_does_not_fit_is_refused(tmp_path, network, header, cell, message):
    with pytest.raises(InpDesignError, match=message):
        load(tmp_path, network, catalog=f"Bore (mm),Price per m,{header}\n100,5,{cell}\n")
