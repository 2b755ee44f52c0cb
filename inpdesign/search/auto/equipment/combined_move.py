"""The move that tries many changes one by one, and then makes those that go well together.

Near its limits, a design can only get cheaper by several changes at once: a smaller main, say, with
a larger branch and a lower tank. Random steps rarely find such a set, but `Responses` predicts it.
"""

from typing import NamedTuple

import numpy as np

from inpdesign.arrays import Floats, Ints
from inpdesign.search.auto.equipment.merit import Trial
from inpdesign.search.auto.equipment.move import Move
from inpdesign.search.auto.equipment.responses import Question, Response, Responses, response_of
from inpdesign.search.auto.equipment.trials import Trials
from inpdesign.search.space import log_uniform

MOST_PROBES = 110  # the changes that one step tries; it takes about twice as many trials in all
_ROUNDS, _CORRECTIONS = 24, 4  # the sets of changes in one step; the most trials to correct each
_CHANGES, _CORRECTING_CHANGES = (4, 16), 4  # the range for the most changes in a set
_FORCED = 0.7  # the share of the sets that must make one work cheaper
# Ranges that vary the answers of the model: see `Question`. The second is relative to the chain's.
_CAUTIONS, _STRAIN_PRICES = (0.01, 0.3), (0.3, 2.0)


class _Known(NamedTuple):
    trial: Trial
    response: Response


class Combine(Move):
    """The single changes are the `probes` of the other `moves`."""

    weight = 8.0

    def __init__(self, trials: Trials, moves: list[Move]) -> None:
        super().__init__(trials)
        self._moves = moves

    def apply(self, options: Ints) -> None:
        self.trials.hold_equipment(options)
        if not (best := self._known(options)):
            return
        model, merit = self._model(best), self.trials.merit
        for _ in range(_ROUNDS):
            changes, is_forced = int(log_uniform(self.rng, *_CHANGES)), self.rng.random() < _FORCED
            found = self._predicted(model, best, changes, is_forced)
            # The effects do not quite add up, so the model is asked again from the true figures.
            for _ in range(_CORRECTIONS):
                after = found and self._predicted(model, found, _CORRECTING_CHANGES, False)
                if not (found and after and merit.of(after.trial) < merit.of(found.trial)):
                    break
                found = after
            if found and merit.of(found.trial) < merit.of(best.trial):
                best = found
        options[:] = best.trial.options

    def _known(self, options: Ints, like: _Known | None = None) -> _Known | None:
        """Solve a design. Return None if that fails, or if it has other limits than `like`."""
        response = response_of(solved := self.trials.solved(options))
        if not response or (like and response.margins.shape != like.response.margins.shape):
            return None
        return _Known(solved.trial._replace(options=options.copy()), response)

    def _model(self, start: _Known) -> Responses:
        options = start.trial.options
        model = Responses(options, start.response, self.trials.decisions.cost)
        probes = [probe for move in self._moves for probe in move.probes(options)]
        for at in self.rng.permutation(len(probes))[:MOST_PROBES].tolist():
            decision, option = probes[at]
            (changed := options.copy())[decision] = option
            if found := self._known(changed, start):
                model.add(decision, option, found.response, self._places(decision))
        return model

    def _places(self, decision: int) -> Floats:
        """Return a number for each option, with which its effect grows about evenly."""
        pipes = self.problem.pipes
        if decision >= len(pipes):
            return np.arange(float(self.trials.decisions.counts[decision]))
        return np.asarray(np.log(np.maximum(pipes.capacity[pipes.first_pipe[decision]], 1e-9)))

    def _predicted(
        self, model: Responses, near: _Known, most_changes: int, is_forced: bool
    ) -> _Known | None:
        trials, rng = self.trials, self.rng
        per_metre = trials.merit.per_strain * log_uniform(rng, *_STRAIN_PRICES)
        question = Question(per_metre, most_changes, log_uniform(rng, *_CAUTIONS), is_forced)
        options = model.best_near(near.trial.options, near.response, question, rng, trials.effort)
        return self._known(options, near)
