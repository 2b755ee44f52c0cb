"""The design as tables, in the network's own units: pipes, nodes and quantities."""

import math
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from inpdesign.arrays import Floats
from inpdesign.errors import counted
from inpdesign.evaluation.assessment import Assessment
from inpdesign.evaluation.programme import Project
from inpdesign.inp.times import clock, time_of_day
from inpdesign.problem.decisions import Action, Design
from inpdesign.problem.model import Problem
from inpdesign.problem.topology import branches
from inpdesign.spec.quantities import Dimension

Cell = str | float | None


@dataclass(frozen=True)
class Table:
    """Text cells are str and numbers are float, so that every writer can keep them apart."""

    columns: list[str]
    rows: list[list[Cell]]


@dataclass(frozen=True, slots=True)
class Line:
    """One pipe of the written network. In SI units."""

    link: int  # in the written network
    parent: int  # in the problem: the pipe itself, its twin, or the pipe it is part of
    action: str
    is_new: bool
    cost: float
    size_name: str = ""
    rating: float = math.inf
    project: int = 0  # its number in the order of building; 0 if it is in none


def lines(
    problem: Problem, design: Design, after: Assessment, projects: list[Project]
) -> list[Line]:
    decisions, network = problem.decisions, problem.network
    numbers = {pipe: at for at, own in enumerate(projects, 1) for pipe in own.pipes.tolist()}

    def line(link: int, row: int, option: int, share: float, is_new: bool) -> Line:
        action, product = Action(decisions.action[row, option]), decisions.product[row, option]
        name = problem.groups[decisions.group[row]].sizes[product].name if product >= 0 else ""
        cost, rating = decisions.pipe_cost[row, option] * share, decisions.rating[row, option]
        pipe, verb = int(decisions.links[row]), action.name.lower()
        project = numbers.get(pipe, 0)
        return Line(int(link), pipe, verb, is_new, float(cost), name, float(rating), project)

    found = []
    for pipe in network.pipes.tolist():
        link, row = int(after.links[pipe]), decisions.row_of.get(pipe)
        kept = Line(link, pipe, "keep", False, 0.0)
        if row is None:
            found.append(kept)
            continue
        owner = decisions.owner[row]
        option = design.options[owner]
        if decisions.action[row, option] == Action.DUPLICATE:
            found += [kept, line(after.twins[pipe], row, option, 1.0, True)]
            continue
        share = 0.0 if design.share is None else float(design.share[owner])
        found.append(line(link, row, option, 1 - share, False))
        if share and design.second is not None:
            found.append(line(after.tails[pipe], row, design.second[owner], share, True))
    return found


class _Scaler:
    def __init__(self, problem: Problem) -> None:
        self.units = problem.units

    def column(self, name: str, dimension: Dimension) -> str:
        return f"{name}_{self.units[dimension].name.replace('/', '_per_')}"

    def __call__(self, value: float, dimension: Dimension) -> Cell:
        return round(float(value) / self.units[dimension].si, 4) if math.isfinite(value) else None


def pipe_table(
    problem: Problem, found: list[Line], after: Assessment, pressures: Floats | None
) -> Table:
    """With the `pressures` of the designed pipes, it has two more columns."""
    network, layout, scale = problem.network, after.layout, _Scaler(problem)
    nothing = np.full(len(layout.kind), np.nan)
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
    for line in found:
        link, beside = line.link, line.action == "duplicate"
        rows.append(
            [
                layout.link_ids[link],
                layout.node_ids[layout.start[link]],
                layout.node_ids[layout.end[link]],
                line.action,
                network.link_ids[line.parent] if line.is_new else "",
                line.size_name,
                scale(layout.length[link], "length"),
                None if beside else scale(network.diameter[line.parent], "diameter"),
                None if line.action == "omit" else scale(layout.diameter[link], "diameter"),
                None if beside else float(f"{network.roughness[line.parent]:.8g}"),
                float(f"{layout.roughness[link]:.8g}"),
                round(line.cost, 4),
                scale(velocity[link], "velocity"),
                scale(gradient[link], "gradient"),
            ]
        )
        if pressures is not None:
            row = problem.decisions.row_of.get(line.parent)
            highest = math.nan if row is None else pressures[row]
            rows[-1] += [scale(highest, "pressure"), scale(line.rating, "pressure")]
        rows[-1].append(line.project or None)
    return Table([*columns, "project"], rows)


