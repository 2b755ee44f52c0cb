"""A workbook is another spelling of a spec."""

import datetime
import os
import random
import shutil
import subprocess

import openpyxl
import pytest
from helpers import EXAMPLES, LOOP, ROOT, cli, load, solve, workbook

import inpdesign
from inpdesign import InpDesignError
from inpdesign.files import Files
from inpdesign.spec import grids
from inpdesign.spec.source import read_spec
from inpdesign.spec.workbook.layout import sheets
from inpdesign.spec.workbook.writing import workbook_of
from inpdesign.study.starter import write_as_workbook, write_starter

SPECS = sorted(EXAMPLES.rglob("*.toml"))


def saved_by_libreoffice(paths, folder):
    """Replace each workbook by the file that LibreOffice saves for it."""
    if not (program := shutil.which("soffice")):
        assert not os.environ.get("INPDESIGN_REQUIRE_LIBREOFFICE"), "LibreOffice is not installed"
        pytest.skip("LibreOffice is not installed")
    folder.mkdir()
    copies = [shutil.copy(path, folder / f"{number}.xlsx") for number, path in enumerate(paths)]
    profile = f"-env:UserInstallation={(folder / 'profile').as_uri()}"
    command = [program, profile, "--headless", "--convert-to", "xlsx", "--outdir", folder / "saved"]
    subprocess.run([*command, *copies], check=True, capture_output=True)
    for number, path in enumerate(paths):
        shutil.copy(folder / "saved" / f"{number}.xlsx", path)


class Editor:
    """Changes the cells of a workbook by their keys, as a user would."""

    def __init__(self, path):
        self.path, self.book = path, openpyxl.load_workbook(path)

    def cell(self, sheet, key, row=None):
        page = self.book[sheet]
        named = next(cell for cells in page.iter_rows() for cell in cells if cell.value == key)
        return page.cell(named.row + row, named.column) if row else page.cell(named.row, 2)

    def set(self, sheet, row=None, **values):
        for key, value in values.items():
            self.cell(sheet, key.replace("__", "."), row).value = value
        return self

    def load(self):
        self.book.save(self.path)
        return inpdesign.load(self.path)


@pytest.fixture
def starter(tmp_path):
    (tmp_path / "network.inp").write_text(LOOP)
    write_starter(tmp_path / "network.inp", tmp_path, as_workbook=True)
    return Editor(tmp_path / "design.xlsx")


def designed(problem):
    return [problem.network.link_ids[link] for link in problem.pipes.links]


def test_init_gives_the_same_problem_in_both_spellings(tmp_path):
    results = []
    for name, flags in ("design.toml", []), ("design.xlsx", ["--workbook"]):
        folder = tmp_path / name.replace(".", " ")
        assert cli("init", ROOT / "inp" / "hillside.inp", "--out", folder, *flags).returncode == 0
        problem = inpdesign.load(folder / name, min_pressure="25 m")
        results.append(solve(problem, max_evaluations=40))
    toml, workbook = results
    assert toml.cost == workbook.cost > 0
    assert toml.pipes.equals(workbook.pipes[toml.pipes.columns])
    assert len(toml.warnings) == len(workbook.warnings)


@pytest.mark.filterwarnings("error::UserWarning")  # Python would print it among our messages
def test_every_example_row_of_the_starter_works(tmp_path):
    write_starter(ROOT / "inp" / "hillside.inp", tmp_path, as_workbook=True)
    editor = Editor(tmp_path / "design.xlsx").set("Nodes", 3, fire_flow_lps=10)
    for sheet in sheets():
        for cell in editor.book[sheet.name]["A"]:
            cell.value = "yes" if cell.value == "no" else cell.value
    spec = editor.load().origin.spec
    assert list(map(len, [spec.cases, spec.stages, spec.pumps, spec.tanks])) == [4, 2, 2, 2]


def test_the_sheets_have_the_models_figures_and_lists_to_choose_from(starter):
    network = inpdesign.load(starter.path).network
    pipes = list(starter.book["Pipes"].values)
    assert [row[0] for row in pipes[1:]] == network.link_ids
    assert [row[6] for row in pipes[1:]] == pytest.approx(1000 * network.diameter)
    lists = starter.book["Criteria"].data_validations.dataValidation
    address = starter.cell("Criteria", "unreachable").coordinate
    assert [each.formula1 for each in lists if address in each.sqref] == ['"fail,hold"']
    assert all(key.help for sheet in sheets() for key in sheet.keys)


