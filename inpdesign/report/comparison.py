"""Puts designs of one problem side by side: their works, their costs, and what fails in each."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from inpdesign.errors import counted
from inpdesign.report import wording
from inpdesign.report.findings import Findings
from inpdesign.report.schedule import Cell, Table
from inpdesign.report.sweeps import severity

PIPE, SITES = "pipe", "sites"  # kinds of subject; equipment has its own, such as "booster"
_VERBS = {"size": "new pipe", "duplicate": "duplicate", "clean": "clean", "omit": "omit"}


class Subject(NamedTuple):
    """What a work is done to."""

    kind: str
    name: str


class Done(NamedTuple):
    """What one design does to a subject."""

    text: str = ""  # empty if it does nothing
    cost: float = 0.0
    links: tuple[int, ...] = ()  # of the model, to mark it on the map
    nodes: tuple[int, ...] = ()


class Row(NamedTuple):
    subject: Subject
    done: list[Done]  # by design

    @property
    def spread(self) -> float:
        return max(each.cost for each in self.done) - min(each.cost for each in self.done)


@dataclass(frozen=True)
class SideBySide:
    names: list[str]
    designs: list[Findings]

    @cached_property
    def _rows(self) -> list[Row]:
        works = list(map(_works, self.designs))
        subjects = dict.fromkeys(subject for each in works for subject in each)
        return [Row(subject, [each.get(subject, Done()) for each in works]) for subject in subjects]

    @cached_property
    def differences(self) -> list[Row]:
        """The subjects that the designs treat differently, the largest difference in cost first."""
        rows = (row for row in self._rows if len({(d.text, d.cost) for d in row.done}) > 1)
        return sorted(rows, key=lambda row: -row.spread)

    @cached_property
    def shared(self) -> list[Row]:
        """The works that all designs have."""
        differing = {row.subject for row in self.differences}
        return [row for row in self._rows if row.subject not in differing]

    @property
    def table(self) -> Table:
        columns = ["kind", "id"]
        columns += [f"{name} {part}" for name in self.names for part in ("work", "cost")]
        rows: list[list[Cell]] = [
            [*row.subject, *(cell for done in row.done for cell in (done.text, done.cost))]
            for row in self.differences
        ]
        return Table(columns, rows)


def _works(findings: Findings) -> dict[Subject, Done]:
    """Return all that a design does. The costs add up to its price."""
    network, works = findings.problem.network, dict[Subject, Done]()

    def add(subject: Subject, done: Done, year: int | None = None) -> None:
        earlier = works.get(subject, Done())  # a split pipe has two parts
        text = " and ".join(filter(None, (earlier.text, done.text + f", in {year}" * bool(year))))
        works[subject] = done._replace(text=text, cost=round(earlier.cost + done.cost, 2))

    for work in (work for work in findings.works if work.action != "keep"):
        text = _VERBS[work.action]
        text += f" of {findings.size_of(work)}" if work.action in ("size", "duplicate") else ""
        subject = Subject(PIPE, network.link_ids[work.parent])
        add(subject, Done(text, work.cost, links=(work.parent,)), work.year)
    written = findings.after.network
    for other in findings.equipment:
        ends = (
            written.node_ids[end[k]] for k in other.links for end in (written.start, written.end)
        )
        names = [other.item.place] * other.item.is_node + [*ends]
        nodes = tuple(network.node_index[name] for name in names if name in network.node_index)
        done = Done(other.description, other.item.price, nodes=nodes[:1])
        add(Subject(other.item.action, other.item.name), done, other.year)
    if count := findings.sites:
        price = findings.problem.origin.spec.costs.per_site
        add(Subject(SITES, ""), Done(counted(count, "site"), count * price))
    return works


def failures_of(findings: Findings) -> list[str]:
    """Return a line for each case that fails, the worst first; in a plan, year by year."""
    years = findings.staged.stages if findings.staged else []
    checks = [(f"{each.stage.year}: ", each.stage.problem, each.after) for each in years]
    return [
        prefix + wording.worst_of(problem, case)
        for prefix, problem, after in checks or [("", findings.problem, findings.after)]
        for case in sorted((case for case in after.cases if not case.holds), key=severity)
    ]
