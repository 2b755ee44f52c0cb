"""Puts together the problems of a spec's stages."""

from collections.abc import Callable
from dataclasses import fields, replace

import numpy as np

from inpdesign.assets.decisions import Decisions
from inpdesign.assets.design import Design
from inpdesign.cases.stages import stage_contexts
from inpdesign.costs.total import is_within
from inpdesign.model.model import Model
from inpdesign.problem.problem import Problem
from inpdesign.problem.staging import Stage, StagedProblem, Staging
from inpdesign.spec.context import Context
from inpdesign.spec.quantities import show_money

MakeProblem = Callable[[Context, Decisions], Problem]


def staged_problem(
    context: Context, model: Model, decisions: Decisions, make: MakeProblem
) -> StagedProblem:
    """`decisions` has the waiting options. `make` reads the cases, and measures their baselines."""
    if context.source.spec.hazen_williams_constant:
        message = "a plan in stages must hold in EPANET as it is. Remove this setting."
        raise context.error(message, "hazen_williams_constant")
    pipes, may_end = decisions.pipes, decisions.exists.copy()
    may_end[: len(pipes), : pipes.cost.shape[1]] &= pipes.in_all_pipes(~pipes.only_waits)

    def decisions_in(year: Context, ungrown: Model | None) -> Decisions:
        grown = replace(
            model, document=year.document, network=year.network, absent=year.absent, ungrown=ungrown
        )
        return Decisions((replace(pipes, model=grown), *decisions.assets[1:]))

    of_today, *of_earlier, of_last = stage_contexts(context, model)
    today = make(of_today, decisions_in(of_today, None))
    problems = [make(year, decisions_in(year, today.model)) for year in of_earlier]
    in_last = decisions_in(of_last, today.model)
    final = make(of_last, in_last.only(may_end)[0])
    problems.append(final.with_decisions(in_last))
    _check_budgets(context, final)
    stages = tuple(_stages(context, problems))
    staging = Staging(stages, today, final, decisions.only(may_end)[1])
    parts = {entry.name: getattr(final, entry.name) for entry in fields(final)}
    parts |= {"model": model, "warnings": _warnings(stages, context.warnings)}
    return StagedProblem(**parts, staging=staging)


def _stages(context: Context, problems: list[Problem]) -> list[Stage]:
    """Running costs are paid at the end of each year, by the stage that the year lies in."""
    specs, costs = context.source.spec.stages, context.source.spec.costs
    offsets = [stage.year - specs[0].year for stage in specs]
    if offsets[-1] >= costs.years and (problems[-1].energy or problems[-1].pipes.upkeep.any()):
        raise context.error(
            f"upkeep and energy run for {costs.years} years, which end before {specs[-1].year} has "
            f"begun. Set years under [costs] to at least {offsets[-1] + 1}.",
            *("stages", len(specs) - 1, "year"),
        )
    worth = (1 + costs.discount_rate) ** -np.arange(max(costs.years, offsets[-1]) + 1.0)
    ends = [*offsets[1:], costs.years]
    return [
        Stage(
            spec.year, spec.budget, problem, float(worth[at]), float(worth[at + 1 : end + 1].sum())
        )
        for spec, problem, at, end in zip(specs, problems, offsets, ends, strict=True)
    ]


def _check_budgets(context: Context, final: Problem) -> None:
    budgets = [stage.budget for stage in context.source.spec.stages]
    least = float(final.costs.price(Design(final.decisions.cheapest)))
    if None not in budgets and not is_within(least, total := sum(filter(None, budgets))):
        money = (show_money(amount, final.currency) for amount in (least, total))
        raise context.error(
            "the works that must be built cost {} in their cheapest sizes, but the budgets add up "
            'to {}. Raise a budget, or let pipes stay with the action "keep".'.format(*money),
            *("stages", len(budgets) - 1, "budget"),
        )


def _warnings(stages: tuple[Stage, ...], of_spec: list[str]) -> list[str]:
    """Return each warning once. One that only some stages have says in which."""
    years: dict[str, list[str]] = {}
    for stage in stages:
        for warning in dict.fromkeys(stage.problem.warnings):
            years.setdefault(warning, []).append(str(stage.year))
    return [
        warning
        if warning in of_spec or len(when) == len(stages)
        else f"In {', '.join(when)}: {warning}"
        for warning, when in years.items()
    ]
