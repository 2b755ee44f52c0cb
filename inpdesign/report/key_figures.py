"""The few figures on the report's first screen, which is for those who decide on the money."""

from typing import NamedTuple

from inpdesign.assets.additions import AddedLink
from inpdesign.engine.network import Kind
from inpdesign.errors import counted
from inpdesign.report import wording
from inpdesign.report.findings import Findings
from inpdesign.report.projects import has_programme
from inpdesign.spec.quantities import Unit

_MILE = 1609.344


class KeyFigure(NamedTuple):
    value: str
    label: str


def key_figures(findings: Findings) -> list[KeyFigure]:
    return [*_failures(findings), *_works(findings), *_energy(findings)]


def _count(count: int, noun: str, rest: str = "") -> KeyFigure:
    return KeyFigure(*(counted(count, noun) + rest).split(" ", 1))


def _failures(findings: Findings) -> list[KeyFigure]:
    before, after = findings.before, findings.after
    if findings.problem.model.unbuilt:
        return []
    if before is after:
        cases = counted(len(after.cases), "load case")
        return [_count(after.shortfall, "failure", f" today, in {cases}")]
    if not (before.shortfall or after.shortfall):
        return []
    when = f"in {findings.staged.stages[-1].stage.year}" if findings.staged else "today"
    value = f"{before.shortfall:,} \u2192 {after.shortfall:,}"
    return [KeyFigure(value, f"failures {when}, without and with the works")]


def _works(findings: Findings) -> list[KeyFigure]:
    figures, network = [], findings.after.network
    if has_programme(findings):
        figures.append(_count(len(findings.programme.projects), "project"))
    laid = [work.link for work in findings.works if work.action in ("size", "duplicate")]
    drawn = [work for work in findings.equipment if isinstance(work.item, AddedLink)]
    drawn_pipes = [work for work in drawn if network.kind[work.links[0]] <= Kind.PIPE]
    laid += [work.links[0] for work in drawn_pipes]
    if length := float(network.length[laid].sum()):
        unit = Unit("km", 1000.0) if network.units.si else Unit("miles", _MILE)
        unit = unit if length >= unit.si else findings.problem.units["length"]
        figures.append(KeyFigure(unit.show(length, 1), "of new pipe"))
    if count := sum(bool(w.item.price) for w in findings.equipment if w not in drawn_pipes):
        figures.append(_count(count, "work", " on pumps, tanks and valves"))
    return figures


def _energy(findings: Findings) -> list[KeyFigure]:
    """Return the change in the yearly bill. It is fair only if today's network does its job."""
    old, new = (each.base_results for each in (findings.before, findings.after))
    if not (new and new.energy):
        return []
    value, label = wording.money(findings.problem, new.energy.cost[0]), "for energy a year"
    if old and old.energy and old is not new and findings.before.base.holds:
        label += (
            f", against {wording.money(findings.problem, old.energy.cost[0])} without the works"
        )
    return [KeyFigure(value, label)]
