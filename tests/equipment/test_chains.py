"""How the chains are run: the race on the short cases, and what a chain gives up."""

import math

import numpy as np
import pytest
from helpers import group, solve
from test_chain_models import WIDER_TANK, trials_of
from towns import ENERGY, PUMPED, REFILL, edited, holds, problem_of, written

from inpdesign.assets.design import Design
from inpdesign.search.auto.equipment import annealing
from inpdesign.search.auto.equipment.chain import Chain, ChainState, Schedule
from inpdesign.search.auto.equipment.chain_tasks import ChainRunner
from inpdesign.search.auto.equipment.combined_move import Combine
from inpdesign.search.auto.equipment.merit import Trial
from inpdesign.search.auto.equipment.operation_moves import Reschedule
from inpdesign.search.auto.equipment.pipe_moves import PipeMove, SizePipes
from inpdesign.search.auto.equipment.race import Entry, Race
from inpdesign.search.auto.equipment.repertoire import moves_for
from inpdesign.search.auto.equipment.rough_problem import Simplification
from inpdesign.search.candidates import Candidate

FIRE = (
    '[[cases]]\nname = "fire"\nextra_demand = { TOWN = "150 L/s" }\ntime = "8:00"\n'
    'closed = ["U"]\ntank_levels = { "*" = "50%" }\n'
)
HOURLY = '[[operation]]\nlinks = ["U"]\nby = "hours"\n'


def town_with_a_fire(folder):
    """The fire needs a second pipe from the tank. Only the day's run needs a larger tank."""
    town = edited(PUMPED, TANKS=["T 40 2 0 4 12 0"])
    stops = ["LINK U CLOSED AT TIME 0", "LINK U OPEN AT TIME 4"]
    town.rows["CONTROLS"] = [line.split() for line in stops]
    text = town.write(folder / "town.inp").read_text()
    spec = WIDER_TANK + group("keep", "duplicate", ids=["P2"]) + FIRE
    return problem_of(folder, text, spec, REFILL + '\ntank_reserve = "25%"')


@pytest.mark.parametrize(("task_work", "first"), [(0.05, Simplification.SHORT_CASES), (0.4, None)])
def test_a_search_begins_on_the_short_cases_if_it_has_time_and_keeps_the_base_case(
    tmp_path, monkeypatch, task_work, first
):
    problem, kinds, run = town_with_a_fire(tmp_path), [], ChainRunner.run

    def noted(runner, task, result):
        kinds.append(task.simplification)
        run(runner, task, result)

    monkeypatch.setattr(ChainRunner, "run", noted)
    monkeypatch.setattr(annealing, "_LEAST_WORK", task_work)  # a race needs many tasks
    result = solve(problem, params={"enumerate": False, "tasks": 1}, max_evaluations=1000)
    assert (kinds[0], kinds[-1]) == (first, None)
    assert result.feasible and holds(written(result, tmp_path), tmp_path, 20, refills=True)
    assert result.cost == solve(problem).cost  # by enumeration
    assert len(result.to_dict()["equipment"]) == 1


@pytest.mark.parametrize("per_work", [0.002, 0.05, 1e9])
def test_the_best_result_of_the_first_round_wins_a_race(tmp_path, per_work):
    """Each cooling of the first round gives a numbered design. Later ones leave it as it is."""
    problem, rng = town_with_a_fire(tmp_path), np.random.default_rng(1)
    race, costs = Race(problem, problem.decisions.cheapest, rng), []
    cooling, options = race.next_cooling(None, 0.0, per_work)
    rounds = [cooling.round]
    while cooling:
        if cooling.round == rounds[0]:
            options = np.full(2, len(costs))
            costs.append(rng.random())
        cooling.best = Entry((0.0, costs[options[0]]), options)
        schedule = cooling.schedule(cooling.begin, cooling.end)
        assert schedule.hottest > schedule.coldest > 0
        rounds.append(cooling.round)
        cooling, options = race.next_cooling(cooling, cooling.end, per_work)
    assert options[0] == np.argmin(costs)
    assert len(set(rounds)) == 6 and rounds[-1].simplification is None


