"""From a design to network text."""

import numpy as np

from inpdesign.arrays import Bools, Floats, Ints
from inpdesign.inp.works import Bore, Built, Segment, Work, build
from inpdesign.problem.decisions import Action, Design
from inpdesign.problem.model import Problem


def split(problem: Problem, larger: Ints, smaller: Ints, share: Floats) -> Design:
    """A design that can be laid. Whatever cannot be split takes the larger size."""
    decisions, network = problem.decisions, problem.network
    every = np.arange(len(decisions))
    length = network.length[decisions.links[decisions.first_pipe]]
    step = 0.01 * network.units.length
    least = max(problem.min_segment, step)
    allowed = decisions.splittable[every, larger] & decisions.splittable[every, smaller]
    part = np.floor(np.minimum(share * length, length - least) / step + 1e-6) * step
    part = np.where(allowed & (part >= least - 1e-9) & (smaller < larger), part, 0.0)
    options = np.where(share >= 1 - 1e-9, smaller, larger)
    part = np.where(options == smaller, 0.0, part)
    return Design(options, np.where(part > 0, smaller, options), part / length)


def construct(problem: Problem, design: Design, backward: Bools | None = None) -> Built:
    """The user's text with the design in it.

    `backward` marks the links that flow to their first node: the smaller part of a split pipe goes
    downstream, which keeps the pressure at the joint above a straight grade line.
    """
    decisions, network = problem.decisions, problem.network
    unit = network.units.diameter
    works = []
    for row, (link, owner) in enumerate(zip(decisions.links, decisions.owner, strict=True)):
        option, name = design.options[owner], network.link_ids[link]
        action = decisions.action[row, option]
        if action == Action.OMIT:
            works.append(Work(name, close=True))
        elif action == Action.DUPLICATE:
            twin = (
                decisions.twin_diameter[row, option] / unit,
                decisions.twin_roughness[row, option],
            )
            works.append(Work(name, duplicate=Bore(*twin)))
        elif action != Action.KEEP:
            segment = None
            if design.second is not None and design.share is not None and design.share[owner]:
                second = design.second[owner]
                segment = Segment(
                    Bore(decisions.diameter[row, second] / unit, decisions.roughness[row, second]),
                    round(design.share[owner] * network.length[link] / network.units.length, 6),
                    at_start=backward is not None and bool(backward[link]),
                )
            bore = Bore(decisions.diameter[row, option] / unit, decisions.roughness[row, option])
            works.append(Work(name, bore, segment=segment))
    return build(problem.document, works)
