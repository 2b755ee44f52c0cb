"""The shortcuts and models of the chains, against plain EPANET and exhaustive search."""

import ctypes
import itertools

import numpy as np
import pytest
from by_hand import DAY, Model, Run
from helpers import LOOP, group, hazen_williams, load, solve
from towns import ENERGY, PUMPED, REFILL, holds, problem_of, written

import inpdesign
from inpdesign.assets.design import Design
from inpdesign.engine.run import Detail
from inpdesign.search.auto.equipment.combined_move import Combine
from inpdesign.search.auto.equipment.merit import Merit
from inpdesign.search.auto.equipment.moments import critical_moments
from inpdesign.search.auto.equipment.move import Adjust
from inpdesign.search.auto.equipment.pipe_moves import ChangePipes
from inpdesign.search.auto.equipment.responses import Question, Response, Responses, response_of
from inpdesign.search.auto.equipment.rough_problem import (
    Simplification,
    rough_problem,
    simplification_for,
)
from inpdesign.search.auto.equipment.saving_move import DoWithout
from inpdesign.search.auto.equipment.trials import Trials
from inpdesign.search.auto.equipment.trigger_moves import Retrigger
from inpdesign.search.auto.equipment.worst_hours import WorstHours
from inpdesign.search.auto.equipment.zone_moves import ChangeZones, Zones
from inpdesign.search.auto.linear.observer import Observer
from inpdesign.search.auto.linear.sizing import Sizing
from inpdesign.search.effort import Effort
from inpdesign.simulation.evaluator import Evaluator

FIRST_DAYS, SHORT_CASES = Simplification.FIRST_DAYS, Simplification.SHORT_CASES
WIDER_TANK = '[[tanks]]\nids = ["T"]\ncatalog = "tanks.csv"\n'
PRICES = {100: 50, 150: 75, 200: 110, 250: 150}  # those of the usual catalogue, for a metre


def trials_of(problem, seed=1, counts_failures=True):
    trials = Trials(Evaluator(problem), counts_failures)
    trials.begin((), Effort(), np.random.default_rng(seed), lambda _: None)
    return trials


def test_the_critical_moments_have_the_lowest_pressure_of_the_day(tmp_path):
    problem = problem_of(tmp_path, PUMPED, WIDER_TANK + group("keep", "size"), REFILL)
    solved = trials_of(problem).solved(problem.decisions.cheapest, exact=True)
    moments = critical_moments(solved.simulator, solved.measurements)
    heads = [solved.simulator.solve(moment).run.heads for moment in moments]
    by_hand = Run(Model(PUMPED), tmp_path / "day.inp").pressure["TOWN"]
    assert all(len(steps) == 1 for steps in heads) and len(moments) < len(by_hand) / 4
    assert min(steps[0, 1] for steps in heads) - 10 == pytest.approx(min(by_hand), abs=0.01)


def test_the_first_days_of_a_week_are_those_of_plain_epanet(tmp_path):
    week = PUMPED.replace("Duration 24:00", "Duration 168:00")
    problem = problem_of(tmp_path, week, WIDER_TANK, REFILL)
    start = problem.decisions.cheapest
    assert simplification_for(Evaluator(problem), start) == FIRST_DAYS
    run = trials_of(rough_problem(problem, FIRST_DAYS)).solved(start).measurements[0].run
    by_hand = Run(Model(PUMPED).lasting(2 * DAY), tmp_path / "days.inp")
    assert run.times[-1] == 2 * DAY
    assert run.heads[-1, -1] - 40 == pytest.approx(by_hand.pressure["T"][-1], abs=0.01)


@pytest.mark.parametrize(("litres", "simplification"), [(0.1, None), (150, SHORT_CASES)])
def test_short_cases_come_first_only_if_they_are_the_hardest(tmp_path, litres, simplification):
    fire = (
        f'[[cases]]\nname = "fire"\nextra_demand = {{ TOWN = "{litres} L/s" }}\ntime = "8:00"\n'
        'closed = ["U"]\ntank_levels = { "*" = "50%" }\n'
    )
    problem = problem_of(tmp_path, PUMPED, WIDER_TANK + group("keep", "duplicate") + fire, REFILL)
    assert simplification_for(Evaluator(problem), problem.decisions.cheapest) == simplification


@pytest.mark.parametrize("seed", range(5))
def test_the_model_of_responses_finds_one_of_the_two_best_sums_of_effects(seed):
    rng, options = np.random.default_rng(seed), np.ones(5, dtype=np.intp)
    cost, effects = np.sort(rng.uniform(0, 100, (5, 3))), rng.normal(0, 1, (5, 3, 4))
    effects[:, 1] = 0
    start = Response(0.0, rng.uniform(0, 1, 4))
    model = Responses(options, start, cost)
    for decision, option in itertools.product(range(5), (0, 2)):
        found = Response(0.0, start.margins + effects[decision, option])
        model.add(decision, option, found, np.arange(3.0))

    def merit(design):
        margins = start.margins + effects[range(5), design].sum(axis=0)
        return cost[range(5), design].sum() - 50 * np.minimum(margins, 0).sum()

    others = [design for design in itertools.product(range(3), repeat=5) if set(design) != {1}]
    best = model.best_near(options, start, Question(50, 5, 0.0, False), rng, Effort())
    assert merit(best) <= sorted(map(merit, others))[1] + 1e-9  # of 242


