"""Finds the design that a user's network file holds, so that it can be priced and checked."""

from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from inpdesign.arrays import Bools, Floats, Ints
from inpdesign.assets.design import Design
from inpdesign.assets.pipes.tables import CAPACITY_POWER, Action, PipeTables
from inpdesign.engine.network import Kind, Network
from inpdesign.errors import InpDesignError, listing
from inpdesign.inp.works import Built

SAME_DIAMETER = 2e-5  # metres; EPANET saves only four decimals


class Recognised(NamedTuple):
    """The design that a file holds."""

    design: Design
    built: Built  # the file, with the IDs of the links that the design has added
    warnings: list[str]
    other_links: list[int]  # of the file: new ones that no option of the spec has


def recognise_pipes(
    pipes: PipeTables,
    built: Built,
    written: Network,
    of_equipment: Collection[str] = (),
    is_start: bool = False,
) -> Recognised:
    """Return the options that the pipes of a user's file have. `written` is its network.

    The links `of_equipment` are added, or opened and closed, by another asset. If the design
    `is_start` for a search, a pipe that fits no option gets the nearest one.
    """
    network, name = pipes.model.network, built.document.name
    number = np.array([written.link_index[link] for link in network.link_ids])  # in `written`
    duplicate_of, segment_of, other_links = _new_pipes(pipes, built, written, number, of_equipment)
    closed = np.where(
        np.isin(network.link_ids, [*of_equipment]), network.closed, written.closed[number]
    )
    matcher = _Matcher(pipes, written, name, is_start)
    for link in np.setdiff1d(network.pipes, pipes.links):
        same = matcher.fitting(number[link], network.diameter[[link]], network.roughness[[link]])[0]
        switched = network.closed[link] != closed[link]
        if not same or switched or link in segment_of:
            matcher.refuse(number[link], "was changed, but the spec keeps it")
        elif link in duplicate_of:
            what = f"duplicates {network.link_ids[link]}, but the spec allows no work there"
            matcher.refuse(duplicate_of[link], what)
    possible = np.ones(pipes.cost.shape, dtype=bool)
    second, share = np.zeros(len(pipes.counts), dtype=np.intp), np.zeros(len(pipes.counts))
    for row, (link, owner) in enumerate(zip(pipes.links, pipes.owner, strict=True)):
        if closed[link] and not network.closed[link]:
            possible[owner] &= pipes.action[row] == Action.OMIT
        else:
            possible[owner] &= matcher.options(row, number[link], duplicate_of.get(link))
        if link in segment_of:
            possible[owner] &= pipes.splittable[owner]
            other = matcher.options(row, segment_of[link], None) & pipes.splittable[owner]
            if not other.any():
                matcher.refuse(segment_of[link], "is not a size on offer")
                possible[owner] = False
            second[owner] = other.argmax()
            share[owner] = written.length[segment_of[link]] / network.length[link]
        if not possible[owner].any():
            as_today = network.diameter[[link]], network.roughness[[link]]
            if link in duplicate_of and matcher.fitting(number[link], *as_today)[0]:
                what = f"is not a duplicate that the spec offers for {network.link_ids[link]}"
                matcher.refuse(duplicate_of[link], what)
            else:
                matcher.refuse(number[link], "is none of the options that the spec gives it")
            laid = [number[link], *([duplicate_of[link]] if link in duplicate_of else [])]
            possible[owner, matcher.nearest(row, [] if closed[link] else laid)] = True
            share[owner] = 0
    large_enough = possible & pipes.in_all_pipes(~pipes.too_small)
    possible = np.where(large_enough.any(axis=1, keepdims=True), large_enough, possible)
    options = np.where(possible, pipes.cost, np.inf).argmin(axis=1)
    second = np.where(share > 0, second, options)
    design = Design(options, second, share) if share.any() else Design(options)
    duplicates, segments = (
        {network.link_ids[link]: written.link_ids[new] for link, new in added.items()}
        for added in (duplicate_of, segment_of)
    )
    added = tuple(written.link_ids[link] for link in other_links if written.kind[link] <= Kind.PIPE)
    built = replace(built, duplicates=duplicates, segments=segments, added_pipes=added)
    return Recognised(design, built, matcher.notes(), other_links)


