"""Between designs and network text: write a design, and recognise one that was written."""

import numpy as np

from inpdesign.arrays import Bools, Floats, Ints
from inpdesign.engine.network import Network
from inpdesign.errors import InpDesignError, listing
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


def recognise(
    problem: Problem, written: Network, name: str
) -> tuple[Design, dict[str, str], dict[str, str]]:
    """The design in another file, with the IDs of its duplicates and of its second segments."""
    decisions, network = problem.decisions, problem.network
    if lost := [n for n in network.node_ids if n not in written.node_index] or [
        n for n in network.link_ids if n not in written.link_index
    ]:
        raise InpDesignError(
            f"{name}: {listing(lost)} of {problem.document.name} cannot be found. "
            "Give a design of that network, with omitted pipes closed, not deleted."
        )
    now = np.array([written.link_index[n] for n in network.link_ids])
    twins, tails = _new_pipes(problem, written, now, name)

    def fits(table: Floats, roughness: Floats, link: int) -> Bools:
        same = np.abs(table - written.diameter[link]) < 2e-5
        return np.asarray(same & np.isclose(roughness, written.roughness[link], 1e-6, 5e-5))

    def refuse(link: int, what: str) -> InpDesignError:
        size = problem.units["diameter"].short(written.diameter[link])
        return InpDesignError(
            f"{name}: pipe {written.link_ids[link]} ({size}, roughness "
            f"{written.roughness[link]:g}) {what}. Correct the pipe, the catalogue or its group."
        )

    for link in np.setdiff1d(network.pipes, decisions.links):
        changed = not fits(network.diameter[[link]], network.roughness[[link]], now[link])[0]
        if (
            changed
            or link in twins
            or link in tails
            or network.closed[link] != written.closed[now[link]]
        ):
            raise refuse(now[link], "was changed, but the spec keeps it")
    possible = np.ones(decisions.cost.shape, dtype=bool)
    second, share = np.full(len(decisions), -1), np.zeros(len(decisions))
    for row, (link, owner) in enumerate(zip(decisions.links, decisions.owner, strict=True)):
        bores = decisions.diameter[row], decisions.roughness[row]
        match = fits(*bores, now[link])
        if link in twins:
            match &= fits(decisions.twin_diameter[row], decisions.twin_roughness[row], twins[link])
        else:
            match &= decisions.twin_diameter[row] == 0
        if written.closed[now[link]] and not network.closed[link]:
            match = decisions.action[row] == Action.OMIT
        if link in tails:
            match &= decisions.splittable[owner]
            other = fits(*bores, tails[link]) & decisions.splittable[owner]
            if not other.any():
                raise refuse(tails[link], "is not a size on offer")
            second[owner] = other.argmax()
            share[owner] = written.length[tails[link]] / network.length[link]
        possible[owner] &= match
        if not possible[owner].any():
            raise refuse(now[link], "is none of the options that the spec gives it")
    options = np.where(possible, decisions.cost, np.inf).argmin(axis=1)
    design = (
        Design(options, np.where(share > 0, second, options), share) if tails else Design(options)
    )
    duplicates, segments = (
        {network.link_ids[link]: written.link_ids[new] for link, new in found.items()}
        for found in (twins, tails)
    )
    return design, duplicates, segments


def _new_pipes(
    problem: Problem, written: Network, now: Ints, name: str
) -> tuple[dict[int, int], dict[int, int]]:
    """Duplicates and second segments in `written`, by the link of the problem they belong to."""
    network = problem.network

    def ends(of: Network, link: int) -> frozenset[str]:
        return frozenset((of.node_ids[of.start[link]], of.node_ids[of.end[link]]))

    added: dict[frozenset[str], list[int]] = {}
    for new in np.setdiff1d(np.arange(len(written.link_ids)), now).tolist():
        added.setdefault(ends(written, new), []).append(new)
    twins, tails = {}, {}
    for link in range(len(network.link_ids)):
        before, after = ends(network, link), ends(written, now[link])
        length = written.length[now[link]]
        if before != after and added.get(before ^ after):
            tails[link] = added[before ^ after].pop()
            length += written.length[tails[link]]
        if (before != after and link not in tails) or abs(length - network.length[link]) > 0.02:
            raise InpDesignError(
                f"{name}: link {network.link_ids[link]} has other ends or another length than in "
                f"{problem.document.name}. Give a design of that network."
            )
    beside: dict[frozenset[str], list[int]] = {}
    for link in network.pipes.tolist():
        beside.setdefault(ends(network, link), []).append(link)
    for pair, news in added.items():
        for new in news:
            label = written.link_ids[new]
            free = [
                link
                for link in beside.get(pair, ())
                if link not in twins and abs(network.length[link] - written.length[new]) <= 0.02
            ]
            if not free:
                raise InpDesignError(
                    f"{name}: the new link {label} is neither a duplicate nor part of a split "
                    "pipe, so it has no price. Add it to the input network and to a group."
                )
            # Of parallel pipes, the one whose ID it carries.
            ids = network.link_ids
            twins[max(free, key=lambda k: len(ids[k]) * label.startswith(ids[k]))] = new
    return twins, tails
