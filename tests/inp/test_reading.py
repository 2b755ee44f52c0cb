"""Networks as people really save them."""

import locale
import random

import pytest
from epanet22 import in_epanet22
from helpers import ACCENTED, LOOP, add, group, load, solve, write_spec

import inpdesign
from inpdesign import InpDesignError, files
from inpdesign.inp import validation

CLEAN_COST = 800 * 110 + 600 * 75 + 700 * 75 + 400 * 50
ORDINARY = {
    "bom": b"\xef\xbb\xbf" + LOOP[LOOP.index("[JUN") :].encode(),
    "utf-16": ACCENTED.encode("utf-16"),
    "utf-16 unmarked": LOOP.encode("utf-16-be"),
    "cp1252": ACCENTED.encode("cp1252"),
    "utf-8": ACCENTED.encode(),
    "crlf": LOOP.replace("\n", "\r\n").encode(),
    "cr": LOOP.replace("\n", "\r").encode(),
    "nul padding": LOOP.replace("[END]\n", "").encode() + b"\0" * 300,
    "ctrl-z": LOOP.encode() + b"\x1a",
    "lower case": LOOP.replace("PIPES", "pipes").replace("Units  LPS", "UNITS lps").encode(),
    "repeated sections": LOOP.replace(" P3  A", "[OPTIONS]\n[Pipes]\n P3  A").encode(),
    "tabs": LOOP.replace("  ", "\t").encode(),
    "no last columns": LOOP.replace("  0  Open", "").encode(),
    "old tank line": LOOP.replace("RESERVOIRS", "TANKS").replace("LPS", "SI").encode(),
    "no end": LOOP.replace("\n[END]\n", "").encode(),
    "stale tag": add(LOOP, "[TAGS]\nNODE gone old").encode(),
    "psi in an SI file": LOOP.replace("LPS", "LPS\n Pressure PSI").encode(),
}


@pytest.mark.parametrize("name", ORDINARY)
def test_an_ordinary_file_gives_the_clean_result_and_opens_in_epanet_22(tmp_path, name):
    result = solve(load(tmp_path, ORDINARY[name]))
    assert result.cost == CLEAN_COST
    assert min(in_epanet22(result, tmp_path / "out").pressure["C"]) == pytest.approx(
        result.nodes["min_pressure_m"][2], abs=1e-3
    )
    assert (tmp_path / "network.inp").read_bytes() == ORDINARY[name]


@pytest.mark.parametrize(
    ("network", "line", "phrase"),
    [
        (add(LOOP, "[LEAKAGE]"), 25, "2.2 cannot open"),
        (LOOP.replace("LPS", "LPS\n Backflow Allowed Yes"), 18, "2.2 cannot open"),
        (LOOP.replace("LPS", "LPS\n Pressure bar"), 18, "2.2 cannot open"),
        (LOOP.replace("LPS", "LPS\n Hydraulics Use old.hyd"), 18, "HYDRAULICS USE"),
        (LOOP.replace("LPS", "LPS\n Specific Gravity 1.2"), 18, "specific gravity"),
        (LOOP.replace(" R  0 ", " gone 1 1\n R  0 "), 19, "do not exist"),
        (LOOP.replace(";main", ";" + "long " * 300), 12, "1,022 bytes"),
        (LOOP.replace(" P2 ", ' "Main St" '), 13, "quoted IDs"),
        ("exported on Monday\n" + LOOP, 1, "before the first section"),
        (add(LOOP, "[ROUGHNESS]\nP1 80"), 26, "GUI applies"),
    ],
    ids=lambda value: value if len(str(value)) < 30 else "",
)
def test_what_troubles_epanet_22_is_read_and_named_by_line(tmp_path, network, line, phrase):
    result = solve(load(tmp_path, network))
    assert result.cost == CLEAN_COST
    assert any(f"line {line}:" in warning and phrase in warning for warning in result.warnings)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "600  150",
            "600,5  150",
            "line 13: '600,5' is not a number. EPANET needs a decimal point",
        ),
        ("600  150", "1\u00a0600  150", "line 13: .*no-break"),
        ("600  150", "600  nan", "line 13: 'nan'"),
        ("100  0  Open  ;main", "100  inf", "line 12: 'inf'"),
        (
            "600  150  100  0  Open",
            "600",
            "line 13: .*needs ID, node 1, node 2, length, diameter, roughness",
        ),
        ("600  150", "600  -150", "line 13: pipe P2 has a diameter of -150"),
        ("P2  A  B", "P2  A  Nöde", "line 13: EPANET error 203: undefined node Nöde"),
        (" P2 ", " P1 ", "line 13: EPANET error 215: duplicate"),
        (" C   15", " D 1 0\n C   15", "line 8: EPANET error 23.*unconnected"),
        ("[PIPES]", "[PIPE]", r"line 11: .*Did you mean '\[PIPES\]'"),
        ("Units  LPS", "Units  litres", "line 17: EPANET error 213"),
        (" P2 ", f" {'é' * 16} ", "line 13: .*31 bytes"),
        ("[RESERVOIRS]\n R   60", "[TANKS]\n R 60 9 0 5 10 0", "line 10: EPANET error 225"),
        (LOOP, "", "no .JUNCTIONS."),
        (LOOP, "\x06\x09<EPANET2>\x03\x00", "File > Export > Network"),
    ],
    ids=lambda value: value[:20].encode("unicode_escape").decode(),
)
def test_a_bad_file_is_refused_at_the_users_own_line(tmp_path, old, new, message):
    with pytest.raises(InpDesignError, match=message):
        load(tmp_path, LOOP.replace(old, new))


