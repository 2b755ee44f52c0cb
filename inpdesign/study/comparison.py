"""What `compare` returns."""

import json
import os
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from inpdesign.errors import InpDesignError, counted, listing
from inpdesign.report import wording
from inpdesign.report.comparison import SideBySide, failures_of
from inpdesign.report.record import provenance
from inpdesign.report.sheets import to_csv
from inpdesign.study.folder import RESULT, Folder
from inpdesign.study.result import FORMAT, Result, frame

if TYPE_CHECKING:
    import pandas as pd

DIFFERENCES = "differences.csv"
_MOST_DESIGNS = 8  # more columns do not fit a page


def names_of(paths: Sequence[Path]) -> list[str]:
    """Return a short name for each design: its file's name, or else the end of its path."""
    if not 2 <= len(paths) <= _MOST_DESIGNS:
        raise InpDesignError(f"Give 2 to {_MOST_DESIGNS} designs to compare, each as an .inp file.")
    whole = [path.resolve().parts for path in paths]
    for count in range(1, max(map(len, whole)) + 1):
        if len(names := {"/".join(parts[-count:]): None for parts in whole}) == len(paths):
            return list(names)
    twice = next(path for path, parts in zip(paths, whole, strict=True) if whole.count(parts) > 1)
    raise InpDesignError(f"{twice} is given twice. Name each design once.")


@dataclass(frozen=True, repr=False, eq=False)
class Comparison:
    """Designs of one problem, side by side.

    Attributes:
        results: the check of each design by its name, in the order in which they were given.
    """

    results: dict[str, Result]

    @cached_property
    def _designs(self) -> SideBySide:
        return SideBySide([*self.results], [each._findings for each in self.results.values()])

    @property
    def differences(self) -> "pd.DataFrame":
        """A row for each pipe or work in which the designs differ, as in differences.csv."""
        return frame(self._designs.table)

    @property
    def warnings(self) -> list[str]:
        """A warning that only some designs have has their names."""
        names: dict[str, list[str]] = {}
        for name, result in self.results.items():
            for warning in dict.fromkeys(result.warnings):
                names.setdefault(warning, []).append(name)
        return [
            warning
            if len(having) == len(self.results) or all(name in warning for name in having)
            else f"{', '.join(having)}: {warning}"
            for warning, having in names.items()
        ]

    def __repr__(self) -> str:
        problem, width = self._designs.designs[0].problem, max(map(len, self.results))
        count = counted(len(self._designs.differences), "difference")
        lines = [f"{len(self.results)} designs for {problem.name}, with {count}"]
        for name, result in self.results.items():
            text = wording.money(problem, result.cost)
            text += f", without {listing(result.unpriced)}" if result.unpriced else ""
            if result.total_cost != round(result.cost, 2):
                text += f", present value {wording.money(problem, result.total_cost)}"
            failures = f"NOT feasible, {counted(result.shortfall, 'failure')}"
            lines.append(f"  {name:{width}}  {text}; {'feasible' if result.feasible else failures}")
        return "\n".join(lines)

    def _inputs(self) -> dict[str, str]:
        return {k: v for each in self._designs.designs for k, v in each.other_inputs.items()}

    def to_dict(self) -> dict[str, Any]:
        """Return the content of result.json, without its list of files."""
        problem = self._designs.designs[0].problem
        figures: tuple[str, ...] = "feasible", "cost", "total_cost", "shortfall"
        figures += "unpriced", "exceptions", "diagnosis"
        return {
            "format": FORMAT,
            "method": "compare",
            "network": problem.name,
            "currency": problem.currency,
            "placeholder_prices": problem.pipes.has_placeholder_prices,
            "warnings": self.warnings,
            "designs": [
                {"name": name}
                | {figure: getattr(result, figure) for figure in figures}
                | {"failures": failures_of(result._findings)}
                for name, result in self.results.items()
            ],
            **provenance(problem, {}, self._inputs()),
        }

    def _pages(self, page_name: str) -> dict[str, bytes]:
        from inpdesign.report.comparison_page import render_comparison

        page = render_comparison(self._designs, self.to_dict()).encode("utf-8", "replace")
        return {page_name: page, DIFFERENCES: to_csv(self._designs.table)}

    def save(self, folder: str | os.PathLike[str]) -> list[Path]:
        """Write the page and differences.csv, and return their paths."""
        content, designs, files = self.to_dict(), self._designs, self._pages("report.html")
        content["files"] = [*files, RESULT]
        files[RESULT] = json.dumps(content, indent=1, allow_nan=False).encode("ascii")
        inputs = [*designs.designs[0].problem.origin.inputs, *self._inputs()]
        Folder(Path(folder), inputs).write(files)
        return [Path(folder, name) for name in files]
