"""What a run returns."""

import fnmatch
import itertools
import json
import math
import os
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from inpdesign.cases.case import Case
from inpdesign.errors import InpDesignError, counted, listing, suggest
from inpdesign.inp.conditions import with_conditions
from inpdesign.inp.demands import with_demands
from inpdesign.problem.problem import Problem
from inpdesign.problem.staging import StagedProblem
from inpdesign.report import schedule, wording, years
from inpdesign.report.equipment import equipment_table
from inpdesign.report.findings import Findings
from inpdesign.report.handover import drawn_works, to_dxf, to_geojson
from inpdesign.report.other_works import other_works
from inpdesign.report.projects import project_table
from inpdesign.report.reasons import reasons
from inpdesign.report.record import record
from inpdesign.report.sheets import to_csv, to_xlsx
from inpdesign.report.staged_findings import stage_file
from inpdesign.simulation.simulator import Simulator
from inpdesign.study.folder import RESULT, Folder, readable_name

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

FORMAT = 1
FIRE_FLOWS, ESSENTIAL_PIPES = "fire_flows.csv", "essential_pipes.csv"
EQUIPMENT, STAGES, FAILURES = "equipment.csv", "stages.csv", "failures.csv"
_MOST_LINES = 12  # on equipment, in the summary


def case_files(problem: Problem, patterns: Iterable[str]) -> dict[str, Case]:
    """Return the cases that these names or globs select, by the name of their file."""
    files, written = dict[str, Case](), set[str]()
    for pattern in [patterns] if isinstance(patterns, str) else patterns:
        picked = [case for case in problem.cases if pattern in (case.name, case.entry)]
        picked = picked or [c for c in problem.cases if fnmatch.fnmatchcase(c.name, pattern)]
        if not picked:
            hint = suggest(pattern, (case.name for case in problem.cases))
            raise InpDesignError(f"There is no load case '{pattern}' to write. {hint}")
        for case in (case for case in picked if case.name not in written):
            stem = f"case-{readable_name(case.name)}"
            names = (f"{stem}_{n}.inp" if n > 1 else f"{stem}.inp" for n in itertools.count(1))
            files[next(name for name in names if name not in files)] = case
            written.add(case.name)
    return files


def sweep_files(problem: Problem) -> list[str]:
    """Return the file names of the tables that only some problems have."""
    names = [FIRE_FLOWS] if any(case.fire for case in problem.cases) else []
    names += [] if problem.decisions.has_only_pipes else [EQUIPMENT]
    return [*names, ESSENTIAL_PIPES] if problem.essential_pipes else names


def extra_files(problem: Problem) -> list[str]:
    """Return the names of all the files that only some problems have."""
    if not isinstance(problem, StagedProblem):
        return sweep_files(problem)
    return [*sweep_files(problem), STAGES, FAILURES, *map(stage_file, problem.staging.stages)]


def frame(table: schedule.Table) -> "pd.DataFrame":
    import pandas as pd

    rows = [[math.nan if cell is None else cell for cell in row] for row in table.rows]
    return pd.DataFrame(rows, columns=table.columns)


