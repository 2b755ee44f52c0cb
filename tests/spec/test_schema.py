"""Specs as people really write them."""

import contextlib
import random

import pytest
from helpers import CATALOG, EXAMPLES, LOOP, group, load, workbook, write_spec

import inpdesign
from inpdesign import InpDesignError


def mutated(data, rng):
    junk = [
        b"",
        b"\0",
        b"\xff",
        b'"',
        b";",
        b",",
        b"\n",
        b" ",
        b"[",
        b"]",
        b"-",
        b"0",
        b"1e999",
        b"nan",
        b"*",
        b"=",
        b"\xc3\xa9",
        b"9" * 400,
    ]
    data = bytearray(data)
    for _ in range(rng.randint(1, 3)):
        at, other = rng.randrange(len(data)), rng.randrange(len(data))
        data[at : at + rng.choice([0, 1, 1, 3, 12])] = rng.choice([*junk, data[other : other + 9]])
    return bytes(data)


@pytest.mark.parametrize(
    ("text", "metres"),
    [
        ('"30m"', 30),
        ('"2.5 bar"', 25.5),
        ('"2,5 Bar"', 25.5),
        ('"40 PSI"', 28.14),
        ('"100 feet"', 30.48),
        ('"300 kPa"', 30.6),
        ("30", 30),
    ],
)
def test_pressure_in_its_usual_spellings(tmp_path, text, metres):
    problem = load(tmp_path, limits=f"min_pressure = {text}")
    assert problem.criteria.service_pressure == pytest.approx(metres, abs=0.01)
    assert any("read as 30 m" in warning for warning in problem.warnings) == (text == "30")


@pytest.mark.parametrize(
    "text", ["10 l/s", "10LPS", "36 m³/h", "158.5 GPM", "0.864 MLD", "10 litres per second"]
)
def test_flow_in_its_usual_spellings(tmp_path, text):
    problem = load(tmp_path, spec=f'[[cases]]\nextra_demand = {{ B = "{text}" }}')
    assert problem.cases[1].demands[1] == pytest.approx(0.01, rel=1e-3)


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ('max_presure = "9 m"', r"line 6 \(limits.max_presure\).*Did you mean 'max_pressure'"),
        ('max_velocity = "2 m"', r"line 6 .*not a unit of velocity"),
        ('max_pressure = "20 m"', "above its maximum"),
        ("max_pressure = 80 m", "line 6: not valid TOML.*quotes"),
        ('table = "C:\\models\\limits.csv"', "Windows path"),
        ('table = "limits.csv"', "limits.csv: no such file"),
        ('[[cases]]\nfire = { flow = "9 L/s", nodes = [] }', r"fire.nodes\): this is empty"),
        ('currency = "EUR"', "belongs at the top"),
        ('[pipes]\nids = ["P1"]', "two brackets"),
        (group("size") + group("size", ids=["P1"]), r"pipes\[2\].*first match wins"),
        (
            group("size", ids=["P11"]),
            r"line 7 \(pipes\[1\].ids\): there is no pipe 'P11'. Did you mean 'P1'",
        ),
        (group("size", ids=["X*"]), "'X.' matches no pipe"),
        (group("sise"), "Did you mean 'size'"),
        (group("keep"), "every pipe is kept"),
        (group("size", more='min_diameter = "1 m"'), "no size for this group"),
        ('[[pipes]]\ndiameters = ["125 mm"]', "The network has: 100 mm, 150 mm, 200 mm"),
        ('[[cases]]\nextra_demand = { R = "1 L/s" }', "no junction 'R'"),
        ('[[cases]]\nextra_demand = { B = "1,000 gpm" }', "decimals or thousands"),
        ('[[cases]]\ntime = "noon"', "not a time"),
        ('[[cases]]\nname = "a"\n[[cases]]\nname = "a"', "'a' is taken"),
        ("[[cases]]\ndemand_multiplier = -1", "greater than or equal to 0"),
    ],
    ids=range(21),
)
def test_bad_specs_are_refused_with_line_key_and_cure(tmp_path, spec, message):
    with pytest.raises(InpDesignError, match=message):
        load(tmp_path, spec=spec)


def test_a_guessed_code_page_is_noted_and_a_stray_byte_is_placed(tmp_path):
    catalog = "name,diameter_mm,cost_per_m\nТруба,100,5\n"
    assert "read as cp1252" in load(tmp_path, catalog=catalog.encode("cp1251")).warnings[0]
    with pytest.raises(InpDesignError, match="line 3: not valid utf-8"):
        load(tmp_path, catalog=catalog.encode() + b"\xff,150,6")


def test_an_accented_id_matches_however_it_is_composed(tmp_path):
    (tmp_path / "limits.csv").write_text("node,min_pressure_m\nE\u0301,9", encoding="utf-8")
    spec = '[[cases]]\nextra_demand = { "E\u0301" = "1 L/s" }'
    cases = load(
        tmp_path, LOOP.replace(" B ", " \u00c9 "), spec, limits='table = "limits.csv"'
    ).cases
    assert cases[1].min_pressure()[1] == 9 and list(cases[1].demands) == [1]


def test_a_spec_saved_on_windows(tmp_path):
    write_spec(tmp_path / "data")
    text = "network = 'data\\network.inp'\r\ncatalog = 'data\\catalog.csv'\r\n[limits]\r\nmin_pressure = '25 m'\r\n"
    (tmp_path / "design.toml").write_text(text, encoding="utf-16", newline="")
    assert len(inpdesign.load(tmp_path / "design.toml").decisions) == 4


def test_the_limit_on_cases(tmp_path, monkeypatch):
    monkeypatch.setattr("inpdesign.cases.reading.MAX_CASES", 3)
    with pytest.raises(InpDesignError, match="limit of 3 load cases"):
        load(tmp_path, spec='[[cases]]\nfire = { flow = "1 L/s", nodes = ["*"] }')


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["network.inp", "catalog.csv", "limits.xlsx", "design.toml"])
def test_mangled_files_end_in_a_problem_or_in_our_own_error(tmp_path, name):
    spec = (
        (EXAMPLES / "hillside" / "design.toml").read_text().replace("../../inp/hillside", "network")
    )
    originals = {
        "network.inp": (EXAMPLES.parent / "inp" / "hillside.inp").read_bytes(),
        "catalog.csv": CATALOG.encode(),
        "limits.xlsx": workbook([["node", "min_pressure_m"], ["mill", 20]]),
        "design.toml": spec.replace("[limits]", '[limits]\ntable = "limits.xlsx"').encode(),
    }
    for own, data in originals.items():
        (tmp_path / own).write_bytes(data)
    rng, loaded = random.Random(name), 0
    for _ in range(250):
        (tmp_path / name).write_bytes(mutated(originals[name], rng))
        with contextlib.suppress(InpDesignError):
            loaded += bool(inpdesign.load(tmp_path / "design.toml"))
    assert 0 < loaded < 250
