"""Plans in stages, as a user makes, checks and reads them."""

import json
import signal

import pandas as pd
import pytest
from helpers import ENLARGE, EXAMPLES, KEEP, LINE, LOOP, cli, fire, group, load, solve, write_spec

import inpdesign
from inpdesign import InpDesignError


def stage(year, growth=1, more=""):
    return f"[[stages]]\nyear = {year}\ndemand_multiplier = {growth}\n{more}\n"


# B has 32.5 m today. To keep 30 m, P2 must be 200 mm at 1.3 times the demand, and at twice the
# demand P1 must be 250 mm too.
GROWING = ENLARGE + stage(2030) + stage(2035, 1.3) + stage(2040, 2)
ESTATE = LINE.replace(" B 20 30", " B 20 30\n NEW 15 4").replace(
    "[OPTIONS]", " E A NEW 300 0.0001 130\n[OPTIONS]"
)
WITH_ESTATE = group("size", ids=["E"]) + ENLARGE + fire("5 L/s") + stage(2030)
WITH_ESTATE += stage(2035, more='new_nodes = ["NEW"]')


def demands(path):
    return inpdesign.load(path, catalog=path.parent.parent / "catalog.csv", min_pressure=1).network


def test_each_work_is_built_when_it_is_needed_and_every_stage_is_written(tmp_path):
    result = solve(load(tmp_path, LINE, GROWING, limits='min_pressure = "30 m"'))
    result.save(out := tmp_path / "out")
    years = pd.read_csv(out / "pipes.csv").set_index("pipe")["year"].to_dict()
    assert years == {"P1": 2040, "P2": 2035}
    assert result.stages["cost"].tolist() == [0, 55_000, 150_000]
    assert result.total_cost == pytest.approx(55_000 / 1.05**5 + 150_000 / 1.05**10, abs=0.01)
    assert (result.cost, result.projects["year"].tolist()) == (205_000, [2035, 2040])
    for name, demand, diameters in (
        ("optimized", 0.030, [0.25, 0.2]),
        ("stage-2030", 0.030, [0.2, 0.15]),
        ("stage-2035", 0.039, [0.2, 0.2]),
        ("stage-2040", 0.060, [0.25, 0.2]),
    ):
        network = demands(out / f"{name}.inp")
        assert network.base_demand == pytest.approx(demand)
        assert network.diameter == pytest.approx(diameters)
    failures = pd.read_csv(out / "failures.csv")
    assert failures[["at", "first_year_without_works"]].to_numpy().tolist() == [["B", 2035]]
    assert "Programme by year" in (out / "report.html").read_text(encoding="utf-8")


def test_check_and_start_from_read_the_years_from_the_files(tmp_path):
    problem = load(tmp_path, ESTATE, WITH_ESTATE)
    (result := solve(problem)).save(out := tmp_path / "out")
    checked = inpdesign.check(problem, out / "optimized.inp")
    assert (checked.feasible, checked.total_cost) == (True, result.total_cost)
    assert checked.warnings == result.warnings
    again = solve(problem, "sta", start_from=out / "optimized.inp", max_evaluations=1)
    assert again.total_cost == result.total_cost
    (out / "stage-2035.inp").write_bytes((out / "stage-2030.inp").read_bytes())
    with pytest.raises(InpDesignError, match=r"stage-2035\.inp: pipe E differs"):
        inpdesign.check(problem, out / "optimized.inp")
    (out / "stage-2035.inp").unlink()
    with pytest.raises(InpDesignError, match=r"stage-2035\.inp must lie beside it"):
        inpdesign.check(problem, out / "optimized.inp")
    (out / "stage-2030.inp").unlink()
    at_once = inpdesign.check(problem, out / "optimized.inp")
    assert at_once.total_cost == result.cost
    assert "all its works count as built in 2030" in str(at_once.warnings)


@pytest.mark.parametrize("params", [{}, {"enumerate": False}])
def test_new_nodes_have_no_demand_limit_or_fire_before_their_year(tmp_path, params):
    problem = load(tmp_path, ESTATE, WITH_ESTATE)
    assert [len(each.problem.cases) for each in problem.staging.stages] == [3, 4]
    result = solve(problem, params=params)
    assert result.feasible
    assert result.stages["cost"].tolist() == [0, 300 * 50]
    assert result.to_dict()["cost_split"] == {"today": 0, "growth": 15_000, "rest": 0}


