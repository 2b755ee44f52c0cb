"""Available fire flow: the most that a hydrant gives before the first limit of its case breaks.

It is found by trial solves. The first trial is a good guess: for the input model it follows from
the case's strain, and for the design from the input's answer. So two or three trials are enough.
"""

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from inpdesign.arrays import Bools, Floats
from inpdesign.cases.case import Case
from inpdesign.cases.solution import Solution
from inpdesign.engine.run import Detail, Run
from inpdesign.inp.works import Built
from inpdesign.limits.limit import Limit
from inpdesign.parallel.pool import WorkerPool
from inpdesign.parallel.sweeper import Sweeper
from inpdesign.problem.problem import Problem
from inpdesign.simulation.measurement import CaseCheck, Measurement
from inpdesign.simulation.simulator import Simulator
from inpdesign.simulation.work import WARM_SHARE, blocks_of, work_of
from inpdesign.verdict.assessment import Assessment
from inpdesign.verdict.normal_state import NormalStates

# The trials end when the next step, as a share of the flow, leaves an error of about 0.1%. That
# error is a fifth of the product of the last two steps, unless a valve opens in between.
_LAST_STEP, _LAST_TWO_STEPS = 0.025, 0.008
_SAME_STRAIN = 1e-3  # relative: works that change a case's strain less do not change its flow
_TOLERANCE = 0.002  # of the flow: where the slack jumps, and between the two engines
_HEAD_ERROR = 0.03  # metres, in a trial: about 0.1% of the head that a hydrant's flow uses up
_POWER = 1.75  # slack falls about in line with this power of the fire flow
_MOST_GROWTH = 8.0  # from one trial to the next
# After two trials that fail, the next is this much above their estimate. If the slack has a bend,
# a trial that holds would tell little.
_BEYOND_BEND = 1.02
_NEAR_REQUIRED = 0.05  # a guess this near the required flow is replaced by that flow
_UNLIMITED = 1000.0  # a flow this many times the required one counts as unlimited
_MOST_TRIALS = 40
# The usual number of solves for one hydrant, in the input and the design together.
_STEADY_TRIALS, _TIMED_TRIALS = 3.5, 9.0

Slacks = dict[Limit, Floats]  # per item, the least over the steps; {} if EPANET finds no solution


class Available(NamedTuple):
    flow: float  # inf if no limit bounds it
    limit: str = ""  # the key of the first limit to break
    item: str = ""  # where it breaks


class FireFlow(NamedTuple):
    before: Available  # in the input model
    after: Available


class _Hydrant(NamedTuple):
    number: int  # of its case
    strains: tuple[float, float]  # in the input model and in the design


def fire_flow_work(problem: Problem, cases: list[Case]) -> float:
    """Return the work of finding the available flows in these cases; see `simulation.work`."""
    timed = [case for case in cases if case.fire and case.duration(problem.network)]
    steady = [case for case in cases if case.fire and not case.duration(problem.network)]
    warm_solves = _STEADY_TRIALS * WARM_SHARE
    return _TIMED_TRIALS * work_of(problem, timed) + warm_solves * work_of(problem, steady)


def fire_flows(
    problem: Problem, built: Built, before: Assessment, after: Assessment, pool: WorkerPool
) -> dict[str, FireFlow]:
    """Return the available flows by the name of their case. Each is the lowest of any engine."""
    cases = problem.cases
    numbers = [number for number, case in enumerate(cases) if case.fire]

    def hydrant(number: int) -> _Hydrant:
        name = cases[number].name
        return _Hydrant(number, (before.by_name[name].strain, after.by_name[name].strain))

    make = partial(_BothNetworks, problem, None if after is before else built)
    blocks = [list(map(hydrant, block)) for block in blocks_of(problem, numbers)]
    answers = Sweeper(pool, "Finding the available fire flows", make).answers(
        blocks, fire_flow_work(problem, cases)
    )
    flows = [flow for block in answers for flow in block]
    return {cases[number].name: flow for number, flow in zip(numbers, flows, strict=True)}


