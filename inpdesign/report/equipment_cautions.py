"""Warnings about the pumps, tanks, valves and controls of a feasible design."""

from collections.abc import Iterator

import numpy as np

from inpdesign.assets.equipment.boosters import Booster
from inpdesign.assets.equipment.pump_items import Generators
from inpdesign.errors import listing
from inpdesign.inp.times import clock
from inpdesign.model.topology import neighbours, parts
from inpdesign.report import wording
from inpdesign.report.findings import Findings
from inpdesign.report.pump_duties import EFFICIENT_RANGE, pump_duties

_CIRCLING = 0.05  # the share of a booster's flow that must come back to it, for a warning
_TRACE = 1e-6  # m3/s; less may be the solver's error


def equipment_cautions(findings: Findings) -> Iterator[str]:
    yield from _fine_step(findings)
    yield from _efficiency(findings)
    for work in findings.equipment:
        if isinstance(work.item, Booster):
            yield from _circle(findings, work.item)
            yield from _dead_end(findings, work.item)
        elif isinstance(work.item, Generators):
            yield from _weak_generators(findings, work.item)


def _fine_step(findings: Findings) -> Iterator[str]:
    if fine := findings.fine_step:
        problem, step = findings.problem, clock(fine.step)
        what = "; ".join(wording.describe(problem, tightest) for tightest in fine.broken[:3])
        yield (
            f"The design holds at the model's time step of {clock(problem.network.time_step)}, but "
            f"not at a step of {step}, which is nearer to the real network: "
            f"{f'EPANET {fine.failure}' if fine.failure else what}. For a design that holds there, "
            f"write Hydraulic Timestep {step} under [TIMES] in the model, and run again."
        )


def _efficiency(findings: Findings) -> Iterator[str]:
    duties = (duty for duty in pump_duties(findings.after) if not duty.is_efficient)
    if outside := [f"{duty.pump} ({duty.shares_in_words})" for duty in duties]:
        least, most = EFFICIENT_RANGE
        yield (
            f"These pumps run outside {least:.0%} to {most:.0%} of their best-efficiency flow in "
            f"the base case, which wastes energy and wears them: {listing(outside, 6)}."
        )


def _weak_generators(findings: Findings, generators: Generators) -> Iterator[str]:
    network, run = findings.after.network, findings.after.base.operation
    if run is None:
        return
    is_supplied = np.isin(np.take(network.link_ids, network.pump_links), generators.pumps)
    if (drawn := run.peak_power[is_supplied].sum()) > (supplied := sum(generators.sizes)):
        yield (
            f"The generators for pump {listing(generators.pumps)} give {supplied:,.0f} kW, but "
            f"EPANET has the pumping draw up to {drawn:,.0f} kW. Check motor_kw, in the spec and "
            "in the catalogue."
        )


def _circle(findings: Findings, booster: Booster) -> Iterator[str]:
    """Follow the mean flows from a booster's outlet, and warn if they lead to its inlet."""
    network, base = findings.after.network, findings.after.base_results
    assert base
    pump, flows = network.link_index[booster.name], base.mean_flows
    around = neighbours(network, np.abs(flows) > max(_CIRCLING * flows[pump], _TRACE))
    reached, seen = [int(network.end[pump])], {int(network.end[pump])}
    for node in reached:
        for link, other in around[node]:
            is_downstream = (flows[link] > 0) == (network.start[link] == node)
            if is_downstream and other < network.junctions and other not in seen:
                seen.add(other)
                reached.append(other)
    if flows[pump] > _TRACE and network.start[pump] in seen:
        yield (
            f"Booster {booster.name} pumps in a circle: some of its water flows back to its inlet. "
            "Close the loop with a valve, or take this pipe out of in_pipes."
        )


def _dead_end(findings: Findings, booster: Booster) -> Iterator[str]:
    network, problem = findings.after.network, findings.problem
    part = parts(network, ~np.isin(network.link_ids, booster.new_links))
    beyond = part == part[network.end[network.link_index[booster.name]]]
    drawing = findings.after.layout.nodes[list({n for c in problem.cases for n in c.demands})]
    is_used = beyond[network.junctions :].any() or beyond[drawing].any()
    if not (is_used or network.has_demand[beyond[: network.junctions]].any()):
        yield (
            f"Booster {booster.name} pumps only into a dead end with no demand. If the pressure "
            "there does not matter, give those junctions a lower minimum in a limit table."
        )
