"""For each kind of asset, the search finds the cheapest of all designs, as plain EPANET judges them."""

import itertools
import math

import pytest
from by_hand import DAY, Model, time_text
from epanet22 import Bill22
from helpers import solve
from towns import (
    BAND,
    BOOSTERS,
    DIRECT,
    ENERGY,
    HILL_AND_VALE,
    MODELS,
    PUMPED,
    REFILL,
    VALVES,
    VOLUMES,
    edited,
    holds,
    problem_of,
    written,
)

import inpdesign

CHAINS = {"params": {"enumerate": False, "tasks": 1}, "max_evaluations": 150}


def assert_finds(least, problem, folder, **keywords):
    """The search gives this cost, and `check` gives the same for its file."""
    result = solve(problem, **CHAINS | keywords)
    assert result.feasible
    assert result.total_cost == pytest.approx(least, rel=1e-3 if result.energy_cost else 1e-9)
    model = written(result, folder)
    checked = inpdesign.check(problem, folder / "out" / "optimized.inp", workers=1)
    assert (checked.feasible, checked.total_cost) == (True, result.total_cost)
    assert not [text for text in checked.warnings if "in more than its works" in text]
    assert result.quantities["cost"].sum() == pytest.approx(result.cost)
    assert result.projects["cost"].sum() == pytest.approx(result.cost)
    return result, model


def curve(name):
    return f"{name} {MODELS[name][0]} {MODELS[name][1]}"


def test_a_station_replaces_or_adds_a_unit(tmp_path):
    costs = []
    for old, added in itertools.product([None, *MODELS], repeat=2):
        pumps = [f"U R OUT HEAD {old or 'C'}", *([f"V R OUT HEAD {added}"] if added else [])]
        if holds(edited(DIRECT, PUMPS=pumps, CURVES=map(curve, MODELS)), tmp_path):
            costs.append(sum(MODELS[name][3] for name in (old, added) if name))
    spec = '[[pumps]]\nids = ["U"]\ncatalog = "pumps.csv"\nactions = ["keep", "size"]\nadd = 1'
    _, model = assert_finds(min(costs), problem_of(tmp_path, DIRECT, spec), tmp_path)
    assert min(costs) > 0 and holds(model, tmp_path)


def test_a_drive_slows_a_pump(tmp_path):
    network = DIRECT.replace("C 20 35", "C 30 60")
    speeds = [
        s
        for s in range(70, 101)
        if holds(edited(network, STATUS=[f"U {s / 100}"]), tmp_path, 25, 30)
    ]
    spec = '[[pumps]]\nids = ["U"]\nspeed = [0.7, 1.0]\ndrive_cost = 900'
    problem = problem_of(tmp_path, network, spec, 'min_pressure = "25 m"\nmax_pressure = "30 m"')
    _, model = assert_finds(900, problem, tmp_path)
    assert 100 not in speeds and round(100 * float(model.initial_status("U"))) in speeds


def with_link(model, pipe, section, words):
    """The model with a pump or a valve at the downstream end of a pipe."""
    model, name = model.copy(), f"N{pipe}"
    row = model.named("PIPES")[pipe]
    model.rows["JUNCTIONS"].append([name, model.named("JUNCTIONS")[row[2]][1], "0"])
    model.rows[section].append([f"L{pipe}", name, row[2], *words.split()])
    row[2] = name
    return model


@pytest.mark.parametrize("method", ["auto", "slc", "sta", "llso", "cbo"])
def test_a_booster_and_a_valve_make_two_zones(tmp_path, method):
    base, costs = edited(HILL_AND_VALE, CURVES=map(curve, MODELS)), []
    valves = {"P4": 12000, "P5": 7000}
    for pipe, name, other, setting in itertools.product(["P1", "P2", "P3"], "SM", valves, (26, 45)):
        model = with_link(base, pipe, "PUMPS", f"HEAD {name}")
        if holds(with_link(model, other, "VALVES", f"100 PRV {setting} 0"), tmp_path, 25, 50):
            costs.append(20000 + MODELS[name][3] + valves[other])
    sites = BOOSTERS.replace('"*"', '"P2"') + VALVES.replace('"*"', '"P5"')
    problem = problem_of(
        tmp_path, HILL_AND_VALE, BOOSTERS + VALVES if method == "auto" else sites, BAND
    )
    keywords = {} if method == "auto" else {"method": method, "params": {}, "max_evaluations": 400}
    result, model = assert_finds(min(costs), problem, tmp_path, **keywords)
    assert list(result.equipment.sort_values("id")["id"]) == ["P2_pump", "P5_valve"]
    assert holds(model, tmp_path, 25, 50)


def test_a_valve_gets_a_new_setting(tmp_path):
    model = with_link(Model(HILL_AND_VALE), "P5", "VALVES", "100 PRV 55 0")
    text = model.write(tmp_path / "given.inp").read_text()
    spec = '[[valves]]\nids = ["LP5"]\nsetting = ["20 m", "60 m"]'
    problem = problem_of(tmp_path, text, spec, 'min_pressure = "10 m"\nmax_pressure = "41 m"')
    _, design = assert_finds(0, problem, tmp_path)
    assert not holds(model, tmp_path, 10, 41) and holds(design, tmp_path, 10, 41)


NIGHTS_ONLY = (
    PUMPED.replace("IF NODE T BELOW 1.9", "AT CLOCKTIME 6 PM")
    .replace("IF NODE T ABOVE 3.9", "AT CLOCKTIME 6 AM")
    .replace("T 40 2 0 4 18 0", "T 40 2 0 4 14 0")
)


