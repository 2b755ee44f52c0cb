"""Describe a trade-off curve of cost against failures, resilience or minimum pressure."""

from dataclasses import dataclass
from functools import cached_property

from inpdesign.errors import counted
from inpdesign.problem.problem import Problem
from inpdesign.report import wording
from inpdesign.report.findings import Findings
from inpdesign.report.schedule import Cell, Table
from inpdesign.search.curve.archive import Against, Archive, Point


@dataclass(frozen=True)
class CurveDesign:
    findings: Findings  # against min_pressure, its problem has the minimum of this design
    value: float  # higher is better: the negated failures, the index, or a pressure in metres

    @property
    def total_cost(self) -> float:
        return round(self.findings.cost, 2) + round(self.findings.energy_cost, 2)


def design_files(count: int) -> list[str]:
    return [f"design-{number:0{max(len(str(count)), 2)}}.inp" for number in range(1, count + 1)]


@dataclass(frozen=True)
class Curve:
    problem: Problem
    against: Against
    designs: list[CurveDesign]  # the cheapest first

    @property
    def counts_energy(self) -> bool:
        """A budget is for works alone, so the curve of shortfall leaves energy out."""
        return self.problem.energy is not None and self.against != "shortfall"

    @cached_property
    def costs(self) -> list[float]:
        return [
            design.total_cost if self.counts_energy else round(design.findings.cost, 2)
            for design in self.designs
        ]

    @cached_property
    def values(self) -> list[float]:
        """The value of each design as users see it, in the units of the network."""
        if self.against == "shortfall":
            return [-round(design.value) for design in self.designs]
        if self.against == "resilience":
            return [design.value for design in self.designs]
        return [
            round(design.value / self.problem.units["pressure"].si, 2) for design in self.designs
        ]

    @cached_property
    def knee(self) -> int | None:
        points = map(Point, self.costs, (design.value for design in self.designs))
        return Archive(points).knee() if self.designs else None

    @property
    def files(self) -> list[str]:
        return design_files(len(self.designs))

    @property
    def label(self) -> str:
        return {
            "shortfall": "failures left",
            "resilience": "network resilience index",
            "min_pressure": f"minimum pressure ({self.problem.units['pressure'].name})",
        }[self.against]

    @property
    def cost_label(self) -> str:
        name, currency = "works and energy" if self.counts_energy else "cost", self.problem.currency
        return f"{name} ({currency})" if currency else name

    def shown(self, number: int) -> str:
        value = self.values[number]
        if self.against == "min_pressure":
            return f"{value:.2f} {self.problem.units['pressure'].name}"
        return counted(int(value), "failure") if self.against == "shortfall" else f"{value:.4f}"

    def describe(self, number: int) -> str:
        """Return, for example, "design 3: 0.4210 for 520,000"."""
        money = wording.money(self.problem, self.costs[number])
        money += " with energy" if self.counts_energy else ""
        return f"design {number + 1}: {self.shown(number)} for {money}"

    def price(self, number: int) -> float | None:
        """Return the extra cost per failure fixed, per 0.01 of index or per unit of pressure."""
        if not number:
            return None
        gained = abs(self.values[number] - self.values[number - 1])
        gained *= 100 if self.against == "resilience" else 1
        return (self.costs[number] - self.costs[number - 1]) / gained

    @cached_property
    def table(self) -> Table:
        columns = ["cost", self.against, "file", "knee", "energy_cost", "total_cost"]
        rows: list[list[Cell]] = []
        for number, (design, name) in enumerate(zip(self.designs, self.files, strict=True)):
            knee = "yes" if number == self.knee else ""
            rows.append([round(design.findings.cost, 2), self.values[number], name, knee])
            if self.problem.energy:
                rows[-1] += round(design.findings.energy_cost, 2), round(design.total_cost, 2)
        return Table(columns if self.problem.energy else columns[:-2], rows)