def test_combined_changes_leave_a_design_that_no_single_change_improves(tmp_path):
    """The short pipe is small and the long one large. It is cheaper the other way round."""
    lengths, flow = (2000, 300), 0.03
    line = (
        "[JUNCTIONS]\n A 0 0\n B 0 30\n[RESERVOIRS]\n R 65.5\n[OPTIONS]\n Units LPS\n[PIPES]\n"
        " P1 R A 2000 100 130\n P2 A B 300 100 130\n[END]\n"
    )
    candidate = (
        '[[valves]]\nin_pipes = ["P2"]\ncatalog = "valves.csv"\nsetting = ["20 m", "45 m"]\n'
    )
    problem = problem_of(tmp_path, line, group("size") + candidate, 'min_pressure = "15 m"')
    feasible = {
        sizes: sum(PRICES[size] * length for size, length in zip(sizes, lengths, strict=True))
        for sizes in itertools.product(PRICES, repeat=2)
        if sum(map(hazen_williams, [flow] * 2, np.divide(sizes, 1000), lengths, [130] * 2)) <= 50.5
    }
    start = (250, 100)
    assert start in feasible and not {(200, 100), (150, 100)} & set(feasible)
    trials, options = trials_of(problem), problem.decisions.cheapest.copy()
    options[:2], trials.merit = [list(PRICES).index(size) for size in start], Merit(1e5)
    move = Combine(trials, [ChangePipes(trials)])
    for _ in range(3):
        move.apply(options)
    assert problem.costs.price(Design(options)) == min(feasible.values()) < feasible[start]


def test_changes_are_combined_under_limits_on_links(tmp_path):
    """A written design lacks the duplicates that it does not build, and a taper has no time."""
    limits = REFILL + '\ntaper = true\nmax_velocity = "3 m/s"'
    problem = problem_of(tmp_path, PUMPED, WIDER_TANK + group("keep", "duplicate"), limits)
    trials, options = trials_of(problem), problem.decisions.cheapest.copy()
    as_written = response_of(trials.solved(options))
    assert trials.hold_equipment(options)
    options[0] = 1
    assert response_of(trials.solved(options)).margins.shape == as_written.margins.shape


# Two districts, each with a pump that is too weak. They share only their source.
TWO_DISTRICTS = """[JUNCTIONS]
 MAIN 0 0
 EAST 15 5
 WEST 30 5
[RESERVOIRS]
 R 25
[PIPES]
 P R MAIN 100 300 130 0 Open
[PUMPS]
 E MAIN EAST HEAD C
 W MAIN WEST HEAD C
[CURVES]
 C 5 5
[OPTIONS]
 Units LPS
[END]
"""


def test_each_pressure_zone_gets_the_cheapest_pump_that_is_enough(tmp_path):
    """At 5 L/s the models lift 8, 18, 45 and 46 m. EAST needs 15 m, and WEST needs 30 m."""
    station = '[[pumps]]\nids = ["{}"]\ncatalog = "pumps.csv"\nactions = ["keep", "size"]\n'
    spec = station.format("E") + station.format("W") + ENERGY.replace('"model"', "0.001")
    problem = problem_of(tmp_path, TWO_DISTRICTS, spec)
    assert Zones(problem).are_apart
    result = solve(problem, params={"enumerate": False, "tasks": 1}, max_evaluations=150)
    assert result.cost == 5000 + 9000 and holds(written(result, tmp_path), tmp_path)


def test_the_energy_of_a_zone_counts_once_if_both_engines_solve_the_base_case(tmp_path):
    """Each pump lifts 5 L/s by 5 m at 75%, for a year at 0.1 a kWh."""
    spec = '[[pumps]]\nids = ["E"]\ncatalog = "pumps.csv"\nadd = 1\n' + ENERGY
    problem = problem_of(tmp_path, TWO_DISTRICTS, spec.replace('"model"', "0.1"))
    trials = trials_of(problem.only_in(problem.cases + problem.second_cases))
    move = ChangeZones(trials, Zones(problem), [Adjust(trials, *problem.decisions.equipment[0])])
    energy, _ = move._by_zone(trials.solved(problem.decisions.cheapest))
    each = 9.81 * 0.005 * 5 / 0.75 * 8760 * 0.1
    assert sorted(energy)[-3:] == pytest.approx([0, each, each], rel=0.002)