class _BothNetworks:
    """Answers for a block of hydrants. `built` is None if the design is the input model."""

    def __init__(self, problem: Problem, built: Built | None) -> None:
        self._problem = problem
        self._today = _Finder(Simulator(problem, problem.model.today, 1.0))
        self._design = _Finder(Simulator(problem, built, 1.0)) if built else None

    def __call__(self, block: list[_Hydrant]) -> list[FireFlow]:
        """Each network does the whole block in turn, so that it stays in the processor's cache."""
        cases = [self._problem.in_each_engine(hydrant.number) for hydrant in block]
        required = np.array([each[0].fire[1] if each[0].fire else 0.0 for each in cases])
        input_guess, design_guess = (
            required * np.array([list(map(_flow_factor, h.strains)) for h in block]).T
        )
        self._today.prepare(block[0].number)
        before, is_smooth = zip(
            *map(self._today.available, cases, input_guess.tolist()), strict=True
        )
        if not self._design:
            return list(map(FireFlow, before, before))
        self._design.prepare(block[0].number)
        after = list(before)
        for at, hydrant in enumerate(block):
            if is_smooth[at] and math.isclose(*hydrant.strains, rel_tol=_SAME_STRAIN):
                continue
            if 0 < before[at].flow < np.inf:  # correct the guess by the error of the input's
                design_guess[at] *= np.clip(
                    before[at].flow / input_guess[at], 1 / _MOST_GROWTH, _MOST_GROWTH
                )
            after[at], _ = self._design.available(cases[at], float(design_guess[at]))
        return list(map(FireFlow, before, after))


def _flow_factor(strain: float) -> float:
    """Return the multiple of the required flow that would use up a case's margin."""
    if not np.isfinite(strain):
        return 1.0
    return float(np.clip(max(strain, 1e-9) ** (-1 / _POWER), 1 / _MOST_GROWTH, _MOST_GROWTH))


class _Finder:
    """Finds the available fire flows in one network."""

    def __init__(self, simulator: Simulator) -> None:
        self._simulator, self._normal = simulator, NormalStates(simulator)

    def prepare(self, number: int) -> None:
        """Call this before each block, with the number of one of its cases."""
        self._normal.prepare(number)

    def available(self, cases: list[Case], guess: float) -> tuple[Available, bool]:
        """Return the lowest available flow of a case, which is given for each engine.

        The second result tells if the flow is reached smoothly, with no link changing its status,
        and well above the required flow. The strain at the required flow then says all about it.
        """
        normal = self._normal.run(cases[0].engine)
        trials = _Trials(self._simulator, cases[0], normal)
        if not (available := trials.available(guess)).flow:
            return available, False
        if self._normal.is_same_in_all_engines(trials.last):
            follows = trials.follows_from_strain(available.flow)
            return available, follows and np.array_equal(trials.last.run.status, normal.status)
        for case in cases[1:]:
            trials = _Trials(self._simulator, case, self._normal.run(case.engine))
            if not trials.gives(available.flow):
                available = min(available, trials.available(available.flow))
        return available, False


