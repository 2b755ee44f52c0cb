"""Advice for a run on pipes alone: which other works would help, and where."""

import json
import tomllib
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from inpdesign.arrays import Ints
from inpdesign.cases.supply import unsupplied
from inpdesign.errors import counted, listing
from inpdesign.limits.pressure import MinPressure
from inpdesign.limits.tanks import TankLimit
from inpdesign.model.topology import outward
from inpdesign.report import wording
from inpdesign.report.findings import Findings
from inpdesign.spec.workbook.cell_values import cell_for
from inpdesign.spec.workbook.layout import SHEET_OF_CATALOGUE, sheets

_FEW_JUNCTIONS = 5
_MOST_OF_THE_MONEY = 0.5
_STEPS_UPSTREAM = 3  # a site may be this many pipes before the junctions that need it
_MOST_SITES = 12  # in a line of the spec; with more, every pipe is offered


class Advice(NamedTuple):
    text: str
    spec_lines: list[str]


def other_works(findings: Findings) -> list[Advice]:
    problem, staged = findings.problem, findings.staged
    is_short_of_money = findings.short_of_money or (staged and staged.is_short_of_money)
    if not problem.decisions.has_only_pipes or is_short_of_money:
        return []
    supply = list(_for_tanks(findings))
    # An empty tank causes low pressures that no booster would fix.
    advice = [*(supply or _for_low_pressure(findings)), *_for_high_pressure(findings)]
    spell = _for_workbook if problem.origin.path.lower().endswith((".xlsx", ".xlsm")) else _for_toml
    return list(map(spell, advice))


def _for_toml(advice: Advice) -> Advice:
    source = "inpdesign init writes catalogues to start from"
    return advice._replace(text=f"{advice.text}, add these lines to the spec ({source}):")


def _for_workbook(advice: Advice) -> Advice:
    lines, by_section = [], {sheet.section: sheet for sheet in sheets()}
    for section, (entry,) in tomllib.loads("\n".join(advice.spec_lines)).items():
        entry |= {"catalog": SHEET_OF_CATALOGUE[entry["catalog"]]} if "catalog" in entry else {}
        keys = (key for key in by_section[section].keys if key.name in entry)
        lines.append(f"Sheet {by_section[section].name}")
        lines += [f"  {key.name}: {cell_for(entry[key.name], key)}" for key in keys]
    return Advice(f"{advice.text}, fill in a row like this, with your own prices:", lines)


def _for_low_pressure(findings: Findings) -> Iterator[Advice]:
    problem, overall = findings.problem, findings.after.overall
    short = np.flatnonzero(overall.above_minimum < -1e-6).tolist() if overall else []
    held = [node.node for node in findings.held if node.required > node.pressure]
    held = [] if findings.problem.holds_existing_failures else held
    is_cut_off = unsupplied(problem.model, problem.base_case)  # no booster brings water there
    if nodes := [node for node in dict.fromkeys([*held, *short]) if not is_cut_off[node]]:
        why = f"Pipes leave {_junctions(findings, nodes)} below the minimum pressure."
    else:
        nodes, cost = _expensive_junctions(findings)
        amount = wording.money(problem, cost)
        why = f"{amount} is spent on the pressure at only {_junctions(findings, nodes)}."
    if nodes:
        lines = ["[[pumps]]", f"in_pipes = {_sites(findings, nodes)}", 'catalog = "pumps.csv"']
        lines.append("site_cost = 50000   # put in your price")
        yield Advice(f"{why} A booster may help. To offer one", lines)