def test_a_case_that_epanet_cannot_solve_does_not_stop_the_model_of_the_pipes(tmp_path):
    problem = load(tmp_path, LOOP, group("keep", "duplicate"))
    evaluator = Evaluator(problem)
    opened = evaluator.trials.loaded(problem.base_case)
    opened.handle.call("setoption", 0, ctypes.c_double(1))  # one trial is too few to converge
    run = Observer(evaluator, Sizing(problem)).merged(opened.run(Detail.STATUS))
    assert run.failure and run.flows.shape == run.status.shape == (0, 4)


LEVELS = '[[operation]]\nlinks = ["U"]\nby = "levels"\n'
CUT = '[[cases]]\nname = "cut"\npower_cut = true\ntime = "each hour"\nduration = "2 h"\n'
TWO_DAYS = PUMPED.replace("Duration 24:00", "Duration 48:00")


def model_of(problem, options):
    return Model(problem.write(Design(options)).document.to_bytes().decode())


def test_a_trial_solves_few_hours_and_among_them_the_one_that_leaves_the_least_water(tmp_path):
    problem = problem_of(tmp_path, TWO_DAYS, LEVELS + CUT + ENERGY, REFILL)
    trials, options = trials_of(problem, counts_failures=False), problem.decisions.cheapest.copy()
    move = Retrigger(trials, *problem.decisions.equipment[0])
    factors, worst_hours = np.array(Model(PUMPED).named("PATTERNS")["DAY"][1:], float), set()
    drawn = [72 * factors[[hour // 2 % 12, (hour + 1) // 2 % 12]].sum() for hour in range(48)]
    for _ in range(25):
        move.apply(options)
        run = Run(model_of(problem, options), tmp_path / "days.inp")
        stored = np.interp(3600 * np.arange(48), run.times, run.pressure["T"]) * np.pi * 9**2
        left = np.maximum(stored - drawn, 0)
        cuts = trials.solved(options).measurements[1:]
        hours = [measured.case.start // 3600 for measured in cuts]
        assert 1 <= len(hours) <= 2 and left[hours].min() == pytest.approx(left.min(), abs=2)
        worst_hours.add(int(left.argmin()))
    assert len(worst_hours) > 3


@pytest.mark.parametrize(
    ("network", "cases", "suit"),
    [
        (TWO_DAYS, CUT, True),
        (PUMPED, CUT, False),
        (TWO_DAYS, CUT + '[[cases]]\nname = "out"\noutage.ids = ["P2"]\n', False),
    ],
)
def test_only_long_sweeps_over_the_hours_are_predicted(tmp_path, network, cases, suit):
    assert WorstHours.applies_to(problem_of(tmp_path, network, LEVELS + cases, REFILL)) == suit


def test_a_search_that_solves_few_hours_gives_a_design_that_lasts_every_power_cut(tmp_path):
    """In the 8 hours from 12:00, the town draws 720 m3. That is 2.83 m of the tank."""
    network = TWO_DAYS.replace("T 40 2 0", "T 40 3.5 0")
    spec = LEVELS + CUT.replace("2 h", "8 h") + ENERGY
    problem = problem_of(tmp_path, network, spec, 'min_pressure = "20 m"\nstorage_tolerance = 1')
    result = solve(problem, max_evaluations=300, params={"tasks": 1})
    levels = Run(written(result, tmp_path), tmp_path / "days.inp")
    assert result.feasible and np.interp(12 * 3600, levels.times, levels.pressure["T"]) > 2.83
    assert not inpdesign.check(problem, workers=1).feasible


def test_a_larger_tank_is_given_up_for_higher_trigger_levels(tmp_path):
    """With 800 m3 more, the tank does not sink to its low start level within the day."""
    network = PUMPED.replace("T 40 2 0 4 18", "T 40 3.9 0 4 24").replace("BELOW 1.9", "BELOW 0.9")
    network = network.replace("[CONTROLS]", "[STATUS]\n U Closed\n[CONTROLS]")
    limits = 'min_pressure = "30.9 m"\ntank_rule = false'
    problem = problem_of(tmp_path, network, WIDER_TANK + LEVELS, limits)
    trials, decisions = trials_of(problem), problem.decisions
    moves = [Adjust(trials, *decisions.equipment[0]), Retrigger(trials, *decisions.equipment[1])]
    moves[1].prepare(today := decisions.cheapest.copy())
    (enlarged := today.copy())[len(problem.pipes)] = 4
    assert holds(model_of(problem, enlarged), tmp_path, least=30.9)
    assert not holds(model_of(problem, today), tmp_path, least=30.9)
    move, prices = DoWithout(trials, moves, lambda _: 0), set()
    for _ in range(12):
        move.apply(options := enlarged.copy())
        if holds(model_of(problem, options), tmp_path, least=30.9):
            prices.add(trials.price(options))
    assert 0 in prices and prices <= {0, 90_000}