def test_growth_pays_for_the_larger_size_of_a_pipe_that_today_needs(tmp_path):
    spec = group("keep", "size", ids=["P2"]) + stage(2030) + stage(2040, 1.2)
    result = solve(load(tmp_path, LINE, spec, limits='min_pressure = "40 m"'))
    assert result.stages["cost"].tolist() == [500 * 150, 0]
    assert result.to_dict()["cost_split"] == {"today": 55_000, "growth": 20_000, "rest": 0}


def test_an_early_stage_can_break_a_maximum_that_the_last_keeps(tmp_path):
    limits = 'min_pressure = "10 m"\nmax_pressure = "45 m"'
    result = solve(load(tmp_path, LINE, ENLARGE + stage(2030, 0.3) + stage(2040), limits=limits))
    assert result.stages["failures_left"].tolist() == [1, 0]
    assert result.diagnosis[0].startswith("In 2030, 1 case fails. The worst: maximum pressure")


def test_budgets_that_are_too_small_end_with_status_3(tmp_path):
    spec = ENLARGE + stage(2030, 1.3, "budget = 1000") + stage(2035, 1.3, "budget = 60000")
    path = write_spec(tmp_path, LINE, spec, limits='min_pressure = "30 m"')
    done = cli("optimize", path, "--out", out := tmp_path / "out")
    assert done.returncode == 3
    assert "The budgets leave 1 failure over the years" in done.stdout
    stages = json.loads((out / "result.json").read_text())["stages"]
    assert [(each["cost"], each["feasible"]) for each in stages] == [(0, False), (55_000, True)]
    checked = cli("check", path, out / "closest.inp")
    assert checked.returncode == 3 and "budgets" not in checked.stdout
    assert "this is one year of a plan" in cli("check", path, out / "stage-2030.inp").stderr


def test_renewal_takes_the_best_saving_first_and_lists_smaller_pipes(tmp_path):
    (tmp_path / "pipes.csv").write_text("pipe,repairs\nP1,9000\nP2,20000\n")
    spec = '[tables]\npipes = "pipes.csv"\n' + group("size", more='upkeep.column = "repairs"')
    spec += stage(2030, 0.3, "budget = 50000") + stage(2031, 0.3, "budget = 50000")
    result = solve(load(tmp_path, LINE, spec))
    assert result.pipes["year"].tolist() == [2031, 2030]
    assert result.total_cost == pytest.approx(25_000 + (50_000 + 9000) / 1.05, abs=0.01)
    result.save(tmp_path / "out")
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert f'Total of 2</td><td class="n">{1000 * 60 + 500 * 25:,}<' in page


def test_a_development_in_stages_is_held_to_the_demands_of_today(tmp_path):
    spec = ENLARGE + stage(2030) + stage(2035, more='extra_demand = { A = "20 L/s" }')
    result = solve(
        load(tmp_path, LINE, spec, limits='min_pressure = "35 m"\nexisting_failures = "hold"')
    )
    assert (result.feasible, result.stages["cost"].tolist()) == (True, [0, 55_000])


def test_a_booster_is_put_off_like_a_pipe(tmp_path):
    curve = "".join(f"B1,{flow},{head},70,20,9000\n" for flow, head in ((0, 40), (40, 30), (80, 5)))
    (tmp_path / "pumps.csv").write_text(
        f"model,flow_lps,head_m,efficiency_pct,motor_kw,cost\n{curve}"
    )
    spec = GROWING + '[[pumps]]\nin_pipes = ["P2"]\ncatalog = "pumps.csv"\n'
    problem = load(tmp_path, LINE, spec, limits='min_pressure = "25 m"')
    (result := solve(problem)).save(out := tmp_path / "out")
    assert result.feasible
    assert result.equipment[["action", "year"]].to_numpy().tolist() == [["booster", 2035]]
    assert "P2_pump" not in (out / "stage-2030.inp").read_text()
    assert inpdesign.check(problem, out / "optimized.inp").total_cost == result.total_cost
    (out / "optimized.inp").write_text(LINE)
    with pytest.raises(InpDesignError, match=r"stage-2035\.inp: pump P2_pump differs"):
        inpdesign.check(problem, out / "optimized.inp")