class _Matcher:
    def __init__(self, pipes: PipeTables, written: Network, name: str, is_start: bool) -> None:
        self.pipes, self.written, self.name, self._is_start = pipes, written, name, is_start
        self._replaced: list[str] = []
        self._other_roughness: list[str] = []

    def fitting(self, link: int, diameters: Floats, roughness: Floats | None = None) -> Bools:
        """Return which of these sizes match a written link."""
        same = np.abs(diameters - self.written.diameter[link]) < SAME_DIAMETER
        if roughness is not None:
            actual = self.written.roughness[link]
            same &= np.abs(roughness - actual) <= 5e-5 + 1e-6 * actual
        return np.asarray(same)

    def options(self, row: int, link: int, duplicate: int | None) -> Bools:
        """Return which options of a designed pipe match a written link and its duplicate."""
        pipes = self.pipes
        exact = self.fitting(link, pipes.diameter[row], pipes.roughness[row])
        if duplicate is None:
            exact &= pipes.duplicate_diameter[row] == 0
            sized = self.fitting(link, pipes.diameter[row]) & (pipes.action[row] == Action.SIZE)
        else:
            sized = exact & self.fitting(duplicate, pipes.duplicate_diameter[row])
            exact &= self.fitting(
                duplicate, pipes.duplicate_diameter[row], pipes.duplicate_roughness[row]
            )
        if exact.any():
            return exact
        if sized.any():
            self._other_roughness.append(
                self.written.link_ids[link if duplicate is None else duplicate]
            )
        return np.asarray(sized)

    def nearest(self, row: int, links: list[int]) -> int:
        """Return the cheapest option that is as large as these parallel links, or the largest."""
        pipes = self.pipes
        wanted = (self.written.diameter[links] ** CAPACITY_POWER).sum()
        sizes = pipes.diameter[row] ** CAPACITY_POWER
        sizes = sizes + pipes.duplicate_diameter[row] ** CAPACITY_POWER
        is_enough = sizes >= min(wanted, sizes.max()) * (1 - 1e-6)
        return int(np.where(is_enough, pipes.cost[pipes.owner[row]], np.inf).argmin())

    def notes(self) -> list[str]:
        notes = []
        if self._other_roughness and not self._is_start:
            notes.append(
                f"{self.name}: {listing(self._other_roughness)} are priced as new pipes, but their "
                "roughness differs from the catalogue's. They are checked as written."
            )
        if self._replaced:
            notes.append(
                f"{self.name}: the spec does not allow what it has at {listing(self._replaced)}. "
                "The search starts from the nearest that is allowed."
            )
        return notes

    def refuse(self, link: int, what: str) -> None:
        """Raise an error for a pipe of the file. For a start, only note the pipe."""
        written = self.written
        if self._is_start:
            self._replaced.append(written.link_ids[link])
            return
        size = self.pipes.model.units["diameter"].short(written.diameter[link])
        raise InpDesignError(
            f"{self.name}: pipe {written.link_ids[link]} ({size}, roughness "
            f"{written.roughness[link]:g}) {what}. Correct the pipe, the catalogue or its group."
        )


def _new_pipes(
    pipes: PipeTables, built: Built, written: Network, number: Ints, ignored: Collection[str]
) -> tuple[dict[int, int], dict[int, int], list[int]]:
    """Return the duplicates, the second segments, and all other new links of `written`.

    The first two are by their link in the model.
    """
    network, name = pipes.model.network, built.document.name

    def ends(of: Network, link: int) -> frozenset[str]:
        nodes = of.node_ids[of.start[link]], of.node_ids[of.end[link]]
        return frozenset(built.new_junctions.get(node, node) for node in nodes)

    added: dict[frozenset[str], list[int]] = {}
    others = []
    for new in np.setdiff1d(np.arange(len(written.link_ids)), number).tolist():
        if written.link_ids[new] in ignored:
            continue
        if written.kind[new] <= Kind.PIPE:
            added.setdefault(ends(written, new), []).append(new)
        else:
            others.append(new)
    duplicates, segments = {}, {}
    for link in range(len(network.link_ids)):
        before, after = ends(network, link), ends(written, number[link])
        length = written.length[number[link]]
        if before != after and added.get(before ^ after):
            segments[link] = added[before ^ after].pop()
            length += written.length[segments[link]]
        if (before != after and link not in segments) or abs(length - network.length[link]) > 0.02:
            raise InpDesignError(
                f"{name}: link {network.link_ids[link]} has other end nodes or another length than "
                f"in {pipes.model.document.name}. Give a design of that network."
            )
    pipes_between: dict[frozenset[str], list[int]] = {}
    for link in network.pipes.tolist():
        pipes_between.setdefault(ends(network, link), []).append(link)
    for pair, new_links in added.items():
        for new in new_links:
            label = written.link_ids[new]
            originals = [
                link
                for link in pipes_between.get(pair, ())
                if link not in duplicates
                and abs(network.length[link] - written.length[new]) <= 0.02
            ]
            if not originals:
                others.append(new)
                continue
            # Among parallel pipes, prefer the one whose ID begins the duplicate's ID.
            ids = network.link_ids
            duplicates[max(originals, key=lambda k: len(ids[k]) * label.startswith(ids[k]))] = new
    return duplicates, segments, sorted(others)
