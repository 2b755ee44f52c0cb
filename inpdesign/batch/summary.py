"""Makes the rows of summary.csv, and the statistics and charts of summary.html."""

import itertools
import math
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from inpdesign.arrays import Floats
from inpdesign.report.charts import COLOURS, Chart, Series, box_chart, line_chart
from inpdesign.report.pages import render
from inpdesign.report.schedule import Table
from inpdesign.search.allowance import reaches

_LEAST_RUNS = 4  # of each method; with fewer, the rank-sum test cannot reach the 5% level


@dataclass
class Run:
    network: str
    method: str
    seed: int
    source: str
    folder: str
    target: float | None
    feasible: bool = False
    feasible_at_constant: bool = False  # with the spec's Hazen-Williams constant, if it has one
    cost: float | None = None
    evaluations: int | None = None
    simulations: int | None = None
    seconds: float | None = None
    stop_reason: str = ""
    error: str = "not run: the batch was interrupted"
    history: list[list[float]] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    files: list[str] = field(default_factory=list)

    def fill(self, record: dict[str, Any]) -> None:
        """Take the results from the run's result.json."""
        for name in (
            "feasible",
            "cost",
            "evaluations",
            "simulations",
            "seconds",
            "stop_reason",
            "history",
            "warnings",
            "files",
        ):
            setattr(self, name, record.get(name, getattr(self, name)))
        self.feasible_at_constant = (record.get("hazen_williams") or record)["feasible"]
        if "stages" in record:  # such plans are compared by their present value
            self.cost, self.history = record["total_cost"], record["present_values"]
        self.error = record.get("error", "")

    @property
    def evaluations_to_target(self) -> float | None:
        if not self.feasible_at_constant:
            return None
        return next((spent for spent, _, cost in self.history if reaches(cost, self.target)), None)


COLUMNS = (
    *("network", "method", "seed", "feasible", "cost", "evaluations", "simulations", "seconds"),
    *("stop_reason", "target", "evaluations_to_target", "feasible_at_constant", "error"),
    *("source", "folder"),
)


def table(runs: list[Run]) -> Table:
    return Table(list(COLUMNS), [[getattr(run, name) for name in COLUMNS] for run in runs])


def _mean(values: list[Any]) -> float | None:
    known = [value for value in values if value is not None]
    return float(np.mean(known)) if known else None


def _statistics(name: str, runs: list[Run]) -> dict[str, Any]:
    costs = np.array([run.cost for run in runs if run.feasible_at_constant], dtype=float)
    reached = [run.evaluations_to_target for run in runs]
    return {
        "name": name,
        "runs": len(runs),
        "feasible": sum(run.feasible for run in runs),
        "costs": costs,
        "best": min(costs, default=None),
        "worst": max(costs, default=None),
        "mean": _mean(list(costs)),
        "deviation": costs.std(ddof=1) if len(costs) > 1 else None,
        "successes": sum(spent is not None for spent in reached),
        "evaluations_to_target": _mean(reached),
        "seconds": _mean([run.seconds for run in runs]),
    }


def rank_sum_tests(costs: dict[str, Floats]) -> list[tuple[str, str, float, str]]:
    """Return, for each pair of methods, their names, p, and the cheaper one if p is under 0.05."""
    pairs = list(itertools.combinations([name for name in costs if len(costs[name]) > 1], 2))
    if not pairs:
        return []
    from scipy.stats import mannwhitneyu

    tests = []
    for first, second in pairs:
        statistic, p = mannwhitneyu(costs[first], costs[second])
        cheaper = first if statistic < len(costs[first]) * len(costs[second]) / 2 else second
        tests.append(
            (first, second, 1.0 if math.isnan(p) else float(p), cheaper if p < 0.05 else "")
        )
    return tests


def _convergence(methods: dict[str, list[Run]], ceiling: float) -> Chart:
    series = []
    for number, (name, runs) in enumerate(methods.items()):
        histories = [np.array(run.history) for run in runs]
        start = max(history[0, 0] for history in histories)
        spent = np.linspace(start, max(run.evaluations or 0 for run in runs), 120)
        costs = [h[np.searchsorted(h[:, 0], spent, side="right") - 1, 2] for h in histories]
        lower, median, upper = np.minimum(np.quantile(costs, [0.25, 0.5, 0.75], axis=0), ceiling)
        shown = median < ceiling
        band = lower[shown], upper[shown]
        series.append(
            Series(name, spent[shown], median[shown], COLOURS[number % len(COLOURS)], band=band)
        )
    return line_chart("Convergence: median and middle half", "evaluations", "cost", series)


def _best(statistics: list[dict[str, Any]]) -> list[str]:
    """Return the methods that are feasible most often, and then cheapest; none if all are equal."""
    scores = {
        row["name"]: (-len(row["costs"]) / row["runs"], round(row["mean"], 2))
        for row in statistics
        if len(row["costs"])
    }
    best = [name for name, score in scores.items() if score == min(scores.values())]
    return best if len(best) < len(statistics) else []


def _network(name: str, runs: list[Run]) -> dict[str, Any]:
    methods: dict[str, list[Run]] = {}
    for run in runs:
        methods.setdefault(run.method, []).append(run)
    statistics = [_statistics(method, group) for method, group in methods.items()]
    costs = {row["name"]: row["costs"] for row in statistics if len(row["costs"])}
    charts = []
    if costs:
        traced = {m: [run for run in methods[m] if run.feasible_at_constant] for m in costs}
        ceiling = 1.2 * max(values.max() for values in costs.values()) + 1
        charts = [box_chart("Cost of the runs", "cost", costs), _convergence(traced, ceiling)]
    return {
        "name": name,
        "target": runs[0].target,
        "methods": statistics,
        "charts": charts,
        "tests": rank_sum_tests(costs),
        "best": _best(statistics),
        "has_constant": any(run.feasible != run.feasible_at_constant for run in runs),
        "too_few": len(costs) > 1 and min(map(len, costs.values())) < _LEAST_RUNS,
        "least_runs": _LEAST_RUNS,
        "warnings": Counter(
            text for run in runs for text in dict.fromkeys(run.warnings)
        ).most_common(),
        "runs": runs,
    }


def render_summary(runs: list[Run]) -> str:
    grouped = itertools.groupby(runs, key=lambda run: run.network)
    return render(
        "summary.html",
        total=len(runs),
        feasible=sum(run.feasible for run in runs),
        at_constant=sum(run.feasible_at_constant and not run.feasible for run in runs),
        failed=sum(bool(run.error) for run in runs),
        networks=[_network(name, list(group)) for name, group in grouped],
    )
