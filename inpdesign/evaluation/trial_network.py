"""A network that any design can be set in, without being written."""

import copy
from functools import cached_property
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from inpdesign.arrays import Floats, Ints
from inpdesign.engine.link_fields import LinkFields
from inpdesign.engine.network import Kind
from inpdesign.engine.project import Project
from inpdesign.engine.run import Detail, Run
from inpdesign.engine.toolkit import Link
from inpdesign.evaluation.resilience import Resilience
from inpdesign.evaluation.simulator import Simulator
from inpdesign.evaluation.slack import LimitCheck
from inpdesign.inp.works import Bore, Segment, Work, build
from inpdesign.problem.decisions import Design
from inpdesign.problem.model import Problem

_ABSENT = 1e-7  # the diameter for "no pipe" where a check valve or a control owns the status
_SMOOTH = 1e-12  # EPANET 2.2 reads a Darcy-Weisbach roughness of 0, but cannot be set to it


class Bores(NamedTuple):
    """The designed pipes as laid, a column each and a row for each design. 0 is no pipe."""

    diameter: Floats
    roughness: Floats
    twin_diameter: Floats
    twin_roughness: Floats


class TrialNetwork:
    """The network with every pipe in it that a design might add, and the fields that set them."""

    def __init__(self, problem: Problem, split: bool, careful: bool = True) -> None:
        """`careful` adds the search's margins to the limits."""
        self.problem, self._careful = problem, careful
        decisions, network = problem.decisions, problem.network
        links = decisions.links
        self._doubled = np.flatnonzero(decisions.twin_diameter.any(axis=1))
        self._cut = np.flatnonzero(decisions.splittable[decisions.owner].any(axis=1) & split)
        works = []
        for rows, doubled in ((self._doubled, True), (self._cut, False)):
            for link in links[rows]:
                bore = Bore(
                    network.diameter[link] / network.units.diameter, network.roughness[link]
                )
                half = Segment(bore, network.length[link] / network.units.length / 2)
                name = network.link_ids[link]
                works.append(Work(name, duplicate=bore) if doubled else Work(name, segment=half))
        self.simulator = Simulator(problem, build(problem.document, works), problem.roughness_scale)

        self._switchable = (network.kind == Kind.PIPE) & ~network.closed & ~problem.controlled
        for name in {name for case in problem.cases for name in case.conditions.closed}:
            self._switchable[network.link_index[name]] = False
        self._switchable = self._switchable[links]
        self._own = self.simulator.links[links]
        self._twins = self.simulator.twins[links[self._doubled]]
        self._tails = self.simulator.tails[links[self._cut]]
        self._link_fields: WeakKeyDictionary[Project, LinkFields] = WeakKeyDictionary()
        self._limit_checks: dict[int, LimitCheck] = {}

        every = Bores(
            decisions.diameter.T,
            decisions.roughness.T,
            decisions.twin_diameter.T,
            decisions.twin_roughness.T,
        )
        columns = self._columns(every)
        rows, self._links, self._fields = (
            np.concatenate([np.broadcast_to(column[i], len(column[0])) for column in columns])
            for i in range(3)
        )
        self._table = np.hstack([values for *_, values in columns]).T.copy()  # field, option
        self._offsets = np.arange(len(rows)) * self._table.shape[1]
        self._owners = decisions.owner[rows]

    def copy(self) -> "TrialNetwork":
        """One with projects of its own, for another thread."""
        other = copy.copy(self)
        other.simulator = self.simulator.copy()
        other._link_fields, other._limit_checks = WeakKeyDictionary(), {}
        return other

    @cached_property
    def _varied(self) -> tuple[Ints, Ints, Ints, Ints]:
        """The pipes that need a field for roughness, minor loss, status, and a twin's status."""
        decisions, network = self.problem.decisions, self.problem.network
        links = decisions.links
        return (
            np.flatnonzero((decisions.roughness != network.roughness[links, None]).any(axis=1)),
            np.flatnonzero(network.minor_loss[links]),
            np.flatnonzero(self._switchable & (decisions.diameter == 0).any(axis=1)),
            np.flatnonzero(self._switchable[self._doubled]),
        )

    def _columns(self, bores: Bores) -> list[tuple[Ints, Ints, Link, Floats]]:
        """Each kind of field: its designed pipes, its links, its field and its values."""
        rough, lossy, closing, opening = self._varied
        own, twins, doubled = self._own, self._twins, self._doubled
        diameter = np.maximum(bores.diameter, _ABSENT)
        twin = bores.twin_diameter[:, doubled]
        return [
            (np.arange(len(own)), own, Link.DIAMETER, diameter),
            (rough, own[rough], Link.ROUGHNESS, np.maximum(bores.roughness[:, rough], _SMOOTH)),
            (lossy, own[lossy], Link.MINOR_LOSS, diameter[:, lossy]),
            (closing, own[closing], Link.INITIAL_STATUS, np.sign(bores.diameter[:, closing])),
            (doubled, twins, Link.DIAMETER, np.maximum(twin, _ABSENT)),
            (doubled, twins, Link.ROUGHNESS, np.maximum(bores.twin_roughness[:, doubled], _SMOOTH)),
            (doubled[opening], twins[opening], Link.INITIAL_STATUS, np.sign(twin[:, opening])),
        ]

    def free_settings(self, bores: Bores) -> Floats:
        """The settings for pipes of any diameter, in the catalogue or not."""
        return np.hstack([values for *_, values in self._columns(bores)])

    def settings(self, designs: Design) -> Floats:
        settings: Floats = self._table.take(self._offsets + designs.options[:, self._owners])
        if not self._cut.size:
            return settings
        decisions = self.problem.decisions
        diameter, length = self._tail_sizes(designs)
        assert designs.second is not None
        roughness = decisions.pick(decisions.roughness, designs.second)[:, self._cut]
        rest = self.problem.network.length[decisions.links[self._cut]] - length
        return np.hstack((settings, rest, length, np.maximum(diameter, _ABSENT), roughness))

    def _tail_sizes(self, designs: Design) -> tuple[Floats, Floats]:
        """The diameter and length of each second segment. A whole pipe is two like halves."""
        decisions = self.problem.decisions
        assert designs.second is not None and designs.share is not None
        share = designs.share[:, decisions.owner[self._cut]]
        length = self.problem.network.length[decisions.links[self._cut]]
        diameter = decisions.pick(decisions.diameter, designs.second)[:, self._cut]
        return diameter, np.where(share > 0, share, 0.5) * length

    def sizes(self, designs: Design, links: Ints) -> tuple[Floats, Floats]:
        """The diameters and lengths of these links under each design."""
        layout, decisions = self.simulator.network, self.problem.decisions
        if not links.size:
            return layout.diameter[:0], layout.length[:0]
        diameter = np.tile(layout.diameter, (len(designs.options), 1))
        diameter[:, self._own] = decisions.pick(decisions.diameter, designs.options)
        if self._doubled.size:
            twin = decisions.pick(decisions.twin_diameter, designs.options)
            diameter[:, self._twins] = twin[:, self._doubled]
        if not self._cut.size:
            return diameter[:, links], layout.length[links]
        length = np.tile(layout.length, (len(diameter), 1))
        diameter[:, self._tails], length[:, self._tails] = self._tail_sizes(designs)
        length[:, self._own[self._cut]] += layout.length[self._tails] - length[:, self._tails]
        return diameter[:, links], length[:, links]

    @cached_property
    def resilience(self) -> Resilience:
        return Resilience(self.problem, self.simulator)

    def diameters(self, designs: Design) -> Floats:
        """Of every link under each design."""
        return self.sizes(designs, np.arange(len(self.simulator.network.kind)))[0]

    def loaded(self, case: int) -> tuple[Project, LinkFields]:
        project = self.simulator.loaded(self.problem.cases[case])
        if project not in self._link_fields:
            own, tails = self._own[self._cut], self._tails
            fields = [Link.LENGTH, Link.LENGTH, Link.DIAMETER, Link.ROUGHNESS]
            self._link_fields[project] = LinkFields(
                project,
                np.concatenate((self._links, own, tails, tails, tails)),
                np.concatenate((self._fields, np.repeat(fields, len(tails)))),
            )
        return project, self._link_fields[project]

    def run(self, setting: Floats, case: int, detail: Detail) -> Run:
        project, link_fields = self.loaded(case)
        link_fields.apply(setting)
        return project.run(detail)

    def limit_check(self, case: int) -> LimitCheck:
        if case not in self._limit_checks:
            if len(self._limit_checks) * self.problem.network.junctions > 2_000_000:
                self._limit_checks.popitem()
            self._limit_checks[case] = LimitCheck(
                self.problem,
                self.problem.cases[case],
                self.simulator,
                self._careful,
                in_search=True,
            )
        return self._limit_checks[case]
