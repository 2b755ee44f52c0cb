"""What a trade-off returns."""

import json
import os
from dataclasses import dataclass, replace
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any

from inpdesign.errors import InpDesignError, counted
from inpdesign.parallel.pool import WorkerPool
from inpdesign.report import wording
from inpdesign.report.criteria import criteria
from inpdesign.report.curve import Curve
from inpdesign.report.record import provenance
from inpdesign.report.sheets import to_csv
from inpdesign.study.folder import RESULT, Folder
from inpdesign.study.result import FORMAT, Result, frame
from inpdesign.study.run import Written, checked

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

FRONT = "front.csv"


@dataclass(frozen=True, repr=False, eq=False)
class Tradeoff:
    """Designs along a curve, the cheapest first, each measured on the file that `save` writes.

    Attributes:
        against: "shortfall", "resilience" or "min_pressure".
        seconds: how long the search took.
        seconds_needed: if it stopped far from settled, the time limit that it would likely need.
        diagnosis: why there are no designs, if there are none.
    """

    against: str
    seed: int
    evaluations: int
    simulations: int
    seconds: float
    stop_reason: str
    seconds_needed: float | None
    warnings: list[str]
    diagnosis: list[str]
    _curve: Curve
    _settings: dict[str, Any]
    _inputs: dict[str, str]

    def __len__(self) -> int:
        return len(self._curve.designs)

    @property
    def front(self) -> "pd.DataFrame":
        """A row for each design, as in front.csv."""
        return frame(self._curve.table)

    @property
    def knee(self) -> int | None:
        """The row beyond which money buys less than it does on average, if there is one."""
        return self._curve.knee

    def result(self, row: int) -> Result:
        """Return a row's design, checked in full: with its projects, fire flows and report."""
        if not (isinstance(row, Integral) and -len(self) <= int(row) < len(self)):
            raise InpDesignError(
                f"There is no row {row}: the curve has {counted(len(self), 'design')}, from 0."
            )
        findings = self._curve.designs[row].findings
        written = Written(findings.design, findings.built, {}, [], findings.problem.engines, [])
        with WorkerPool(self._settings["workers"]) as pool:
            result = checked(findings.problem, written, pool)
        settings = {"design": self._curve.files[row]}
        return replace(result, _findings=replace(result._findings, settings=settings))

    def plot(self, ax: "Axes | None" = None) -> "Figure":
        """Plot the curve, with its knee marked."""
        from inpdesign.report.plots import plot_curve

        return plot_curve(self._curve, ax)

    def __repr__(self) -> str:
        curve, problem = self._curve, self._curve.problem
        ends = {"From": 0, "Knee": curve.knee, "To": len(self) - 1}
        ends = ends if len(self) > 1 else {"Only": 0 if len(self) else None}
        return "\n".join(
            [
                f"{counted(len(self), 'design')} for {problem.name}, of cost against "
                f"{curve.label}, in {wording.engines(problem)}",
                *(
                    f"  {name:<10}{curve.describe(at)}"
                    for name, at in ends.items()
                    if at is not None
                ),
                *(f"  Prices    {text}" for text in wording.columns_read(problem)),
                *(f"  Why       {sentence}" for sentence in self.diagnosis[:7]),
                f"  Search    seed {self.seed}: {counted(self.evaluations, 'evaluation')} in "
                f"{self.seconds:.1f} s; {wording.STOP_REASONS[self.stop_reason]}",
            ]
        )

    def to_dict(self) -> dict[str, Any]:
        """Return the content of result.json, without its list of files."""
        problem, table = self._curve.problem, self._curve.table
        head = {name: value for name, value in vars(self).items() if not name.startswith("_")}
        return {
            "format": FORMAT,
            "method": "tradeoff",
            **head,
            "designs": [
                dict(zip(table.columns, row, strict=True)) | {"knee": number == self.knee}
                for number, row in enumerate(table.rows)
            ],
            "engines": sorted(problem.engines),
            "criteria": criteria(problem),
            "network": problem.name,
            "currency": problem.currency,
            "placeholder_prices": problem.pipes.has_placeholder_prices,
            "units": {dimension: unit.name for dimension, unit in problem.units.items()},
            **provenance(problem, self._settings, self._inputs),
        }

    def save(self, folder: str | os.PathLike[str]) -> list[Path]:
        """Write front.csv, the page and the designs, and return their paths."""
        from inpdesign.report.curve_page import render_curve

        curve, content = self._curve, self.to_dict()
        files = {FRONT: to_csv(curve.table)}
        files["report.html"] = render_curve(curve, content).encode("utf-8", "replace")
        for name, design in zip(curve.files, curve.designs, strict=True):
            files[name] = design.findings.built.document.to_bytes()
        content["files"] = [*files, RESULT]
        files[RESULT] = json.dumps(content, indent=1, allow_nan=False).encode("ascii")
        Folder(Path(folder), [*curve.problem.origin.inputs, *self._inputs]).write(files)
        return [Path(folder, name) for name in files]