def test_a_race_ranks_a_design_by_about_its_cost_after_a_repair(tmp_path):
    problem = town_with_a_fire(tmp_path)
    almost, feasible, nothing_built = (
        Entry.of(Trial(problem.decisions.cheapest, price, strain=metres), problem)
        for price, metres in ((90_000, 0.1), (100_000, 0), (0, 10))
    )
    assert almost.beats(feasible) and feasible.beats(nothing_built)


def test_a_chain_leaves_the_pipes_alone_if_its_schedule_says_so(tmp_path):
    trials = trials_of(town_with_a_fire(tmp_path))
    moves = [move for move in moves_for(trials, True) if not isinstance(move, Combine)]
    start, pipes = ChainState(trials.decisions.cheapest), []
    for left_out in ((PipeMove, SizePipes), ()):
        chain = Chain(
            trials, moves, start, Schedule(1e-3, 1e-3, least_price=100, left_out=left_out)
        )
        chain.run(0.1)
        pipes.append(chain.state.options[0])
    assert pipes[0] == 0 < pipes[1]


@pytest.mark.parametrize(("best_cost", "catches_up"), [(0.999, False), (0.9, True)])
def test_only_a_chain_that_is_far_behind_goes_on_from_the_best(tmp_path, best_cost, catches_up):
    trials = trials_of(problem_of(tmp_path, PUMPED, WIDER_TANK, 'min_pressure = "20 m"'))
    largest, best = trials.decisions.counts - 1, trials.decisions.cheapest
    chain = Chain(trials, [], ChainState(largest), Schedule(1e-3, 1e-3))
    trials.best = Candidate(0.0, best_cost * trials.price(largest), Design(best))
    chain.catch_up()
    assert list(chain.state.options) == list(best if catches_up else largest)


@pytest.mark.parametrize(("factor", "is_solved"), [(0.5, False), (math.inf, True)])
def test_a_run_with_too_many_steps_is_given_up(tmp_path, factor, is_solved):
    trials = trials_of(problem_of(tmp_path, PUMPED, WIDER_TANK, 'min_pressure = "20 m"'))
    trials.most_steps_factor = factor
    solved = trials.solved(trials.decisions.cheapest)
    assert (not solved.measurements[0].run.failure) == is_solved
    assert (solved.trial.strain == 0) == is_solved


def test_hours_in_which_a_pump_gives_no_water_are_switched_off(tmp_path):
    """While U is on, the standby pump is too weak to open its check valve."""
    town = edited(PUMPED, PUMPS=["WEAK R OUT HEAD LOW"], CURVES=["LOW 5 5"])
    text = town.write(tmp_path / "town.inp").read_text()
    trials = trials_of(problem_of(tmp_path, text, HOURLY.replace('"U"', '"WEAK"') + ENERGY))
    asset, span = trials.decisions.equipment[0]
    move, always_on = Reschedule(trials, asset, span), trials.decisions.counts - 1
    move._changes = [lambda table: None]  # this leaves only the search for idle hours
    options = always_on.copy()
    for _ in range(40):
        move.apply(options)
    assert options.sum() < always_on.sum()


def test_pumps_that_start_together_exchange_two_hours_together(tmp_path):
    trials = trials_of(problem_of(tmp_path, PUMPED, HOURLY + ENERGY))
    move = Reschedule(trials, *trials.decisions.equipment[0])
    results = set()
    for _ in range(30):
        table = np.zeros((2, 24), dtype=np.intp)
        table[:, 8:11] = 1
        move._swap_hours(table)
        results |= {tuple(map(tuple, (np.flatnonzero(row) for row in table)))}
    assert results == {((7, 9, 10),) * 2, ((8, 9, 11),) * 2}
