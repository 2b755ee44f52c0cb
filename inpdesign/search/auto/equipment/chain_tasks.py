"""The task that lets a chain take some steps, and the runner that does this in a worker."""

from dataclasses import dataclass

from inpdesign.arrays import Ints
from inpdesign.assets.design import Design
from inpdesign.search.auto.equipment.chain import Chain, ChainState, Schedule
from inpdesign.search.auto.equipment.merit import Trial
from inpdesign.search.auto.equipment.move import Move
from inpdesign.search.auto.equipment.race import Entry
from inpdesign.search.auto.equipment.repertoire import moves_for
from inpdesign.search.auto.equipment.rough_problem import Simplification, rough_problem
from inpdesign.search.auto.equipment.trials import Trials
from inpdesign.search.candidates import Candidate
from inpdesign.search.tasks import Runner, Task, TaskResult
from inpdesign.simulation.evaluator import Evaluator
from inpdesign.simulation.work import simulation_work

_CLOSING = 1.5  # times the work of a full check: the time that a task keeps for it


@dataclass(frozen=True)
class ChainTask(Task):
    chain: int = 0
    state: ChainState | None = None
    schedule: Schedule | None = None
    simplification: Simplification | None = None  # None for the true problem
    checks_in_full: bool = False  # whether a rough task ends with a solve of the true problem
    catches_up: bool = False  # see `Chain.catch_up`
    best_so_far: Candidate | None = None  # of the problem that it solves
    mate: Ints | None = None  # the design of another chain


@dataclass
class ChainResult(TaskResult[ChainTask]):
    state: ChainState | None = None
    best: Candidate | None = None  # in every case of the true problem
    entry: Entry | None = None  # its best design for a race


class ChainRunner(Runner[ChainTask, ChainResult]):
    result_type = ChainResult

    def __init__(self, evaluator: Evaluator, linear: bool) -> None:
        self._trials, self._linear = Trials(evaluator, counts_failures=False), linear
        self._moves = moves_for(self._trials, linear)
        self._check_work = simulation_work(evaluator.problem)
        self._rough: tuple[Trials, list[Move]] | None = None
        self._best: Trial | None = None  # of this task, if it beats the best of the true problem

    def run(self, task: ChainTask, result: ChainResult) -> None:
        self._best, effort = None, self.effort
        # The task may be ended at any step. Its best design must still be solved in every case.
        effort.deadline -= (kept := _CLOSING * self._check_work)
        effort.max_evaluations -= 1
        trials, moves = self._trials_and_moves(task.simplification)
        try:
            self._run_chain(trials, moves, task, result)
        finally:
            effort.deadline += kept
            effort.max_evaluations += 1
            if task.simplification:
                self._close_rough(task, result)
            elif best := self._best:
                best = best if trials.are_exact else trials.in_every_case(best.options)
                result.best = _candidate(best)
            result.watched = dict.fromkeys(trials.watched, ())

    def _trials_and_moves(self, simplification: Simplification | None) -> tuple[Trials, list[Move]]:
        if not simplification:
            return self._trials, self._moves
        if not self._rough:
            evaluator = Evaluator(rough_problem(self._trials.problem, simplification))
            trials = Trials(evaluator, counts_failures=False)
            self._rough = trials, moves_for(trials, self._linear)
        return self._rough

    def _run_chain(
        self, trials: Trials, moves: list[Move], task: ChainTask, result: ChainResult
    ) -> None:
        def record(trial: Trial) -> None:
            if (entry := Entry.of(trial, trials.problem)).beats(result.entry):
                result.entry = entry
            other = self._best or task.best_so_far
            is_better = not other or (trial.breach, trial.cost) < (other.breach, other.cost)
            if is_better and not task.simplification:
                self._best = trial

        assert task.state and task.schedule
        trials.begin(task.watched, self.effort, self.rng, record)
        trials.best, trials.mate = task.best_so_far, task.mate
        chain = Chain(trials, moves, task.state, task.schedule)
        try:
            if task.catches_up:
                chain.catch_up()
            chain.run(task.work)
        finally:
            result.state = chain.state

    def _close_rough(self, task: ChainTask, result: ChainResult) -> None:
        if task.checks_in_full and result.state:
            self._trials.begin((), self.effort, self.rng, lambda _: None)
            result.best = _candidate(self._trials.in_every_case(result.state.options))


def _candidate(trial: Trial) -> Candidate:
    return Candidate(trial.breach, trial.cost, Design(trial.options))
