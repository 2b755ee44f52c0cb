"""The last word on a design: write it, solve the written text afresh, and say what to beware of."""

from inpdesign.engine.project import si_power_scale
from inpdesign.errors import listing
from inpdesign.evaluation.assessment import Assessment, assess
from inpdesign.problem.construction import construct
from inpdesign.problem.decisions import Design
from inpdesign.problem.model import Problem
from inpdesign.report.findings import Findings
from inpdesign.search.driver import Driver


def _written(problem: Problem, design: Design, before: Assessment, workers: int) -> Findings:
    built, scale = construct(problem, design), problem.roughness_scale
    if built.document.lines == problem.document.lines and problem.constant is None:
        return Findings(problem, design, built, before, before)
    own = assess(problem, built, scale, workers)
    if built.segments and own.day and own.day.backward.any():
        built = construct(problem, design, own.day.backward)
        own = assess(problem, built, scale, workers)
    if problem.constant is None:
        return Findings(problem, design, built, before, own)
    after = assess(problem, built, workers=workers)
    return Findings(problem, design, built, before, after, at_constant=own)


def verified(driver: Driver, before: Assessment) -> Findings:
    """The cheapest of the search's designs that also passes as a file, or else its best."""
    assert driver.best
    first = None
    for place, candidate in enumerate(reversed(driver.finalists or [driver.best])):
        found = _written(driver.problem, candidate.design, before, driver.budget.workers)
        if (found.at_constant or found.after).feasible:
            if place:
                driver.warnings.append(
                    "A cheaper design passed in the search but not as a written file, so the next "
                    "best is given. The model is sensitive: tighten its Accuracy."
                )
                driver.history[:] = [own for own in driver.history if own.cost >= candidate.cost]
            return found
        first = first or found
    assert first
    return first


def _lower_tanks(found: Findings) -> list[str]:
    """Those that lose over a fifth of their range, in a design that is otherwise sound."""
    network, before, after = found.problem.network, found.before.day, found.after.day
    if not (before and after and found.after.feasible) or found.before.failures:
        return []
    falls = zip(network.tanks, before.tank_levels[-1] - after.tank_levels[-1], strict=True)
    return [network.node_ids[t.node] for t, fall in falls if fall > 0.2 * (t.highest - t.lowest)]


def warnings_for(found: Findings) -> list[str]:
    notes = []
    if found.seconds_needed:
        risk = "A much cheaper design" if found.after.feasible else "A feasible design"
        notes.append(
            f"The search stopped far from settled. {risk} may exist: it would likely need a time "
            f"limit of {found.seconds_needed:,.0f} s or more."
        )
    if (
        found.before.failures
        and found.after.feasible
        and found.problem.decisions.cost.min(axis=1).sum() == 0
    ):
        notes.append(
            "Some of these works may serve only to make EPANET converge, as the input model does "
            "not. Mend the model and run again before buying any."
        )
    if pumps := found.after.stalled_pumps:
        notes.append(
            "EPANET 2.2 may give quite other pressures than these, which are 2.3's: the "
            f"constant-power pumps {listing(sorted(pumps))} have almost no flow or an impossible "
            "head, and the versions then settle differently. Run the output in EPANET 2.2 before "
            "you rely on it, or give those pumps head curves."
        )
    if valves := found.after.shut_valves:
        notes.append(
            f"The sustaining valves {listing(sorted(valves))} cannot hold their setting. "
            "EPANET 2.3 shuts them and cuts off the nodes beyond; 2.2 opens them. "
            "Lower their setting."
        )
    if lower := _lower_tanks(found):
        notes.append(
            f"These tanks end the run much lower than in the input model: {listing(lower)}. "
            "That leaves less in reserve; storage_tolerance under [limits] bounds the loss."
        )
    network = found.problem.network
    if network.units.si and any(not len(p.flows) for p in network.pumps) and si_power_scale() != 1:
        notes.append(
            "The pump power is taken as EPANET 2.2 takes it. Opened in epyt or EPANET 2.3.5, this "
            "file's constant-power pumps are 1.34 times too strong."
        )
    if found.at_constant:
        outcome = "hold" if found.at_constant.feasible else "fail"
        notes.append(
            f"This design was made with the Hazen-Williams constant {found.problem.constant}, not "
            f"EPANET's 10.667. With it the limits {outcome}; "
            "the verdict and all other figures are EPANET's."
        )
    return notes
