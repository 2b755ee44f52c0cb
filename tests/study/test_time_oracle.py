"""No design that is called feasible fails when a user sets up its cases by hand in EPANET 2.2.

To look at one network, call `judge(seed, folder)`. The folder then holds the problem, the design,
and in `by-hand` each file that EPANET ran.
"""

from collections import Counter
from pathlib import Path

import pytest
from by_hand import DAY, HOUR, Model, Run, run_fire, time_text
from helpers import assert_all_seeds_pass
from timed_networks import (
    FLOWS,
    NEW_ROUGHNESS,
    TimedNetwork,
    hours_and_minutes,
    on_the_clock,
    products,
    write_problem,
)

import inpdesign

# Whether some fires are timed by the model's clock ("6 PM"), and not since the start ("18:00").
CLOCK_TIMES = True
LONG_RUN = 28 * DAY
# In metres of pressure. EPANET's own accuracy moves a head by a few millimetres.
TOLERANCE, NEAR = 0.01, 2
METRES_IN_A_BAR = 10.2


class TimedProblem:
    """A random network with a random spec."""

    def __init__(self, seed):
        network = self.network = TimedNetwork(seed)
        self.units = network.pick("LPS", "LPS", "GPM", network.pick(*FLOWS))
        self.minimum, self.fire_minimum = network.number(20, 31), network.number(10, 22)
        self.rated = network.chance(0.2 if network.rows["TANKS"] else 0.5)
        self.surge = network.pick(0, 0, 5) if self.rated else 0
        if self.rated:
            self.catalog = products((63, 90, 125, 180, 250), (6, 10, 16))
        else:
            self.catalog = products((50, 65, 80, 100, 125, 150, 200, 250))
        self.growth = network.number(1.1, 1.35) if network.chance(0.35) else None
        has_pumps = bool(network.rows["PUMPS"])
        self.energy = has_pumps and network.chance(0.8 if "transfer" in network.features else 0.1)
        self.actions = network.pick(["size"], ["size"], ["keep", "size"], ["keep", "duplicate"])
        method = network.pick(*["auto"] * 12, "slc", "sta", "llso", "cbo")
        self.search = {"method": method, "seed": seed, "max_evaluations": 60, "workers": 1}
        self.search["split_pipes"] = method == "auto" and network.chance(0.1)
        self.fire_node = network.pick(*network.nodes) if network.chance(0.6) else None
        self.fire_flow = round(network.demand * network.number(0.5, 1.5), 1)
        self.fire_hours = network.pick(0, 0, 2, 4) if network.hours else 0
        self.fire_start = network.pick(*range(network.hours - self.fire_hours + 1))
        self.by_the_clock = network.chance(0.3) and self.fire_start < min(network.hours, 24)

    def spec(self):
        limits, cases, costs = {"min_pressure": f"{self.minimum} m"}, [], {}
        if self.surge:
            limits["surge_allowance"] = f"{self.surge} m"
        if self.growth:
            cases.append({"name": "growth", "demand_multiplier": self.growth})
        if self.fire_node:
            cases.append(self.fire_case())
        if self.energy:
            costs = {"energy_price": 0.15, "years": 20, "discount_rate": 0.05}
        pipes = [{"ids": ["*"], "actions": self.actions}]
        return dict(limits=limits, pipes=pipes, cases=cases, costs=costs, search=self.search)

    def fire_case(self):
        case = {
            "name": "fire",
            "fire": {"flow": f"{self.fire_flow} L/s", "nodes": [self.fire_node]},
            "limits": {"min_pressure": f"{self.fire_minimum} m"},
        }
        if self.by_the_clock and CLOCK_TIMES:
            case["time"] = on_the_clock(self.network.start_clock + self.fire_start)
        elif self.network.hours:
            case["time"] = hours_and_minutes(self.fire_start)
        if self.fire_hours:
            case["duration"] = f"{self.fire_hours} h"
        return case


