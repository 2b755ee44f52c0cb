"""Plans a part of a staged design again with the linear models: a district, or all the timing."""

from collections.abc import Iterator

import numpy as np

from inpdesign.arrays import Bools, Ints
from inpdesign.problem.staging import StagedDesign
from inpdesign.search.auto.plans.plan_model import PlanModel
from inpdesign.search.effort import Effort
from inpdesign.search.space import log_uniform
from inpdesign.search.years.problem import Score, YearsProblem
from inpdesign.search.years.program import Question, YearsProgram
from inpdesign.search.years.stage_rows import StageRows
from inpdesign.simulation.stage_trials import StageTrials

_ATTEMPTS = 4  # to solve the program, each with the rows that the last answer has broken
_ALL_TIMING = 0.25  # the share of the programs that mainly choose stages, all over the network
_MOST_TIMED, _MOST_RESIZED = 200, 12  # its works and renewals; and those that may change size
_DISTRICT, _OTHER_PIPES = (2, 10), (4, 14)  # the ranges for its works, and for pipes with none
_OPTIONS = 2  # on offer to a pipe of a district, besides its present one and none
_CHANGES = 3, 20
# The share of the districts whose central work must wait, to leave a local optimum.
_MUST_WAIT = 0.7
_NOISE, _CAUTION = 0.15, 0.15  # the highest; see `Question`


class Replanner:
    def __init__(self, problem: YearsProblem, trials: list[StageTrials]) -> None:
        self._problem, self._staging, self._trials = problem, problem.staging, trials
        self._rows = list(map(StageRows, trials))
        self._pipes, self._sizing = problem.staging.decisions.pipes, self._rows[-1].sizing
        is_useful = (
            self._sizing.efficient | (self._pipes.upkeep_saved > 0) | (self._pipes.cost == 0)
        )
        self._offers = problem.allowed & is_useful

    def begin(self, rng: np.random.Generator, effort: Effort) -> None:
        self._rng, self._effort = rng, effort
        for rows in self._rows:
            rows.forget()

    def proposals(self, design: StagedDesign, score: Score) -> Iterator[StagedDesign]:
        """Yield designs. Ask for the next only if the last has been tried, and has failed."""
        staging, effort = self._staging, self._effort
        now = [staging.so_far(design, stage) for stage in range(len(staging))]
        models = [rows.around(w.pipes, effort) for rows, w in zip(self._rows, now, strict=True)]
        question = self._question(design, models, [works.pipes for works in now])
        if not (question.offers & (self._pipes.cost > 0)).any():
            return
        program = YearsProgram(self._problem, design, score, question)
        added = list(enumerate(models))
        for _ in range(_ATTEMPTS):
            for stage, model in added:
                program.add_rows(stage, model, self._rows[stage].is_sweep(model.case))
            if (proposal := program.solved(effort)) is None:
                return
            yield proposal
            added = []
            for stage, trials in enumerate(self._trials):
                works = staging.so_far(proposal, stage)
                if cases := sorted(
                    {*trials.known_to_fail(works)} - {*trials.known_to_fail(now[stage])}
                ):
                    added.append((stage, self._rows[stage].at_failure(works.pipes, cases, effort)))
            if not added:
                return

    def _question(self, design: StagedDesign, models: list[PlanModel], now: list[Ints]) -> Question:
        rng, waiting, every = self._rng, self._staging.waiting, self._sizing.every
        is_work, must_wait = design.options != waiting, None
        offers = np.zeros(self._offers.shape, dtype=bool)
        renewals = self._problem.renewals
        may_renew = ~is_work & (renewals != waiting)
        if rng.random() < _ALL_TIMING:
            free = rng.permutation(np.flatnonzero(is_work | may_renew))[:_MOST_TIMED]
            offers[free, np.where(is_work, design.options, renewals)[free]] = True
            resized = free[is_work[free]][:_MOST_RESIZED]
            offers[resized] |= self._near_options(resized, design.options[resized])
        else:
            centre, free = self._district(design, is_work | may_renew, models, now)
            offers[free] = self._near_options(free, design.options[free])
            offers[free, design.options[free]] = True
            must_wait = centre if is_work[centre] and rng.random() < _MUST_WAIT else None
        noise = np.exp(rng.normal(0, _NOISE * rng.random() ** 2, len(every)))
        caution = _CAUTION * max(rng.uniform(-1, 1), 0)
        return Question(offers, noise, round(log_uniform(rng, *_CHANGES)), caution, must_wait)

    def _near_options(self, decisions: Ints, present: Ints) -> Bools:
        """Return a few options for each decision, mostly those next to its present one."""
        offers = self._offers[decisions]
        places = np.cumsum(offers, axis=1)
        away = np.abs(places - places[np.arange(len(decisions)), present, None])
        away = np.where(offers & (away > 0), away * self._rng.uniform(0.3, 1, away.shape), np.inf)
        return np.asarray(offers & (away.argsort(axis=1, kind="stable").argsort(axis=1) < _OPTIONS))

    def _district(
        self, design: StagedDesign, is_work: Bools, models: list[PlanModel], now: list[Ints]
    ) -> tuple[int, Ints]:
        """Return a central decision, and the works and other pipes to plan with it."""
        rng, pipes, sizing = self._rng, self._pipes, self._sizing
        chances = np.sqrt(pipes.cost[sizing.every, design.options]) + is_work + 1e-9
        centre = int(rng.choice(len(chances), p=chances / chances.sum()))
        node = int(sizing.network.start[pipes.links[pipes.first_pipe[centre]]])
        count = round(log_uniform(rng, *_DISTRICT))
        works = np.union1d(sizing.near(node, count, is_work), [centre]).astype(np.intp)
        value = np.zeros(len(chances))
        for model, options in zip(models, now, strict=True):
            self._effort.computed(model.effect.size, passes=10)
            value += model.bearing_on(options, model.leaning_on(options, works))
        value *= np.exp(rng.normal(0, 0.7, len(value)))
        value[works] = 0
        others = np.argsort(-value, kind="stable")[: round(log_uniform(rng, *_OTHER_PIPES))]
        free = [*works, *others[value[others] > 0]]
        if any(stage.budget is not None for stage in self._staging.stages):
            # Works anywhere compete for the same money.
            free += list(rng.permutation(np.flatnonzero(is_work))[:count])
        return centre, np.unique(free)