@pytest.mark.slow
def test_every_example_gives_its_design_after_libreoffice_has_saved_it(tmp_path):
    books = [tmp_path / str(number) / "design.xlsx" for number in range(len(SPECS))]
    for spec, book in zip(SPECS, books, strict=True):
        write_as_workbook(spec, book.parent)
    saved_by_libreoffice(books, tmp_path / "office")
    for spec, book in zip(SPECS, books, strict=True):
        one, other = (solve(inpdesign.load(p), "sta", max_evaluations=8) for p in (spec, book))
        assert one.total_cost == other.total_cost and one.pipes.equals(other.pipes), spec


@pytest.mark.slow
def test_formulas_filters_and_extra_columns_survive_libreoffice(starter, tmp_path):
    book = starter.book
    book.create_sheet("Sums")["A1"] = 12
    starter.cell("Criteria", "min_pressure").number_format = "General"
    starter.set("Criteria", min_pressure='=2*Sums!A1&" m"', max_pressure='=IF(Sums!A1>99,"9 m","")')
    starter.set("Costs", per_site="=Sums!A1*100").set("Pipes", 2, may_change="no")
    book["Pipes"].row_dimensions[3].hidden = True  # as a filter hides it
    book["Pipe groups"].insert_cols(2)
    book["Pipe groups"]["B3"], book["Pipe groups"]["B4"] = "checked by", "AB"
    with pytest.raises(InpDesignError, match=r"the formula =2\*Sums!A1&.* in cell B4 has no"):
        starter.load()
    saved_by_libreoffice([starter.path], tmp_path / "office")
    problem = inpdesign.load(starter.path)
    limits = problem.origin.spec.limits
    assert (limits.min_pressure, limits.max_pressure) == ("24 m", None)
    assert (problem.origin.spec.costs.per_site, designed(problem)) == (1200, ["P1", "P3", "P4"])
    assert "are not used: checked by" in str(problem.warnings)


def test_cells_are_read_as_excel_stores_what_is_typed(starter):
    starter.set("Criteria", taper=True, tank_reserve=0.25, nodes="All").set("General", engine=2.3)
    starter.set("Load cases", 1, use="Yes", fire__nodes="B;C", time=datetime.time(18))
    starter.set("Load cases", 3, use=True, duration=datetime.timedelta(hours=30))
    starter.cell("Load cases", "time", 1).number_format = "h:mm AM/PM"
    starter.cell("Load cases", "duration", 3).number_format = "[h]:mm"
    starter.book["Load cases"].sheet_state = "hidden"
    spec = starter.load().origin.spec
    assert (spec.limits.taper, spec.limits.tank_reserve, spec.limits.nodes) == (True, 0.25, "all")
    fire, growth = spec.cases
    assert (fire.fire.nodes, fire.time, growth.duration) == (["B", "C"], "6:00 PM", "30:00:00")
    assert spec.engine == "2.3"


@pytest.mark.parametrize(
    ("sheet", "row", "values", "message"),
    [
        ("Criteria", None, {"min_pressure": "20 mph"}, r"'Criteria', cell B4 \(min_pressure\): "),
        ("Criteria", None, {"max_pressure": "#REF!"}, r"cell B5 .*: its formula gives #REF!"),
        ("Costs", None, {"per_site": "1,500"}, r"cell B4 \(per_site\): '1,500' is not a number"),
        ("General", None, {"catalog": "Price"}, "no sheet 'Price'. Did you mean 'Prices'"),
        ("Pipe groups", 1, {"ids": "P1, P9"}, r"cell C4 \(ids\): there is no pipe 'P9'"),
        ("Pipe groups", 1, {"actions": "keep, sise"}, r"\(actions\): 'sise' is unknown"),
        ("Pipe groups", 1, {"where": "may_change yes"}, r"\(where\): 'may_change yes' cannot be"),
        ("Pipe groups", 1, {"use": "maybe"}, r"cell A4 \(use\): 'maybe' is unknown"),
        ("Load cases", 3, {"use": "yes", "extra_demand": "A = 1, B = 2"}, "cell C6 .*semicolons"),
        ("Load cases", 3, {"use": "yes", "fire__nodes": "B"}, r"D6 \(fire.flow\): 'flow' is miss"),
        ("Pipes", 2, {"cost_factor": "high"}, "design.xlsx#Pipes, row 3, column 'cost_factor'"),
    ],
)
def test_an_error_names_the_sheet_and_the_cell(starter, sheet, row, values, message):
    with pytest.raises(InpDesignError, match=message):
        starter.set(sheet, row, **values).load()