class Inspection:
    """Checks a design by hand. `failures` says what is wrong, and `counts` what was checked."""

    def __init__(self, problem, original, design, folder):
        self.problem, self.original, self.design, self.folder = problem, original, design, folder
        self.failures, self.counts, self.runs, self.margins = [], Counter(), [], []
        folder.mkdir(exist_ok=True)
        self.must_last = False
        if original.rows["TANKS"] and original.duration:
            self.must_last = self.run(original.lasting(LONG_RUN), "input-28-days").lasts()
            self.counts["must last" if self.must_last else "excused from lasting"] += 1
        self.loading("base", 1)
        if problem.growth:
            self.counts["growth"] += 1
            self.loading("growth", problem.growth)
        if problem.fire_node:
            self.fire()
        if problem.rated:
            self.pressure_classes()
        if problem.energy and "transfer" in problem.network.features:
            self.transfer()
        if self.margins and min(self.margins) < NEAR:
            self.counts["near a minimum pressure"] += 1

    def run(self, model, name):
        return Run(model, self.folder / f"{name}.inp")

    def fail(self, run, what):
        self.failures.append(f"{run.path.name}: {what}")

    def holds(self, run, minimum, may_run_empty=()):
        self.runs.append(run)
        if run.trouble:
            self.fail(run, run.trouble)
        for tank, time in run.empty_tanks().items():
            if tank not in may_run_empty:
                self.fail(run, f"tank {tank} is empty at {time_text(time)}")
        if len(run.times):
            lowest = run.lowest()
            self.margins.append(lowest.pressure - minimum)
            if lowest.pressure < minimum - TOLERANCE:
                where = f"{lowest.node} has {lowest.pressure:.2f} m at {time_text(lowest.time)}"
                self.fail(run, f"{where}, under the minimum of {minimum} m")

    def loading(self, name, growth):
        """The file for the duration that it has, and for 28 days if it must last."""
        design, empty_today = self.design.scaled(growth), ()
        if self.must_last:
            self.holds(self.run(design.lasting(LONG_RUN), f"{name}-28-days"), self.problem.minimum)
        elif design.rows["TANKS"]:
            empty_today = self.run(self.original.scaled(growth), f"input-{name}").empty_tanks()
        self.holds(self.run(design, name), self.problem.minimum, empty_today)

    def fire(self):
        problem = self.problem
        when = problem.fire_start * HOUR, problem.fire_hours * HOUR
        fire = problem.fire_node, problem.fire_flow, *when
        run = run_fire(self.design, self.original, self.folder / "fire.inp", *fire)
        if run is None:
            self.counts["fires at an hour that the input does not reach"] += 1
            return
        way = "within the run" if self.design.depends_on_time_alone() else "from link states"
        self.counts[f"fires {way}"] += 1
        self.holds(run, problem.fire_minimum)

    def pressure_classes(self):
        """Each new pipe must hold the pressure of the runs so far, and of a day with no demand."""
        self.counts["rated"] += 1
        quiet = self.design.scaled(customers=1e-3, wells=0)
        runs = [*self.runs, self.run(quiet.lasting(DAY) if self.must_last else quiet, "quiet")]
        for name, *ends, _, diameter, roughness in (row[:6] for row in self.design.rows["PIPES"]):
            if float(roughness) != NEW_ROUGHNESS:
                continue
            bore = float(diameter) * self.design.millimetres
            bar = min(self.problem.catalog, key=lambda product: abs(product.bore - bore)).bar
            peaks = [
                (r.pressure[n].max(initial=0), r) for r in runs for n in ends if n in r.pressure
            ]
            highest, run = max(peaks, key=lambda peak: peak[0])
            if highest + self.problem.surge > bar * METRES_IN_A_BAR + 5 * TOLERANCE:
                load = f"{highest:.2f} m and a surge of {self.problem.surge} m"
                self.fail(run, f"pipe {name} is rated {bar} bar, but has {load}")

    def transfer(self):
        self.counts["transfers with an energy price"] += 1
        before, after = (
            self.run(model.lasting(LONG_RUN) if self.must_last else model, name)
            for model, name in ((self.original, "input-transfer"), (self.design, "transfer"))
        )
        if not before.trouble and not after.trouble:
            duty, delivery = before.delivery("HIGH"), after.delivery("HIGH")
            if delivery < 0.97 * duty:
                self.fail(after, f"the transfer falls from {duty:.2f} to {delivery:.2f} L/s")


def judge(seed, folder):
    """Designs one network in a folder, and checks it by hand. Returns failures and counts."""
    folder, problem = Path(folder), TimedProblem(seed)
    text = problem.network.text(problem.units)
    spec = write_problem(folder, text, problem.catalog, problem.spec())
    try:
        result = inpdesign.optimize(inpdesign.load(spec, workers=1))
    except inpdesign.InpDesignError as error:
        # The spec is valid, so the only good reason is a model that EPANET cannot run.
        unsound = Run(Model(text), folder / "refused.inp").trouble
        return [] if unsound else [f"seed {seed}: refused: {error}"], Counter(["refused"])
    except Exception as error:
        error.add_note(f"seed {seed}")
        raise
    if not result.feasible:
        return [], Counter(["not feasible"])
    design = Model.read(result.save(folder / "out")[0])
    inspection = Inspection(problem, Model(text), design, folder / "by-hand")
    counts = inspection.counts + Counter(feasible=1, failed=int(bool(inspection.failures)))
    return [f"seed {seed}: {failure}" for failure in inspection.failures], counts


@pytest.mark.parametrize(
    "seeds",
    [
        pytest.param([*range(28), 146, 762], id="quick", marks=pytest.mark.slow),
        *(
            pytest.param(range(first, first + 50), id=str(first), marks=pytest.mark.long)
            for first in range(0, 1000, 50)
        ),
    ],
)
def test_a_feasible_design_holds_when_it_is_checked_by_hand(tmp_path, record_property, seeds):
    counts = assert_all_seeds_pass(judge, seeds, tmp_path, record_property)
    assert counts["feasible"] > len(seeds) / 2, "too few designs to show anything"
    assert counts["near a minimum pressure"] > len(seeds) / 8, "too few designs near their limits"