def works_table(pipes: Table) -> Table:
    """The schedule of works: the pipes that something is done to, project by project."""
    action = pipes.columns.index("action")
    rows = (row for row in pipes.rows if row[action] != "keep")
    return Table(pipes.columns, sorted(rows, key=lambda row: row[-1] or math.inf))


def node_table(problem: Problem, before: Assessment, after: Assessment) -> Table:
    """A row for each junction. Its required pressure, margin and worst_ columns are of one case."""
    network, scale, now, then = problem.network, _Scaler(problem), after.overall, before.overall
    pressures = ("min_pressure", "max_pressure", "required", "margin", "old_min_pressure")
    columns = ["node", scale.column("elevation", "length")]
    columns += [*(scale.column(name, "pressure") for name in pressures), "worst_case", "worst_time"]
    columns += [scale.column("worst_pressure", "pressure"), "worst_limit", "min_pressure_case"]
    columns += ["worst_clock_time"] * bool(network.clock_start)
    rows: list[list[Cell]] = []
    for node in range(network.junctions):
        row: list[Cell] = [network.node_ids[node], scale(network.elevation[node], "length")]
        old = scale(then.low[node], "pressure") if then else None
        if now is None:
            rows.append(
                [*row, None, None, None, None, old, "", "", None, "", "", ""][: len(columns)]
            )
            continue
        worst = now.nearest
        row += [scale(p[node], "pressure") for p in (now.low, now.high, worst.limit, worst.margin)]
        row += [old, problem.cases[worst.case[node]].name, clock(worst.time[node])]
        row.append(scale(worst.pressure[node], "pressure"))
        row.append("max_pressure" if worst.is_maximum[node] else "min_pressure")
        row.append(problem.cases[now.low_case[node]].name)
        row.append(time_of_day(network.clock_start + worst.time[node]))
        rows.append(row[: len(columns)])
    return Table(columns, rows)


def quantity_table(problem: Problem, found: list[Line], after: Assessment, sites: int) -> Table:
    """The bill of quantities: a row for each kind of work, size and rate, and one for `sites`."""
    layout, scale = after.layout, _Scaler(problem)
    totals: dict[tuple[str, float, str, float], list[float]] = defaultdict(lambda: [0.0, 0.0, 0.0])
    for line in found:
        if line.action in ("keep", "omit"):
            continue
        length = float(layout.length[line.link]) / problem.units["length"].si
        work = "cleaning" if line.action == "clean" else "new pipe"
        key = (
            work,
            round(layout.diameter[line.link], 7),
            line.size_name,
            float(f"{line.cost / length:.7g}"),
        )
        for at, amount in enumerate((1, length, line.cost)):
            totals[key][at] += amount
    unit = problem.units["length"].name
    columns = ["work", scale.column("diameter", "diameter"), "size_name", "pipes"]
    rows: list[list[Cell]] = [
        [work, scale(diameter, "diameter"), name, count, round(length, 4), rate, round(cost, 4)]
        for (work, diameter, name, rate), (count, length, cost) in sorted(totals.items())
    ]
    if sites:
        price = problem.decisions.sites.price
        name = f"{counted(sites, 'site')} at {price:,.2f}".removesuffix(".00")
        rows.append(["sites", None, name, 0.0, 0.0, None, sites * price])
    return Table([*columns, f"length_{unit}", f"cost_per_{unit}", "cost"], rows)


def starved_loop_pipes(problem: Problem, design: Design) -> list[str]:
    """The pipes on loops that are laid at the smallest size on offer, or left out."""
    decisions, network = problem.decisions, problem.network
    action, diameter = (
        decisions.actions(design.options),
        decisions.pick(decisions.diameter, design.options),
    )
    rating = decisions.pick(decisions.rating, design.options)[:, None]
    like = (decisions.action == Action.SIZE) & ((decisions.rating >= rating) | np.isinf(rating))
    smallest = np.where(like, decisions.diameter, np.inf).min(axis=1)
    starved = (action == Action.OMIT) | ((action == Action.SIZE) & (diameter <= smallest))
    starved &= ~branches(network, problem.usable(problem.cases[0]))[decisions.links]
    return [network.link_ids[link] for link in decisions.links[starved]]