@dataclass(frozen=True, repr=False, eq=False)
class Result:
    """A design, as measured on the network file that `save` writes.

    Attributes:
        feasible: every limit holds in each engine, in every case and at every step. Held nodes
            are the `exceptions`.
        cost: the price of the works, in the catalogue's currency.
        evaluations: designs asked for, repeats included.
        simulations: designs that EPANET solved.
        seconds: how long the search took.
        stop_reason: why the search ended; it says nothing about feasibility.
        warnings: what the user should know before relying on the design.
    """

    feasible: bool
    cost: float
    method: str
    seed: int | None
    evaluations: int
    simulations: int
    seconds: float
    stop_reason: str
    warnings: list[str]
    _findings: Findings

    @property
    def energy_cost(self) -> float:
        """The present value of pumping; 0 unless the spec has an energy price."""
        return round(self._findings.energy_cost, 2)

    @property
    def total_cost(self) -> float:
        """The works and the energy. With stages, the present value of those and of the upkeep."""
        return self._findings.total_cost

    @property
    def network_resilience(self) -> float:
        """The network resilience index of Prasad and Park, in the case where it is lowest.

        This is the index of `min_resilience` and of curves.
        """
        return self._findings.after.resilience

    @property
    def todini_resilience(self) -> float:
        """Todini's resilience index, in the base case."""
        loading = self._findings.after.base_results
        return loading.resilience if loading else math.nan

    @property
    def resilience(self) -> float:
        """The same as `network_resilience`. In result.json, the key "resilience" is Todini's."""
        return self.network_resilience

    @property
    def shortfall(self) -> int:
        """The number of failures, added up over any stages."""
        return (self._findings.staged or self._findings.after).shortfall

    @property
    def stages(self) -> "pd.DataFrame":
        """A row for each stage, as in stages.csv; empty if the spec has none."""
        return frame(years.stage_table(self._findings))

    @property
    def pipes(self) -> "pd.DataFrame":
        """A row for each pipe of the written network, as in pipes.csv."""
        return frame(self._findings.exported_pipes)

    @property
    def equipment(self) -> "pd.DataFrame":
        """A row for each work other than a pipe, and each new control, as in equipment.csv."""
        return frame(equipment_table(self._findings.equipment))

    @property
    def nodes(self) -> "pd.DataFrame":
        """A row for each junction, as in nodes.csv."""
        return frame(self._findings.exported_nodes)

    @property
    def quantities(self) -> "pd.DataFrame":
        """The bill of quantities. Its costs add up to `cost`."""
        return frame(self._findings.quantities)

    @property
    def projects(self) -> "pd.DataFrame":
        """A row for each project, in the order to build them, as in projects.csv."""
        return frame(project_table(self._findings))

    @property
    def fire_flows(self) -> "pd.DataFrame":
        """A row for each hydrant of the fire sweeps, as in fire_flows.csv."""
        return frame(self._findings.fire_flows)

    @property
    def diagnosis(self) -> list[str]:
        """Why the design is not feasible, in sentences; empty if it is."""
        return [] if self.feasible else reasons(self._findings, self.stop_reason)

    @property
    def engines(self) -> list[str]:
        """The versions of EPANET that gave the verdict, as in ["2.2", "2.3"]."""
        return sorted(self._findings.problem.engines)

    @property
    def exceptions(self) -> list[str]:
        """The held nodes that stay below their minimum pressure, the lowest first."""
        return [self._findings.problem.network.node_ids[held.node] for held in self._findings.held]

    @property
    def unpriced(self) -> list[str]:
        """The IDs of the works in a checked file that `cost` leaves out, as they have no price."""
        return [addition.name for addition in self._findings.additions if not addition.is_priced]

    @property
    def seconds_needed(self) -> float | None:
        """If the search stopped far from settled, the time limit that it would likely need."""
        return self._findings.seconds_needed

    @property
    def alternatives(self) -> "list[Result]":
        """The designs on other routes that the search was asked for, the cheapest first."""
        return []

    def __repr__(self) -> str:
        findings = self._findings
        problem, verdict = findings.problem, "Feasible design" if self.feasible else "NOT feasible"
        staged = [findings.staged] if findings.staged else []
        held = wording.held_nodes(findings) if self.feasible else ""
        lines = [
            f"{verdict} for {problem.name} in {wording.engines(problem)}"
            + (f", except at {held}" if held else ""),
            *(f"  Budget    {text}" for text in [wording.for_budget(findings)] if text),
            *(f"  Why       {sentence}" for sentence in self.diagnosis[:7]),
            f"  Cost      {wording.money(problem, self.cost)}"
            + (" (at placeholder prices)" if problem.pipes.has_placeholder_prices else "")
            + (f", without {listing(self.unpriced)}" if self.unpriced else ""),
            *(f"  Present   {years.present_value_in_words(findings, s)}" for s in staged),
            *(f"  Stage     {text}" for s in staged for text in years.summary_lines(findings, s)),
            *(f"  Energy    {text}" for text in [wording.energy(findings)] if text),
            *(f"  Prices    {text}" for text in wording.columns_read(problem)),
            *(f"  Table     {text}" for text in wording.tables_read(problem)),
            f"  Changes   {wording.changes(findings.works, findings.equipment)}"
            + wording.at_sites(findings),
            *(f"            {work.text}" for work in findings.equipment[:_MOST_LINES]),
            *(
                f"  Tightest  {wording.describe(problem, limit)}"
                + ("; held nodes are not counted" if findings.held and not limit.broken else "")
                for limit in findings.after.tightest[:1]
                if limit.broken or self.feasible
            ),
            *(f"  Sweep     {wording.sweep_outcome(sweep)}" for sweep in findings.sweeps[:5]),
            *(f"  Left out  {text}" for text in wording.left_out(findings)),
        ]
        if self.stop_reason != "checked":
            lines.append(
                f"  Search    {self.method}, seed {self.seed}: "
                f"{counted(self.evaluations, 'evaluation')} in "
                f"{self.seconds:.1f} s; {wording.why_stopped(problem, self.stop_reason)}"
                + (", far from settled" if self.seconds_needed else "")
            )
        for advice in other_works(findings):
            lines.append(f"  Advice    {advice.text}")
            lines += [f"              {line}" for line in advice.spec_lines]
        return "\n".join(lines)

    def to_dict(self) -> dict[str, Any]:
        """Return the content of result.json, without its list of files."""
        head = {name: value for name, value in vars(self).items() if not name.startswith("_")}
        head |= {"diagnosis": self.diagnosis, "unpriced": self.unpriced}
        return {"format": FORMAT, **head, **record(self._findings)}

    def save(self, folder: str | os.PathLike[str], cases: Iterable[str] = ()) -> list[Path]:
        """Write the network, the report and the tables, and return their paths.

        Args:
            folder: created if it is missing. Only the files of an earlier run are replaced.
            cases: names or globs of load cases to write as separate .inp files.
        """
        files = self._files(cases)
        inputs = [*self._findings.problem.origin.inputs, *self._findings.other_inputs]
        Folder(Path(folder), inputs).write(files)
        return [Path(folder, name) for name in files]

    def _files(
        self, cases: Iterable[str] = (), report: bool = True, extra: dict[str, str] | None = None
    ) -> dict[str, bytes]:
        findings = self._findings
        network = findings.problem.network
        whole = findings.staged.with_input_demands if findings.staged else findings.built
        files = {"optimized.inp" if self.feasible else "closest.inp": whole.document.to_bytes()}
        if staged := findings.staged:
            files |= {each.file_name: each.built.document.to_bytes() for each in staged.stages}
            files[STAGES] = to_csv(years.stage_table(findings))
            files[FAILURES] = to_csv(years.failure_table(staged))
        chosen = case_files(findings.problem, cases)
        simulator = Simulator(findings.problem, findings.built, 1.0) if chosen else None
        for name, case in chosen.items():
            if not (simulator and case.exists_in(simulator.layout)):
                continue
            case = simulator.started(replace(case, engine=findings.problem.engines[-1]))
            unit = network.units.flow * network.multiplier
            demands = {network.node_ids[node]: flow / unit for node, flow in case.demands.items()}
            conditions = case.conditions_in(network, findings.built.duplicates)
            document = with_conditions(
                findings.built.document, conditions, findings.built.duplicates
            )
            files[name] = with_demands(document, demands).to_bytes()
        files["pipes.csv"] = to_csv(findings.exported_pipes)
        files["nodes.csv"] = to_csv(findings.exported_nodes)
        files["projects.csv"] = to_csv(projects := project_table(findings))
        tables = {FIRE_FLOWS: findings.fire_flows, ESSENTIAL_PIPES: findings.essential_pipes}
        tables[EQUIPMENT] = equipment_table(findings.equipment)
        wanted = sweep_files(findings.problem) + [EQUIPMENT] * bool(findings.additions)
        files |= {name: to_csv(tables[name]) for name in wanted}
        content = self.to_dict() | (extra or {})
        if report:
            from inpdesign.report.html import render_report

            files["report.html"] = render_report(findings, content).encode("utf-8", "replace")
            works = schedule.works_table(findings.exported_pipes)
            sheets = {"Schedule": works, "Quantities": findings.quantities, "Projects": projects}
            sheets |= {"Equipment": tables[EQUIPMENT]} if EQUIPMENT in files else {}
            sheets |= {"Stages": years.stage_table(findings)} if staged else {}
            files["works.xlsx"] = to_xlsx(sheets)
            drawn = drawn_works(findings)
            files["works.geojson"] = to_geojson(findings, drawn)
            files["works.dxf"] = to_dxf(findings, drawn)
        files |= self._other_files()
        content["files"] = [*files, RESULT]
        return files | {RESULT: json.dumps(content, indent=1, allow_nan=False).encode("ascii")}

    def _other_files(self) -> dict[str, bytes]:
        """Return the files of the alternatives."""
        return {}

    def plot_network(self, color: str = "diameter", ax: "Axes | None" = None) -> "Figure":
        """Draw a map, coloured by "diameter", "action", "velocity" or pressure "margin"."""
        from inpdesign.report.plots import plot_network

        return plot_network(self._findings, color, ax)

    def plot_convergence(self, ax: "Axes | None" = None) -> "Figure":
        """Plot the cost of the best feasible design against evaluations."""
        from inpdesign.report.plots import plot_convergence

        return plot_convergence(self._findings, self.evaluations, ax)
