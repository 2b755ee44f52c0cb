"""What must always hold, whichever features of the spec are mixed.

To look at one problem, call `judge(seed, folder)`. The folder then holds its files and results.
"""

import itertools
import math
import re
from collections import Counter
from pathlib import Path
from traceback import format_exception

import pytest
from by_hand import Model
from helpers import assert_all_seeds_pass
from timed_networks import (
    CLEAN_ROUGHNESS,
    FLOWS,
    NEW_ROUGHNESS,
    OLD_BORES,
    US_FLOWS,
    TimedNetwork,
    hours_and_minutes,
    products,
    write_problem,
)

import inpdesign

PROOFS = "optimal", "impossible", "exhausted"
MOST_DESIGNS = 64
# Only EPANET or HiGHS may make the linear model fail.
PYTHON_ERROR = re.compile(
    r"often failed \((?!EPANET|HiGHS)|Traceback|\b[A-Z]\w+(Error|Exception)\b|NoneType"
    r"|local variable|has no attribute|out of (range|bounds)|division by zero|zero-size array"
)


def same_price(one, other, share=1e-6):
    return math.isclose(one, other, rel_tol=share, abs_tol=0.02)


class MixedProblem:
    """A small network with a random mix of features. A `tiny` one has few enough designs to list."""

    def __init__(self, seed):
        network = self.network = TimedNetwork(seed, short=True)
        self.tiny, self.rated = network.chance(0.6), network.chance(0.35)
        self.units = network.pick("LPS", "LPS", *FLOWS)
        # The second unit is always of the other system, metric or US.
        others = [unit for unit in FLOWS if (unit in US_FLOWS) != (self.units in US_FLOWS)]
        self.other_units = network.pick(*others)
        if self.rated:
            classes = network.pick((6, 10), (6, 16), (10, 16)) if self.tiny else (6, 10, 16)
            self.catalog = products((90, 160) if self.tiny else (63, 110, 160, 250), classes)
        else:
            self.catalog = products(OLD_BORES if self.tiny else (50, *OLD_BORES, 250))
        self.groups = self.draw_groups()
        while self.tiny and math.prod(len(options) for options in self.choices()) > MOST_DESIGNS:
            self.groups = self.draw_groups()
        self.limits, self.cases, self.costs = self.draw_limits(), self.draw_cases(), {}
        if network.chance(0.25):
            self.costs["per_site"] = network.pick(2000, 20_000)
        if network.rows["PUMPS"] and network.chance(0.4):
            self.costs |= {"energy_price": 0.15, "years": 20, "discount_rate": 0.05}
        method = network.pick(*["auto"] * 6, "slc", "sta", "llso", "cbo")
        splits = method in ("auto", "cbo") and not self.tiny and network.chance(0.2)
        self.search = {"method": method, "seed": seed, "max_evaluations": 150, "workers": 1}
        self.search["split_pipes"] = splits
        self.budget_share = network.number(0.3, 1.3) if network.chance(0.5) else None
        self.against = network.pick("shortfall", "resilience", "min_pressure", None, None, None)

    def draw_groups(self):
        network = self.network
        pipes = list(network.pipes)
        if self.tiny:
            pipes = network.some(pipes, network.pick(1, 2, 2, 3, 3))
        cut = network.pick(*range(len(pipes)))
        return [self.draw_group(ids) for ids in (pipes[:cut], pipes[cut:]) if ids]

    def draw_group(self, ids):
        network = self.network
        shares = {"keep": 0.65, "size": 0.85, "duplicate": 0.3, "clean": 0 if self.rated else 0.3}
        actions = [action for action, share in shares.items() if network.chance(share)]
        if actions in ([], ["keep"]):
            actions.append("size")
        group = {"ids": ids, "actions": actions + ["omit"] * network.chance(0.2)}
        if network.chance(0.15):
            group["same_size"] = True
        if "size" in actions and "keep" in actions and network.chance(0.3):
            group["never_smaller"] = True
        if network.chance(0.15):
            group["replace_below"] = "100 mm"
        return group

    def draw_limits(self):
        """For each key, a number and its unit, or a plain value."""
        network, limits = self.network, {"min_pressure": (self.network.number(14, 28), "m")}
        offers = [
            (0.15, "max_pressure", (network.number(60, 95), "m")),
            (0.2, "max_velocity", (network.number(1.2, 2.5), "m/s")),
            (0.1, "min_velocity", (network.number(0.03, 0.2), "m/s")),
            (0.15, "min_resilience", (network.number(0.1, 0.5), None)),
            (0.4 * self.rated, "surge_allowance", (network.number(2, 15), "m")),
            (0.2, "taper", True),
            (0.25 * (not self.tiny), "preferred_min_velocity", "0.4 m/s"),
            (0.25, "unreachable", "hold"),
        ]
        return limits | {key: value for share, key, value in offers if network.chance(share)}

    def draw_cases(self):
        network, cases = self.network, []
        time = {"time": hours_and_minutes(network.pick(1, 2, 3))} if network.hours else {}
        if network.chance(0.35):
            nodes = network.some(network.nodes, network.pick(1, 2))
            fire = {"flow": f"{network.number(3, 12)} L/s", "nodes": nodes}
            cases.append({"name": "fire", "fire": fire, **time})
        if network.chance(0.2):
            cases.append({"name": "burst", "outage": {"ids": ["*"]}, **time})
        if network.chance(0.25):
            cases.append({"name": "growth", "demand_multiplier": network.number(1.1, 1.4)})
        if network.chance(0.1):
            cases.append({"name": "static", "demand_multiplier": 0})
        return cases

    def spec(self, ease=0):
        """With an `ease` of 1 each limit is looser by about a centimetre, and with -1 tighter."""
        limits, steps = {}, {"m": 0.015, "m/s": 0.001, None: 0.0005}
        for key, value in self.limits.items():
            limits[key] = value
            if isinstance(value, tuple):
                number, unit = value
                number += ease * steps[unit] * (1 if key.startswith("max") else -1)
                limits[key] = f"{number:.4f} {unit}" if unit else round(number, 4)
        fire_limits = {"limits": {"min_pressure": f"{10 - ease * steps['m']:.4f} m"}}
        cases = [case | fire_limits if "fire" in case else case for case in self.cases]
        return dict(
            limits=limits, pipes=self.groups, cases=cases, costs=self.costs, search=self.search
        )

    def write(self, folder, units=None, ease=0):
        text = self.network.text(units or self.units)
        return write_problem(folder, text, self.catalog, self.spec(ease))

    def options(self, group, pipe):
        """The pairs of action and product that the manual allows for a pipe."""
        size, actions = self.network.pipes[pipe][1], group["actions"]
        least = size if group.get("never_smaller") else 0
        if "replace_below" in group and size < 100:
            actions, least = ["size", *{"omit"} & set(actions)], 100
        options = [(action, None) for action in actions if action in ("keep", "clean", "omit")]
        if "size" in actions:
            options += [("size", product) for product in self.catalog if product.bore >= least]
        if "duplicate" in actions:
            options += [("duplicate", product) for product in self.catalog]
        return options

    def choices(self):
        """For each decision its options, each as a dict from pipe to action and product."""
        for group in self.groups:
            ids = group["ids"]
            for pipes in [ids] if group.get("same_size") else [[pipe] for pipe in ids]:
                first, *others = (self.options(group, pipe) for pipe in pipes)
                shared = [option for option in first if all(option in more for more in others)]
                yield [dict.fromkeys(pipes, option) for option in shared]

    def designs(self):
        for decisions in itertools.product(*self.choices()):
            yield {pipe: option for decision in decisions for pipe, option in decision.items()}

    def price_of_pipes(self, design):
        """Without sites and energy, so never more than the total cost."""
        total = 0
        for pipe, (action, product) in design.items():
            metres, size = self.network.pipes[pipe]
            if action == "clean":
                total += metres * next(p.cleaning_price for p in self.catalog if p.bore == size)
            elif product:
                total += metres * product.price
        return total

    def model_of(self, design):
        model = Model(self.network.text(self.units))
        for pipe, (action, product) in design.items():
            row = model.named("PIPES")[pipe]
            new = product and [f"{product.bore / model.millimetres:.9g}", str(NEW_ROUGHNESS)]
            if action == "size":
                row[4:6] = new
            elif action == "clean":
                row[5] = str(CLEAN_ROUGHNESS)
            elif action == "omit":
                row[7] = "Closed"
            elif action == "duplicate":
                model.rows["PIPES"].append([f"{pipe}_dup", *row[1:4], *new, *row[6:]])
                switch_with_twin(model, pipe)
        return model

    def can_be_omitted(self, design):
        """Not a pipe that a control could reopen, nor pipes whose loss would cut a node off."""
        model = Model(self.network.text())
        omitted = {pipe for pipe, (action, _) in design.items() if action == "omit"}
        rows = [*model.rows["PIPES"], *model.rows["PUMPS"], *model.rows["VALVES"]]
        links = [set(row[1:3]) for row in rows if row[0] not in omitted]
        reached = {*model.named("RESERVOIRS"), *model.named("TANKS")}
        for _ in links:
            reached = reached.union(*(ends for ends in links if ends & reached))
        connected = reached >= set(model.named("JUNCTIONS"))
        return connected and not omitted & model.links_with_a_schedule()