def test_a_tank_is_made_wider(tmp_path):
    def lasts(added):
        diameter = math.sqrt(14**2 + added / math.pi)
        model = edited(NIGHTS_ONLY, TANKS=[f"T 40 2 0 4 {diameter} 0"])
        return holds(model.lasting(28 * DAY), tmp_path)

    least = min(cost for volume, cost in VOLUMES.items() if lasts(volume))
    problem = problem_of(tmp_path, NIGHTS_ONLY, '[[tanks]]\nids = ["T"]\ncatalog = "tanks.csv"')
    _, model = assert_finds(least, problem, tmp_path, max_evaluations=12)
    assert not lasts(0) and holds(model.lasting(28 * DAY), tmp_path)


def test_a_new_tank_carries_the_peak(tmp_path):
    model = Model(PUMPED)
    for section in ("TANKS", "CONTROLS", "ENERGY", "PUMPS"):
        model.rows[section] = []
    model.rows["PIPES"] = [
        ["P1", "R", "OUT", "2000", "150", "130"],
        ["P2", "OUT", "TOWN", "10", "250", "130"],
    ]
    model.rows["RESERVOIRS"] = [["R", "62"]]
    text, costs = model.write(tmp_path / "given.inp").read_text(), []
    for (volume, cost), top, start in itertools.product(
        VOLUMES.items(), (42, 42.5, 43), range(1, 20)
    ):
        height = volume / (math.pi * 12**2 / 4)
        tank = f"T {top - height} {height * start / 20} 0 {height} 12 0"
        if holds(
            edited(text, TANKS=[tank], PIPES=["P3 TOWN T 30 100 130"]), tmp_path, refills=True
        ):
            costs.append(cost + 30 * 50)
    spec = '[[tanks]]\nat_nodes = ["TOWN"]\ncatalog = "tanks.csv"\ntop = ["42 m", "43 m"]\ndiameter = "12 m"\nriser = "30 m"'
    problem = problem_of(tmp_path, text, spec, 'min_pressure = "25 m"\ntank_rule = "refill"')
    _, design = assert_finds(min(costs), problem, tmp_path, max_evaluations=300)
    assert not holds(model, tmp_path) and holds(design, tmp_path, refills=True)


def test_the_cheapest_candidates_that_are_enough_are_built(tmp_path):
    wells = {
        "W1": (50, 300),
        "W2": (80, 700),
        "W3": (80, 500),
    }  # the bore of its pipe, and its price

    def drawn(names):
        pipes = [f"L{name} {name} TOWN 300 {wells[name][0]} 130 0 Open" for name in names]
        return edited(DIRECT, RESERVOIRS=[f"{name} 45" for name in names], PIPES=pipes)

    sets = (names for count in range(4) for names in itertools.combinations(wells, count))
    least = min(sum(wells[n][1] for n in names) for names in sets if holds(drawn(names), tmp_path))
    spec = "".join(
        f'[[candidates]]\nlinks = ["L{n}"]\ncost = {cost}\n' for n, (_, cost) in wells.items()
    )
    problem = problem_of(tmp_path, drawn(wells).write(tmp_path / "given.inp").read_text(), spec)
    _, model = assert_finds(least, problem, tmp_path)
    assert least > 0 and holds(model, tmp_path)


def yearly_bill(controls, starts_on, folder):
    """EPANET's own price for a day with these controls, times 365; inf if a limit is broken."""
    model = edited(PUMPED, CONTROLS=controls, STATUS=[f"U {'Open' if starts_on else 'Closed'}"])
    if not holds(model, folder, 20, refills=True):
        return math.inf
    return 365 * Bill22(folder / "by-hand.inp").cost


@pytest.mark.slow
def test_a_timetable_with_one_start(tmp_path):
    def bill(on, off):
        times = (("OPEN", on), ("CLOSED", off))
        controls = [f"LINK U {word} AT CLOCKTIME {time_text(3600 * hour)}" for word, hour in times]
        return yearly_bill(controls, on == 0 or 0 < off < on, tmp_path)

    least = min(itertools.starmap(bill, itertools.permutations(range(24), 2)))
    spec = ENERGY + '[[operation]]\nlinks = ["U"]\nby = "hours"\nmax_starts = 1'
    network = PUMPED.replace("BELOW 1.9", "BELOW 3.5")  # so that the input starts too often
    problem = problem_of(tmp_path, network, spec, REFILL)
    _, model = assert_finds(least, problem, tmp_path, max_evaluations=600)
    assert len(model.rows["CONTROLS"]) == 2


@pytest.mark.long
def test_trigger_levels_at_one_price(tmp_path):
    flat = PUMPED.replace(" Global Pattern PRICE\n", "")

    def bill(on, off, starts_on):
        controls = [
            f"LINK U OPEN IF NODE T BELOW {0.08 * on:.2f}",
            f"LINK U CLOSED IF NODE T ABOVE {0.08 * off:.2f}",
        ]
        model = edited(flat, CONTROLS=controls, STATUS=[f"U {'Open' if starts_on else 'Closed'}"])
        is_feasible = holds(model, tmp_path, 20, refills=True)
        return 365 * Bill22(tmp_path / "by-hand.inp").cost if is_feasible else math.inf

    pairs = itertools.combinations(range(1, 50), 2)
    least = min(bill(*pair, starts_on) for pair in pairs for starts_on in (False, True))
    problem = problem_of(tmp_path, flat, ENERGY + '[[operation]]\nlinks = ["U"]', REFILL)
    assert_finds(least, problem, tmp_path, max_evaluations=1500)