def test_required_pipes_move_to_a_year_with_money_even_with_no_search(tmp_path):
    spec = group("size") + stage(2030, 0.1, "budget = 80000") + stage(2035, 0.1, "budget = 0")
    for method in "auto", "sta":
        result = solve(load(tmp_path, LINE, spec), method, max_evaluations=1)
        assert (result.feasible, result.stages["cost"].tolist()) == (True, [75_000, 0])


def test_a_site_is_paid_for_in_each_stage_that_works_there(tmp_path):
    spec = "[costs]\nper_site = 1000\n" + GROWING
    result = solve(load(tmp_path, LINE, spec, limits='min_pressure = "30 m"'))
    assert (
        result.cost == result.quantities["cost"].sum() == result.projects["cost"].sum() == 207_000
    )


@pytest.mark.slow
def test_a_seed_gives_one_plan_on_any_number_of_workers_and_in_a_batch(tmp_path):
    spec = group("keep", "size", "duplicate") + fire("15 L/s") + stage(2030, 0.6) + stage(2040, 1.4)
    problem = inpdesign.load(path := write_spec(tmp_path, LOOP, spec))
    one, two = (solve(problem, workers=workers, max_evaluations=900) for workers in (1, 2))
    assert one.pipes.equals(two.pipes)
    runs = inpdesign.run_batch([path], tmp_path / "batch", max_evaluations=900, workers=1)
    assert runs["cost"].tolist() == [one.total_cost]


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        (
            KEEP + stage(2035) + stage(2030),
            r"line 15 \(stages\[2\].year\): 2030 does not come after",
        ),
        (group("size") + stage(2030, more="budget = 10"), "cost 75,000 in their cheapest sizes"),
        (group("keep", "size", more="upkeep = 5"), r"Add \[\[stages\]\]"),
        (group("size", more="upkeep = 5") + stage(2030) + stage(2050), "to at least 21"),
        (KEEP + stage(1, more='new_nodes = "B"') + stage(2, more='new_nodes = "*"'), "already new"),
    ],
)
def test_stages_that_cannot_work_are_refused(tmp_path, spec, message):
    with pytest.raises(InpDesignError, match=message):
        load(tmp_path, LINE, spec)


def test_options_for_a_single_year_are_refused(tmp_path):
    problem = load(tmp_path, LINE, GROWING + "[[stages]]\nyear = 2045")
    assert "demand_multiplier of 2040 does not carry on" in problem.warnings[0]
    for keywords in {"budget": 5}, {"split_pipes": True}:
        with pytest.raises(InpDesignError, match="stages"):
            solve(problem, **keywords)
    with pytest.raises(InpDesignError, match="a curve is for one year"):
        inpdesign.tradeoff(problem)


def test_a_search_that_is_cut_short_says_so():
    problem = inpdesign.load(EXAMPLES / "stages" / "design.toml")
    for method in "auto", "sta":
        result = solve(problem, method, max_evaluations=5)
        assert result.seconds_needed and "far from settled" in str(result.warnings)


def test_ctrl_c_writes_a_whole_plan(tmp_path):
    def press_ctrl_c(status):
        if status.cost is not None:
            signal.raise_signal(signal.SIGINT)

    problem = inpdesign.load(EXAMPLES / "stages" / "design.toml")
    result = inpdesign.optimize(problem, time_limit=300, workers=1, progress=press_ctrl_c)
    assert (result.stop_reason, result.feasible) == ("interrupted", True)
    written = result.save(tmp_path)[0]
    assert inpdesign.check(problem, written).total_cost == result.total_cost


@pytest.mark.parametrize("seed", range(4))
def test_a_plan_with_no_growth_charges_nothing_to_growth(tmp_path, seed):
    spec = group("keep", "size", "duplicate", more="upkeep = 30000") + stage(2030) + stage(2035)
    problem = load(tmp_path, LOOP, spec, limits='min_pressure = "30 m"')
    result = solve(problem, "sta", seed=seed, max_evaluations=20)
    split = result.to_dict()["cost_split"]
    assert split["growth"] == 0 and sum(split.values()) == pytest.approx(result.cost)
    assert result.cost > 0
