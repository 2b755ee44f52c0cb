"""Tables of a design's pipes, nodes and quantities, in the units of the network."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from inpdesign.arrays import Floats
from inpdesign.assets.asset import BillItem
from inpdesign.assets.design import Design
from inpdesign.assets.pipes.describing import Work, bill_of, pipe_works
from inpdesign.engine.network import Network
from inpdesign.inp.times import clock, time_of_day
from inpdesign.model.layout import Layout
from inpdesign.problem.problem import Problem
from inpdesign.programme.projects import Project
from inpdesign.spec.quantities import Dimension
from inpdesign.verdict.assessment import Assessment

Cell = str | float | None


@dataclass(frozen=True)
class Table:
    """Text cells are str and numbers are float, so that every writer can keep them apart."""

    columns: list[str]
    rows: list[list[Cell]]

    def with_column(self, name: str, cells: Iterable[Cell]) -> "Table":
        rows = [[*row, cell] for row, cell in zip(self.rows, cells, strict=True)]
        return Table([*self.columns, name], rows)


def works_of(
    problem: Problem, design: Design, layout: Layout, projects: list[Project]
) -> list[Work]:
    """Return what a design does to each pipe, with the number of its project."""
    numbers = {
        link: at for at, project in enumerate(projects, 1) for link in project.links.tolist()
    }
    return [
        replace(work, project=numbers.get(work.parent, 0)) if work.action != "keep" else work
        for work in pipe_works(problem.pipes, design, layout)
    ]


class _Scaler:
    def __init__(self, problem: Problem) -> None:
        self.units = problem.units

    def column(self, name: str, dimension: Dimension) -> str:
        return f"{name}_{self.units[dimension].name.replace('/', '_per_')}"

    def __call__(self, value: float, dimension: Dimension) -> Cell:
        return round(float(value) / self.units[dimension].si, 4) if math.isfinite(value) else None


def pipe_table(
    problem: Problem, works: list[Work], after: Assessment, pressures: Floats | None
) -> Table:
    """Return a row for each pipe. `pressures` adds the columns max_pressure and rating."""
    network, written, scale = problem.network, after.network, _Scaler(problem)
    nothing = np.full(len(written.kind), np.nan)
    velocity, gradient = (
        (after.overall.velocity, after.overall.gradient) if after.overall else (nothing,) * 2
    )
    columns = [
        *("pipe", "from_node", "to_node", "action", "belongs_to", "size_name"),
        scale.column("length", "length"),
        scale.column("old_diameter", "diameter"),
        scale.column("diameter", "diameter"),
        *("old_roughness", "roughness", "cost"),
        scale.column("max_velocity", "velocity"),
        scale.column("max_unit_headloss", "gradient"),
    ]
    if pressures is not None:
        columns += [scale.column(name, "pressure") for name in ("max_pressure", "rating")]
    rows: list[list[Cell]] = []
    for work in works:
        link, is_duplicate = work.link, work.action == "duplicate"
        rows.append(
            [
                written.link_ids[link],
                written.node_ids[written.start[link]],
                written.node_ids[written.end[link]],
                work.action,
                network.link_ids[work.parent] if work.is_new else "",
                work.size_name,
                scale(written.length[link], "length"),
                None if is_duplicate else scale(network.diameter[work.parent], "diameter"),
                None if work.action == "omit" else scale(written.diameter[link], "diameter"),
                None if is_duplicate else float(f"{network.roughness[work.parent]:.8g}"),
                float(f"{written.roughness[link]:.8g}"),
                round(work.cost, 4),
                scale(velocity[link], "velocity"),
                scale(gradient[link], "gradient"),
            ]
        )
        if pressures is not None:
            row = problem.pipes.row_of.get(work.parent)
            highest = math.nan if row is None else pressures[row]
            rows[-1] += [scale(highest, "pressure"), scale(work.rating, "pressure")]
        rows[-1].append(work.project or None)
    return Table([*columns, "project"], rows)


def works_table(pipes: Table) -> Table:
    """Return the schedule of works: the pipes that change, sorted by project."""
    action, project = map(pipes.columns.index, ("action", "project"))
    rows = (row for row in pipes.rows if row[action] != "keep")
    return Table(pipes.columns, sorted(rows, key=lambda row: row[project] or math.inf))


def node_table(problem: Problem, before: Assessment, after: Assessment) -> Table:
    """Return a row for each junction. required, margin and worst_* all describe its worst case."""
    network, scale, now, then = problem.network, _Scaler(problem), after.overall, before.overall
    pressures = ("min_pressure", "max_pressure", "required", "margin", "old_min_pressure")
    columns = ["node", scale.column("elevation", "length")]
    columns += [*(scale.column(name, "pressure") for name in pressures), "worst_case", "worst_time"]
    columns += [scale.column("worst_pressure", "pressure"), "worst_limit", "min_pressure_case"]
    rows: list[list[Cell]] = []
    for node in range(network.junctions):
        row: list[Cell] = [network.node_ids[node], scale(network.elevation[node], "length")]
        old = scale(then.low[node], "pressure") if then else None
        rows.append(row)
        if now is None:
            row += [None, None, None, None, old, "", "", None, "", ""]
            continue
        worst = now.nearest
        row += [scale(p[node], "pressure") for p in (now.low, now.high, worst.limit, worst.margin)]
        row += [old, problem.cases[worst.case[node]].name, clock(worst.time[node])]
        row.append(scale(worst.pressure[node], "pressure"))
        row.append("max_pressure" if worst.is_maximum[node] else "min_pressure")
        row.append(problem.cases[now.low_case[node]].name)
    if network.clock_start:
        columns.append("worst_clock_time")
        for node, row in enumerate(rows):
            row.append(time_of_day(network.clock_start + now.nearest.time[node]) if now else "")
    return Table(columns, rows)


def quantity_table(
    problem: Problem, works: list[Work], written: Network, others: list[BillItem]
) -> Table:
    """Return the bill of quantities, whose costs add up to the price of the design."""
    items = bill_of(works, written) + others
    scale, unit = _Scaler(problem), problem.units["length"].name
    columns = ["work", scale.column("diameter", "diameter"), "size_name", "pipes"]
    rows: list[list[Cell]] = [
        [work, scale(diameter, "diameter"), name, count, round(length, 4), rate, round(cost, 4)]
        for work, name, count, cost, diameter, length, rate, _ in items
    ]
    columns += f"length_{unit}", f"cost_per_{unit}", "cost"
    table, bases = Table(columns, rows), [item.basis for item in items]
    return table.with_column("rate_set_by", bases) if any(bases) else table