def switch_with_twin(model, pipe):
    """Gives a duplicate the status, controls and rules of the pipe beside it."""
    for section, column in ("STATUS", 0), ("CONTROLS", 1), ("RULES", 2):
        rows = []
        for row in model.rows[section]:
            rows.append(row)
            if row[column : column + 1] == [pipe]:
                twin = [*row[:column], f"{pipe}_dup", *row[column + 1 :]]
                rows.append(["AND", *twin[1:]] if section == "RULES" else twin)
        model.rows[section] = rows


def summary(result):
    verdict = "feasible" if result.feasible else "not feasible"
    return f"{verdict} at {result.total_cost:.2f} ({result.stop_reason})"


def beats(one, other, share):
    """Whether the first result is feasible, and the other is dearer or is not feasible."""
    if not (one.feasible and other.feasible):
        return one.feasible
    return one.total_cost < other.total_cost and not same_price(
        one.total_cost, other.total_cost, share
    )


class Trial:
    """Runs one problem in several ways. `failures` says what is wrong, `counts` what was done."""

    def __init__(self, mix, folder):
        self.mix, self.folder, self.failures, self.counts = mix, folder, [], Counter()
        self.spec = mix.write(folder)

    def run(self):
        try:
            self.problem = inpdesign.load(self.spec, workers=1)
            result = inpdesign.optimize(self.problem)
        except inpdesign.InpDesignError:
            self.counts["refused"] += 1
            return
        self.counts["feasible" if result.feasible else "not feasible"] += 1
        self.agrees_with_check(result, "optimize")
        if self.mix.budget_share and result.cost:
            self.budget(round(result.cost * self.mix.budget_share, 2))
        if self.mix.against:
            self.tradeoff(self.mix.against)
        if result.stop_reason in PROOFS:
            self.flow_unit(result)
            if self.mix.tiny:
                self.enumeration(result)

    def expect(self, condition, failure):
        if not condition:
            self.failures.append(failure)

    def has_no_python_error(self, result, name):
        for warning in result.warnings:
            self.expect(not PYTHON_ERROR.search(warning), f"{name} warns: {warning}")

    def check(self, problem, path, name, feasible, cost, total_cost):
        """`check` must give a file the verdict and the costs that it was handed out with."""
        try:
            checked = inpdesign.check(problem, path, workers=1)
        except inpdesign.InpDesignError as error:
            self.failures.append(f"check refuses the file of {name}: {error}")
            return
        self.has_no_python_error(checked, f"check of {name}")
        self.expect(
            checked.feasible == feasible
            and same_price(checked.cost, cost)
            and same_price(checked.total_cost, total_cost, 1e-5),
            f"feasible, cost and total cost are {feasible}, {cost:.2f} and {total_cost:.2f} in "
            f"{name}, but {checked.feasible}, {checked.cost:.2f} and {checked.total_cost:.2f} in check",
        )

    def agrees_with_check(self, result, name):
        self.has_no_python_error(result, name)
        needed = result.to_dict()["cost_to_meet_limits"]
        self.expect(
            needed is None or not result.feasible,
            f"{name} is feasible, but cost_to_meet_limits is {needed}",
        )
        path = result.save(self.folder / name)[0]
        self.check(self.problem, path, name, result.feasible, result.cost, result.total_cost)

    def budget(self, budget):
        try:
            result = inpdesign.optimize(self.problem, budget=budget)
        except inpdesign.InpDesignError:
            self.counts["budgets refused"] += 1
            return
        self.counts["budgets"] += 1
        self.expect(result.cost <= budget + 0.005, f"{result.cost} is over the budget of {budget}")
        self.agrees_with_check(result, "budget")

    def tradeoff(self, against):
        name = f"tradeoff against {against}"
        try:
            curve = inpdesign.tradeoff(self.problem, against, 3, max_evaluations=80)
        except inpdesign.InpDesignError:
            self.counts["curves refused"] += 1
            return
        self.counts["curves"] += 1
        self.has_no_python_error(curve, name)
        curve.save(self.folder / "curve")
        for row in curve.front.itertuples():
            self.counts["rows of curves"] += 1
            problem = self.problem
            if against == "min_pressure":
                problem = inpdesign.load(self.spec, min_pressure=row.min_pressure, workers=1)
            feasible = against != "shortfall" or row.shortfall == 0
            costs = row.cost, getattr(row, "total_cost", row.cost)
            path = self.folder / "curve" / row.file
            self.check(problem, path, f"{row.file} of the {name}", feasible, *costs)

    def enumeration(self, result):
        """No design beats a proved result, and a feasible result is one of the designs."""
        self.counts["enumerated"] += 1
        matched = not result.feasible
        for design in sorted(self.mix.designs(), key=self.mix.price_of_pipes):
            if result.feasible and self.mix.price_of_pipes(design) > result.total_cost + 1:
                break
            if not self.mix.can_be_omitted(design):
                continue
            path = self.mix.model_of(design).write(self.folder / "listed.inp")
            try:
                checked = inpdesign.check(self.problem, path, workers=1)
            except inpdesign.InpDesignError:
                self.counts["listed designs refused"] += 1
                continue
            self.counts["listed designs"] += 1
            if beats(checked, result, 1e-5):
                self.failures.append(f"{summary(result)}, but listed.inp is {summary(checked)}")
                return
            matched = matched or not beats(result, checked, 1e-5)
        self.expect(matched, f"{summary(result)}, but no listed design is feasible at that cost")

    def flow_unit(self, result):
        """A proved result is not beaten in another flow unit, nor the other way round."""
        self.counts["in two flow units"] += 1
        mix = self.mix

        def solve(name, ease):
            spec = mix.write(self.folder / name, mix.other_units, ease)
            return inpdesign.optimize(inpdesign.load(spec, workers=1))

        try:
            other = solve("other-unit", 0)
            self.has_no_python_error(other, f"optimize in {mix.other_units}")
            # EPANET's rounded factors between units move the cost of pumping a little.
            share = 1e-3 if "energy_price" in mix.costs else 1e-5
            if beats(other, result, share):
                differs = beats(solve("tighter", -1), result, share)
            elif other.stop_reason in PROOFS and beats(result, other, share):
                differs = beats(result, solve("looser", 1), share)
            else:
                return
        except inpdesign.InpDesignError as error:
            self.failures.append(f"it runs in {mix.units}, but not in {mix.other_units}: {error}")
            return
        self.counts["on the edge of a limit"] += not differs
        both = f"{summary(result)} in {mix.units}, but {summary(other)} in {mix.other_units}"
        self.expect(not differs, both)


def judge(seed, folder):
    """Tries one problem in a folder. Returns failures and counts."""
    trial = Trial(MixedProblem(seed), Path(folder))
    try:
        trial.run()
    except Exception as error:
        trial.failures.append("an exception escapes:\n" + "".join(format_exception(error)))
    counts = trial.counts + Counter(failed=int(bool(trial.failures)))
    return [f"seed {seed}: {failure}" for failure in trial.failures], counts


@pytest.mark.parametrize(
    "seeds",
    [
        pytest.param(range(14), id="quick", marks=pytest.mark.slow),
        *(
            pytest.param(range(first, first + 50), id=str(first), marks=pytest.mark.long)
            for first in range(0, 300, 50)
        ),
    ],
)
def test_results_agree_whichever_features_are_mixed(tmp_path, record_property, seeds):
    counts = assert_all_seeds_pass(judge, seeds, tmp_path, record_property)
    assert counts["feasible"] > len(seeds) / 2, "too few designs to show anything"
    assert counts["enumerated"] > len(seeds) / 5, "too few proofs to show anything"
    assert counts["listed designs refused"] <= counts["listed designs"] / 10
