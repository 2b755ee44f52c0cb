"""Warnings about mistakes in a model that EPANET accepts, but that make a design worthless."""

from collections.abc import Iterator

import numpy as np

from inpdesign.cases.case import Case
from inpdesign.cases.supply import cause, cure, unsupplied
from inpdesign.engine.network import Formula
from inpdesign.errors import counted, listing
from inpdesign.inp.rules import rules
from inpdesign.inp.times import clock
from inpdesign.model.topology import supplied
from inpdesign.problem.problem import Problem

_OFF_PEAK = 0.9  # of the peak demand: a smaller load is no test of the pipes
_TYPICAL_LENGTH = 2.0, 5e4  # metres: the median pipe of any real network lies between these
# The lowest and highest roughness of a real pipe, and a hint. Darcy-Weisbach heights are in mm.
_ROUGHNESS = {
    Formula.HAZEN_WILLIAMS: (20.0, 200.0, "a Hazen-Williams C is about 80 to 150"),
    Formula.DARCY_WEISBACH: (0.0, 30.0, "a Darcy-Weisbach height is about 0.01 to 3 mm"),
    Formula.CHEZY_MANNING: (1e-3, 0.1, "a Manning n is about 0.010 to 0.017"),
}


def model_warnings(problem: Problem) -> list[str]:
    checks = _islands, _closed_off, _lengths, _roughness, _off_peak, _steady_tanks
    return [warning for check in checks for warning in check(problem)]


def _islands(problem: Problem) -> Iterator[str]:
    if names := problem.model.island:
        document = problem.model.document
        yield (
            f"{document.place(document.nodes[names[0]].index)}: {listing(names)} are joined to no "
            "reservoir or tank. Connect them to the network, or delete them."
        )


def _closed_off(problem: Problem) -> Iterator[str]:
    network, base = problem.network, problem.base_case
    if (usable := problem.model.usable(base.conditions.closed)).all() and not network.one_way.any():
        return
    shut_in = supplied(network, np.ones_like(usable)) & unsupplied(problem.model, base)
    if not (names := [network.node_ids[node] for node in np.flatnonzero(shut_in)]):
        return
    customers = [network.node_ids[n] for n in np.flatnonzero(shut_in) if network.has_demand[n]]
    outcome = "There is no pressure to check there."
    if customers:
        outcome = (
            f"No design can be feasible, since there is a demand at {listing(customers)}. "
            + cure(network, usable, shut_in)
        )
    subject = f"{counted(len(names), 'junction')} {'are' if names[1:] else 'is'}"
    yield (
        f"{problem.model.document.name}: {subject} cut off, because "
        f"{cause(network, usable, shut_in)}: {listing(names)}. {outcome}"
    )


def _lengths(problem: Problem) -> Iterator[str]:
    network, unit, name = problem.network, problem.units["length"], problem.model.document.name
    lengths = network.length[network.pipes]
    if not _TYPICAL_LENGTH[0] <= np.median(lengths) <= _TYPICAL_LENGTH[1]:
        yield (
            f"{name}: the pipes' lengths add up to {unit.short(lengths.sum())}, and a typical one "
            f"is {unit.short(float(np.median(lengths)))}. EPANET reads them in {unit.name}: if "
            "they came from a map in degrees or another unit, convert them."
        )


def _roughness(problem: Problem) -> Iterator[str]:
    network, document = problem.network, problem.model.document
    least, most, usual = _ROUGHNESS[network.formula]
    darcy = network.formula == Formula.DARCY_WEISBACH
    pipes = network.pipes
    roughness = network.roughness[pipes] * (network.units.length if darcy else 1.0)
    if names := [network.link_ids[k] for k in pipes[(roughness < least) | (roughness > most)]]:
        row = document.pipes[names[0]]
        unit = (" mm" if network.units.si else " millifeet") if darcy else ""
        yield (
            f"{document.place(row.index)}: pipe {names[0]} has a roughness of "
            f"{row.words[5]}{unit}, but {usual}. This applies to {counted(len(names), 'pipe')}. "
            "If the values belong to another formula, correct them or HEADLOSS in [OPTIONS]."
        )


def _off_peak(problem: Problem) -> Iterator[str]:
    """Warn if no case has the peak demand of the model's patterns."""
    network = problem.network
    demands, step = network.period_demands, max(network.pattern_step, 1)

    def peak_demand(case: Case) -> float:
        first = network.pattern_start + case.start
        long_run = case.conditions.long_run
        end = first + (long_run.seconds if long_run else case.duration(network))
        periods = np.arange(first // step, end // step + 1)
        factors = [factor for _, factor in case.conditions.junction_factors]
        factor = np.mean(factors or case.conditions.demand_factor)
        return float(factor * demands[periods % len(demands)].max())

    peak, cases = demands.max(), {case.entry: case for case in problem.cases}.values()
    if max(map(peak_demand, cases)) >= _OFF_PEAK * peak:
        return
    time = (int(demands.argmax()) * step - network.pattern_start) % (len(demands) * step)
    factor = peak_demand(problem.base_case) / network.base_demand
    what = "runs only to" if network.duration else "is a steady state at"
    setting = f'{"duration" if network.duration else "time"} = "{clock(time)}"'
    yield (
        f"{problem.model.document.name}: the model {what} a pattern factor of {factor:.3g}, but "
        f"its patterns peak at {peak / network.base_demand:.3g}, and no case has that demand. To "
        f"design for the peak, add a case with {setting}."
    )


def _steady_tanks(problem: Problem) -> Iterator[str]:
    network = problem.network
    if network.tanks and not any(case.duration(network) for case in problem.cases):
        names = listing(network.node_ids[tank.node] for tank in network.tanks)
        yield (
            f"{problem.model.document.name}: in a steady state a tank never empties, so nothing "
            f"sizes the feed of {names}. Keep the pipes that fill them, or add a case with "
            'duration = "24 h".'
        )


def long_run_warnings(problem: Problem) -> list[str]:
    """Return the warnings that can only be given once the input model has been run."""
    return [*_resting_emitters(problem), *_rules_that_end(problem)]


def _resting_emitters(problem: Problem) -> Iterator[str]:
    """A control may switch an emitter off, as in irrigation, so that is not a failure."""
    network, isolated = problem.network, problem.base_case.baseline.isolated
    if names := [network.node_ids[node] for node in isolated if network.emitters[node] > 0]:
        yield (
            f"{problem.model.document.name}: closed links cut off the emitter at {listing(names)} "
            "for a part of the run. That is taken as intended, and no pressure is checked there at "
            "those times. If water is needed there all the time, use a demand in place of the "
            "emitter."
        )


def _rules_that_end(problem: Problem) -> Iterator[str]:
    """The long run repeats timers, but a rule on the time since the start cannot be repeated."""
    runs = (case.conditions.long_run for case in problem.cases)
    timed = [rule for rule in rules(problem.model.document) if rule.watches_elapsed_time]
    if timed and any(run and run.seconds > problem.network.duration for run in runs):
        yield (
            f"{problem.model.document.place(timed[0].line)}: the conditions on SYSTEM TIME in rule "
            f"{listing(rule.name for rule in timed)} are not repeated in the long run, which "
            "shows whether the tanks last. If they are meant for every day, write them with "
            "SYSTEM CLOCKTIME, and run again."
        )