@pytest.mark.parametrize("text", ["today_roughness => 100", "may_change == yes"])
def test_a_mistyped_sign_is_refused(starter, text):
    with pytest.raises(InpDesignError, match="is not a sign"):
        starter.set("Pipe groups", 1, where=text).load()


@pytest.mark.parametrize(
    ("sheet", "values", "warning"),
    [
        ("Pipes", {"may_change": "yse"}, "row 3, column 'may_change': 'yse' is neither yes nor no"),
        ("Pipes", {"today_diameter_mm": 300}, "differs from the model for P2"),
        ("Nodes", {"fire_flow_lps": 20}, "has 1 flow, but no load case uses it"),
    ],
)
def test_a_cell_that_would_have_no_effect_gets_a_warning(starter, sheet, values, warning):
    before = starter.load().warnings
    (new,) = set(starter.set(sheet, 2, **values).load().warnings) - set(before)
    assert warning in new


def test_advice_names_sheets_and_cells(starter):
    result = inpdesign.check(starter.set("Criteria", min_pressure="55 m").load())
    assert "Sheet Pumps" in repr(result) and "catalog: Pump prices" in repr(result)


def test_nothing_that_looks_like_a_setting_is_passed_over_in_silence(starter):
    starter.book["Load cases"].title = "Lastfälle"
    starter.path.with_name("~$design.xlsx").write_bytes(b"a user")
    warnings = str(starter.load().warnings)
    assert "'Lastfälle' is not read. To use it, give it the name 'Load cases'" in warnings
    assert "seems to be open" in warnings
    starter.book["Criteria"]["A5"] = "max presure"
    with pytest.raises(InpDesignError, match="cell A5: 'max presure' is unknown"):
        starter.load()


def test_a_batch_finds_workbooks_and_leaves_out_lock_files_and_price_lists(starter, tmp_path):
    starter.path.with_name("~$design.xlsx").write_bytes(b"a user")
    openpyxl.Workbook().save(tmp_path / "prices.xlsx")
    runs = inpdesign.run_batch([tmp_path], tmp_path / "out", max_evaluations=5, workers=1)
    assert runs["feasible"].tolist() == [True]
    with pytest.raises(InpDesignError, match="this is no spec"):
        inpdesign.load(tmp_path / "prices.xlsx")


def test_a_spec_in_toml_can_name_one_sheet(starter, tmp_path):
    problem = load(tmp_path, LOOP, '[[pipes]]\ncatalog = "design.xlsx#prices"')
    assert len(problem.pipes.groups[0].sizes) == starter.book["Prices"].max_row - 1


@pytest.mark.parametrize("seed", range(5))
def test_any_names_come_back_as_they_were_written(tmp_path, seed):
    rng = random.Random(seed)

    def names(count):
        return ["".join(rng.choices('a7É,;=<"* .', k=rng.randint(1, 5))) for _ in range(count)]

    where = {name: {"none_of": names(2), "below": 3.5} for name in names(2)}
    values = {
        "network": "a.inp",
        "pipes": [{"ids": names(20), "where": where, "diameters": ["1,5 m", '6"', "80"]}],
        "cases": [
            {"extra_demand": dict.fromkeys(names(9), "2,5 L/s"), "closed": names(3)},
            {"fire": {"flow": {"column": names(1)[0]}, "nodes": [f"J-{n}" for n in range(9000)]}},
        ],
    }
    (path := tmp_path / "design.xlsx").write_bytes(workbook_of(values, {}, {}))
    assert read_spec(path, Files(), {}).spec == read_spec(values, Files(), {}).spec


def test_a_long_sheet_is_refused_from_its_top_and_otherwise_read_whole(tmp_path, monkeypatch):
    monkeypatch.setattr(grids, "_TOP_ROWS", 5)
    read, value_of = [], grids._value
    monkeypatch.setattr(grids, "_value", lambda cell: read.append(cell.row) or value_of(cell))
    rows = [[100 + 10 * row, 50 + row] for row in range(40)]
    (wrong := tmp_path / "streets.xlsx").write_bytes(workbook([["street", "laid"], *rows]))
    (right := tmp_path / "prices.xlsx").write_bytes(
        workbook([["diameter_mm", "cost_per_m"], *rows])
    )
    (model := tmp_path / "network.inp").write_text(LOOP)
    with pytest.raises(InpDesignError, match="no column gives the bore"):
        inpdesign.load(model, catalog=wrong, min_pressure="20 m")
    with pytest.raises(InpDesignError, match="no sheet 'General'"):
        inpdesign.load(wrong)
    assert max(read) == 5
    problem = inpdesign.load(model, catalog=right, min_pressure="20 m")
    assert len(problem.pipes.groups[0].sizes) == 40