class _Trials:
    """The trials for one hydrant in one engine. `normal` is the run with no fire.

    Attributes:
        last: the solution of the last trial.
    """

    last: Solution

    def __init__(self, simulator: Simulator, case: Case, normal: Run) -> None:
        assert case.fire
        self._simulator, self._case, self._normal = simulator, case, normal
        self._node, self._required = case.fire
        check = self._without_holds() if case.baseline.held else simulator.check(case)
        self._check = check.only([limit for limit in check.limits if limit.bounds_fire_flow])
        self._cut_off: Bools | None = None  # the junctions that are never joined to a source

    def _without_holds(self) -> CaseCheck:
        """Return a check in which held nodes have their usual minimum, if met with no fire.

        Other held nodes have none. Today's pressure in a fire does not show what a hydrant gives.
        """
        case, network, baseline = self._case, self._simulator.problem.network, self._case.baseline
        heads = self._normal.heads[:, self._simulator.layout.nodes[baseline.nodes]]
        no_fire = heads.min(axis=0, initial=np.inf) - network.elevation[baseline.nodes]
        required = np.nan_to_num(case.required()[baseline.nodes], nan=0.0)
        minimum = np.where(no_fire >= required, required, -np.inf)
        floors = np.where(np.isin(baseline.nodes, baseline.held), minimum, baseline.floors)
        return self._simulator.check(replace(case, baseline=replace(baseline, floors=floors)))

    def _solve(self, flow: float) -> Run:
        """At the required flow the solve is fresh, so that it agrees with the case's verdict."""
        opened = self._simulator.loaded(self._case.with_fire_flow(flow))
        return opened.run(Detail.STATUS, flow != self._required, _HEAD_ERROR)

    def _slacks(self, run: Run) -> Slacks:
        self.last = Solution(self._case, self._simulator.layout, run, self._cut_off)
        slacks = {} if run.failure else Measurement(self._check, self.last).slacks
        return {limit: slack.min(axis=0) for limit, slack in slacks.items()}

    def _first_trial(self, flow: float) -> Slacks | None:
        """Return the slacks at this flow; None if the hydrant is cut off from all sources."""
        run = self._solve(flow)
        cut_off = self._simulator.layout.cut_off(run)
        self._cut_off = np.asarray(cut_off.all(axis=0)) if cut_off.any() else None
        slacks = self._slacks(run)
        return None if cut_off[:, self._node].any() else slacks

    def follows_from_strain(self, flow: float) -> bool:
        """Return whether a flow is well above the required one, and has the strain's limits."""
        limits = self._simulator.problem.limits_in(self._case)
        has_others = any(not lim.bounds_fire_flow and lim.detail > Detail.HEADS for lim in limits)
        is_ample = (1 + _NEAR_REQUIRED) * self._required < flow < np.inf
        return is_ample and not (has_others or self._case.baseline.held)

    def gives(self, flow: float) -> bool:
        """Return whether the hydrant gives this flow, to within the tolerance."""
        return flow < np.inf and _holds(self._first_trial(flow * (1 - _TOLERANCE)) or {})

    def available(self, guess: float) -> Available:
        """Return the available flow. It is 0 if a limit breaks even with no fire.

        Each limit's slack is extrapolated from two trials, and the first to reach zero gives the
        next trial. Bisection takes over when that would leave the bracket. If possible, both trials
        hold or both fail: a valve can keep a slack constant almost until the limit breaks, and a
        line across that bend would reach zero far too early.
        """
        required, flow = self._required, guess
        # Over time, a large flow can empty a tank and cut the hydrant off.
        is_timed = self._case.duration(self._simulator.problem.network)
        if is_timed or guess == np.inf or abs(guess - required) <= _NEAR_REQUIRED * required:
            flow = required
        if required <= 0 or (slacks := self._first_trial(flow)) is None:
            return Available(0.0)
        first_solution, without_fire = self.last, self._slacks(self._normal)
        self.last = first_solution
        if not (_holds(without_fire) or _holds(slacks)):
            return _named(0.0, without_fire)
        low, high = 0.0, np.inf
        latest = {_holds(without_fire): (0.0, without_fire)}  # by whether the trial holds
        for _ in range(_MOST_TRIALS):
            holds = _holds(slacks)
            low, high = (flow, high) if holds else (low, flow)
            earlier = latest.get(holds) or latest[not holds]
            if low > _UNLIMITED * required:
                return Available(np.inf)
            zero = _first_zero(*earlier, flow, slacks)
            step, last_step = abs(zero.flow / flow - 1), min(abs(earlier[0] / flow - 1), 1)
            if (
                low <= zero.flow <= high
                and step < _LAST_STEP
                and step * last_step < _LAST_TWO_STEPS
            ):
                if holds and False in latest and high - flow < flow - earlier[0]:
                    # The trial that fails is the nearer one, and a bend can now do little harm.
                    return min(zero, _first_zero(*latest[False], flow, slacks))
                return zero
            if high - low < _TOLERANCE / 2 * max(low, required / 10):
                break
            aim = zero.flow * (_BEYOND_BEND if not holds and False in latest else 1)
            latest |= {holds: (flow, slacks)} if slacks else {}
            flow = min(aim if low < aim < high else (low + high) / 2, _MOST_GROWTH * flow)
            if low < required < high and abs(flow - required) <= _LAST_STEP * required:
                flow = required
            slacks = self._slacks(self._solve(flow))
        return _named(low, slacks)


def _holds(slacks: Slacks) -> bool:
    return bool(slacks) and all(slack.min() >= 0 for slack in slacks.values())


def _named(flow: float, slacks: Slacks) -> Available:
    """Return a flow with the limit that is nearest to breaking in these slacks."""
    if not slacks:
        return Available(flow)
    limit = min(slacks, key=lambda limit: (slacks[limit] / limit.scale).min())
    return Available(flow, limit.key, limit.item_name(int(slacks[limit].argmin())))


def _first_zero(first: float, before: Slacks, second: float, after: Slacks) -> Available:
    """Return the least flow at which a slack reaches zero, from two trials; inf if none does."""
    least = Available(np.inf)
    for limit in after if before else ():
        with np.errstate(all="ignore"):
            fall = (before[limit] - after[limit]) / (second**_POWER - first**_POWER)
            zeros = np.where((fall > 0) & (fall < np.inf), after[limit] / fall, np.inf)
        flow = float(max(second**_POWER + zeros[column := int(zeros.argmin())], 0) ** (1 / _POWER))
        if flow < least.flow:
            least = Available(flow, limit.key, limit.item_name(column))
    return least
