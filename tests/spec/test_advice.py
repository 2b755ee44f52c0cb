"""A refusal asks for all that is missing, and its advice works as it stands."""

import pytest
from helpers import load

from inpdesign import InpDesignError


@pytest.mark.parametrize(
    ("catalog", "bore", "price"),
    [
        ("Diameter,Cost\n100,5\n", 100, 5),
        ("Diameter,Cost\n4,5\n", 101.6, 5),
        ("DN,Price\n100,5\n", 100, 5),
        ("OD,Wall,Lining,Price\n118,5,4,30\n", 100, 30),
        ("OD (mm),Wall (mm),Cement (mm),Epoxy,Price per m\n118,5,3,1,30\n", 100, 30),
        ("Diameter,SDR,Price\n110,11,5\n", 90, 5),
        ("Size,Wall,Price\n118,5,30\n", 108, 30),
        ("Bore,Supply cost,Labour cost,Excavation cost\n100,5,7,11\n", 100, 23),
        ("Bore (mm),Supply cost,Laying per m\n100,5,7\n", 100, 12),
        ("Bore,Price,Cleaning cost,Clean roughness\n100,5,2,120\n", 100, 5),
        ("Bore (mm),List price per m,Net price per m,Laying per m\n100,5,4,7\n", 100, 12),
        ("Bore (mm),Price per m,C value,Roughness (mm)\n100,5,130,0.1\n", 100, 5),
        ("Name,Size (in),Price per m\nDR 11,11,5\n", 228.6, 5),
        ("Diameter,Cost\n100,5\n\nTANKS\nVolume,Cost\n500,9000\n", 100, 5),
    ],
)
def test_the_lines_of_one_refusal_are_enough(tmp_path, catalog, bore, price):
    with pytest.raises(InpDesignError) as refusal:
        load(tmp_path, catalog=catalog)
    lines = str(refusal.value).partition("\n")[2]
    (size,) = load(tmp_path, catalog=catalog, spec=lines).pipes.groups[0].sizes
    assert (1000 * size.diameter, size.price) == pytest.approx((bore, price))


def test_the_lines_join_a_section_that_the_spec_has(tmp_path):
    catalog, spec = "Diameter,Cost\n100,5\n", "[catalog_columns]\npn = 10\n"
    with pytest.raises(InpDesignError, match=r"'Diameter' needs.*'Cost' needs") as refusal:
        load(tmp_path, catalog=catalog, spec=spec)
    spec += str(refusal.value).partition("\n")[2]
    assert load(tmp_path, catalog=catalog, spec=spec).pipes.groups[0].sizes[0].diameter == 0.1


@pytest.mark.parametrize(
    ("headers", "message"),
    [
        ("Place,Maximum pressure (m)", 'Call the column of their IDs "node"'),
        ("Place,Maximum pressure", '"node".*max_pressure_m'),
        ("Node,Max (psi)", r"'Max \(psi\)' holds pressures, call it max_pressure_psi"),
        ("Node,Pressure limit (bar)", "min_pressure_bar, and one of maximum.*max_pressure_bar"),
        ("Node,min_pressure_m,max_presure_ft", "Did you mean 'max_pressure_ft'"),
    ],
)
def test_advice_for_a_limit_table_keeps_maxima_as_maxima(tmp_path, headers, message):
    (tmp_path / "limits.csv").write_text(f"{headers}\nA,49\n")
    with pytest.raises(InpDesignError, match=message) as refusal:
        load(tmp_path, limits='table = "limits.csv"')
    assert "min_pressure_m" not in str(refusal.value)