def _expensive_junctions(findings: Findings) -> tuple[list[int], float]:
    """Return the few junctions that most of the money is spent on, and that amount."""
    problem, today = findings.problem, findings.before.overall
    if findings.staged:  # a project may also be for a later year, or for the upkeep
        return [], 0.0
    if problem.model.unbuilt or not (today and problem.decisions.rehabilitates):
        return [], 0.0
    names, cost = set[str](), 0.0
    for project in sorted(findings.programme.projects, key=lambda project: -project.cost):
        broken = [tightest for case in project.without.values() for tightest in case.broken]
        with_these = names | {tightest.item for tightest in broken}
        is_local = all(t.limit is MinPressure and t.broken <= _FEW_JUNCTIONS for t in broken)
        if broken and is_local and len(with_these) <= _FEW_JUNCTIONS and not project.required:
            names, cost = with_these, cost + project.cost
    nodes = sorted(problem.network.node_index[name] for name in names)
    is_few = len(nodes) < problem.network.junctions / _FEW_JUNCTIONS
    return (nodes if is_few and cost > _MOST_OF_THE_MONEY * findings.cost else []), cost


def _for_high_pressure(findings: Findings) -> Iterator[Advice]:
    problem, overall = findings.problem, findings.after.overall
    if not overall:
        return
    margin = np.where(overall.nearest.is_maximum, overall.nearest.margin, 0.0)
    if nodes := np.argsort(margin, kind="stable")[: (margin < -1e-6).sum()].tolist():
        show, most = problem.units["pressure"].short, overall.nearest.limit[nodes].max()
        least = min(np.nan_to_num(problem.criteria.service_pressure), most)
        lines = ["[[valves]]", f"in_pipes = {_sites(findings, nodes)}", 'catalog = "valves.csv"']
        lines.append(f"setting = {_quoted([show(least), show(most)])}")
        yield Advice(
            f"Pipes leave {_junctions(findings, nodes)} above the maximum pressure. A reducing "
            f"valve may help. To offer one",
            lines,
        )


def _for_tanks(findings: Findings) -> Iterator[Advice]:
    after, network = findings.after, findings.problem.network
    tanks = [case.empty_tank.tank for case in after.cases if case.empty_tank and not case.holds]
    broken = [t for t in after.tightest if t.broken and issubclass(t.limit, TankLimit)]
    if not (tanks or broken):
        return
    names = list(dict.fromkeys(tanks + [tightest.item for tightest in broken if tightest.item]))
    names = names or [network.node_ids[node] for node in network.tank_nodes]
    lines, what = ["[[tanks]]", f"ids = {_quoted(names)}", 'catalog = "tanks.csv"'], "More storage"
    if pumps := [network.link_ids[link] for link in network.pump_links]:
        what = "More storage, larger pumps or other controls"
        ids = _quoted(pumps)
        lines += [
            "[[pumps]]",
            f"ids = {ids}",
            'actions = ["keep", "size"]',
            'catalog = "pumps.csv"',
        ]
        lines += ["[[operation]]", f"links = {ids}", 'by = "levels"'] * bool(network.duration)
    why = f"Pipes do not keep enough water in tank {listing(names, 4)}."
    yield Advice(f"{why} {what} may help. To offer them", lines)


def _junctions(findings: Findings, nodes: list[int]) -> str:
    names = (findings.problem.network.node_ids[node] for node in nodes)
    return f"{counted(len(nodes), 'junction')} ({listing(names, 4)})"


def _sites(findings: Findings, nodes: list[int] | Ints) -> str:
    """Return the pipes through which water first reaches these junctions, as a TOML list."""
    model, wanted = findings.problem.model, set(nodes)
    feed = {to: (link, node) for node, link, to in outward(model.network, model.usable())}
    sites: dict[str, None] = {}
    for node in (node for node in nodes if node in feed and feed[node][1] not in wanted):
        for _ in range(_STEPS_UPSTREAM):
            if (
                node not in feed
                or model.network.link_ids[feed[node][0]] not in model.document.pipes
            ):
                break
            link, node = feed[node]
            sites[model.network.link_ids[link]] = None
    return _quoted(sites)


def _quoted(names: Iterable[str]) -> str:
    names = list(names)
    return json.dumps(names if 0 < len(names) <= _MOST_SITES else ["*"], ensure_ascii=False)
