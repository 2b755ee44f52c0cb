"""Builds the page that shows designs side by side."""

from typing import Any

from inpdesign.errors import listing
from inpdesign.report import wording
from inpdesign.report.comparison import Row, SideBySide, failures_of
from inpdesign.report.findings import Findings
from inpdesign.report.map_data import map_data
from inpdesign.report.pages import render

_MOST_ROWS = 1500  # of a table on the page; the files have them all
_SEVERAL, _ALL = "differs between designs", "the same in all"


def render_comparison(designs: SideBySide, record: dict[str, Any]) -> str:
    problem = designs.designs[0].problem
    return render(
        "comparison.html",
        record=record,
        problem=problem,
        engines=wording.engines(problem),
        names=designs.names,
        figures=_figures(designs),
        differences=designs.differences,
        shared=designs.shared,
        failures=list(map(failures_of, designs.designs)),
        most_rows=_MOST_ROWS,
        map=_map(designs),
    )


def _figures(designs: SideBySide) -> dict[str, list[str]]:
    """Return the main figures by their names, with a text for each design."""
    least = min((each.total_cost for each in designs.designs if each.feasible), default=None)
    columns = [_figures_of(each, least) for each in designs.designs]
    return {name: [column[name] for column in columns] for name in columns[0]}


def _figures_of(findings: Findings, least: float | None) -> dict[str, str]:
    problem = findings.problem
    extra = findings.total_cost - least if findings.feasible and least is not None else 0.0
    held = wording.held_nodes(findings)
    verdict = f"feasible, except at {held}" if held else "feasible"
    figures = {"Verdict": verdict if findings.feasible else "not feasible"}
    figures["Cost of the works"] = wording.money(problem, findings.cost)
    if unpriced := [addition.name for addition in findings.additions if not addition.is_priced]:
        figures["Cost of the works"] += f", without {listing(unpriced)}"
    if findings.staged or problem.energy:
        figures["Present value"] = wording.money(problem, findings.total_cost)
    share = f" ({extra / least:.1%})" if least else ""
    more = wording.money(problem, extra) + share if extra else "\u2013"
    figures["More than the cheapest feasible"] = more
    tightest = findings.telling_limits[:1]
    return figures | {
        "Works": wording.changes(findings.works, findings.equipment),
        "Failures": f"{(findings.staged or findings.after).shortfall:,}",
        "Tightest limit": wording.describe(problem, tightest[0]) if tightest else "\u2013",
        "Network resilience index": wording.index(findings.after.resilience),
    }


def _map(designs: SideBySide) -> dict[str, Any]:
    """Return the map of the first design, with a class and a text for each work of any design."""
    first = designs.designs[0]
    network, written = first.problem.network, first.after.network
    classes = [*(f"only in {name}" for name in designs.names), _SEVERAL, _ALL]
    links, nodes = dict[int, list[Any]](), dict[int, list[Any]]()

    def mark(row: Row, label: str) -> None:
        lines = [
            f"{n}: {done.text or 'no work'}"
            for n, done in zip(designs.names, row.done, strict=True)
        ]
        entry = [classes.index(label), [" ".join(row.subject), *lines]]
        for done in row.done:
            links.update({written.link_index[network.link_ids[k]]: entry for k in done.links})
            nodes.update({written.node_index[network.node_ids[k]]: entry for k in done.nodes})

    for row in designs.shared:
        mark(row, _ALL)
    for row in designs.differences:
        having = [number for number, done in enumerate(row.done) if done.text]
        mark(row, classes[having[0]] if len(having) == 1 else _SEVERAL)
    data = map_data(first, with_single_cases=False)
    data.update(cases=[], failingLinks=[], fires=[], years=None)
    data["links"]["project"] = []
    return data | {"differences": {"classes": classes, "links": links, "nodes": nodes}}