def test_all_of_a_long_pattern_line_counts_here_and_in_epanet_22(tmp_path):
    network = add(LOOP, f"[PATTERNS]\n 1 {'0.5 ' * 59} 1\n[TIMES]\n Duration 59:00")
    result = solve(load(tmp_path, network))
    assert result.cost == CLEAN_COST and "line 26" in result.warnings[0]
    assert in_epanet22(result, tmp_path / "out").demand["C"][-1] == pytest.approx(25)


def test_a_named_code_page_lets_the_spec_use_its_ids(tmp_path):
    network = LOOP.replace("P3", "Труба").encode("cp1251")
    result = solve(
        load(tmp_path, network, group("duplicate", ids=["Труба"]), top='encoding = "cp1251"')
    )
    assert "Труба_dup".encode("cp1251") in result.save(tmp_path / "out")[0].read_bytes()


@pytest.mark.parametrize("seed", range(4))
def test_si_and_us_units_give_the_same_design(tmp_path, seed):
    rng = random.Random(seed)
    nodes = [(name, rng.uniform(0, 15), rng.uniform(5, 20)) for name in "ABCD"]
    pipes = [(a, b, rng.uniform(200, 900)) for a, b in ("RA", "AB", "BC", "CD", "DA")]
    results = []
    for unit, metre, litre, size in (
        ("LPS", 1, 1, 200),
        ("GPM", 1 / 0.3048, 15.850323, 200 / 25.4),
    ):
        text = "[JUNCTIONS]\n" + "".join(f"{n} {z * metre} {q * litre}\n" for n, z, q in nodes)
        text += f"[RESERVOIRS]\nR {55 * metre}\n[OPTIONS]\nUnits {unit}\n[PIPES]\n"
        text += "".join(f"{a}{b} {a} {b} {length * metre} {size} 100\n" for a, b, length in pipes)
        results.append(solve(load(tmp_path / unit, text), "llso", seed=seed, max_evaluations=2000))
    si, us = results
    assert si.cost == pytest.approx(us.cost, abs=0.011)
    assert si.pipes["diameter_mm"].tolist() == pytest.approx(
        (us.pipes["diameter_in"] * 25.4).tolist(), abs=0.01
    )


def test_a_folder_with_any_name_that_cannot_be_written_to(tmp_path):
    folder = tmp_path / "Réseau 水道"
    spec = write_spec(folder)
    folder.chmod(0o555)
    try:
        assert solve(inpdesign.load(spec)).cost == CLEAN_COST
        assert len(list(folder.iterdir())) == 3
    finally:
        folder.chmod(0o755)


def test_a_comma_locale(tmp_path):
    before = locale.setlocale(locale.LC_NUMERIC)
    try:
        locale.setlocale(locale.LC_NUMERIC, "de_DE.UTF-8")
    except locale.Error:
        pytest.skip("no German locale is installed")
    try:
        assert solve(load(tmp_path, LOOP.replace(" 60\n", " 60.01\n"))).cost == CLEAN_COST
        assert locale.localeconv()["decimal_point"] == ","
    finally:
        locale.setlocale(locale.LC_NUMERIC, before)


@pytest.mark.parametrize(("module", "limit"), [(files, "MAX_BYTES"), (validation, "MAX_LINKS")])
def test_size_limits(tmp_path, monkeypatch, module, limit):
    monkeypatch.setattr(module, limit, 3)
    with pytest.raises(InpDesignError, match="the limit of"):
        load(tmp_path)
