"""On random networks with random equipment on offer, no feasible design fails in plain EPANET 2.2."""

from collections import Counter

import pytest
from by_hand import DAY, Model, Run
from helpers import assert_all_seeds_pass
from timed_networks import FLOWS, TimedNetwork, products, write_problem
from towns import TABLES

import inpdesign

TOLERANCE = 0.01  # metres; EPANET's own accuracy moves a head by a few millimetres


def random_spec(network):
    chance, pumps = network.chance, [row[0] for row in network.rows["PUMPS"]]
    least = network.number(22, 38)
    limits = {"min_pressure": f"{least} m", "tank_rule": network.pick(True, "refill")}
    spec = {"limits": limits, "pumps": [], "tanks": [], "valves": [], "operation": []}
    if chance(0.5):
        spec["pipes"] = [
            {"ids": ["*"], "actions": network.pick(["keep", "size"], ["keep", "duplicate"])}
        ]
    if chance(0.4):
        limits["max_pressure"] = f"{least + network.number(15, 35)} m"
        spec["valves"].append(
            {"in_pipes": ["*"], "catalog": "valves.csv", "setting": ["20 m", "60 m"]}
        )
    if pumps and chance(0.6):
        station = {
            "ids": pumps,
            "catalog": "pumps.csv",
            "actions": ["keep", "size"],
            "add": network.pick(0, 1),
        }
        spec["pumps"].append(
            station | ({"speed": [0.7, 1.1], "drive_cost": 800} if chance(0.5) else {})
        )
    if network.rows["TANKS"] and chance(0.5):
        spec["tanks"].append({"ids": ["*"], "catalog": "tanks.csv"})
    if network.hours and chance(0.2):
        sizes = {"top": ["40 m", "90 m"], "diameter": ["6 m", "20 m"], "riser": "20 m"}
        spec["tanks"].append({"at_nodes": ["*"], "catalog": "tanks.csv", "at_most": 1, **sizes})
    if pumps and network.hours and chance(0.7):
        by = network.pick("hours", "levels") if network.rows["TANKS"] else "hours"
        spec["operation"].append(
            {"links": [f"{name}*" for name in pumps], "by": by, "max_starts": 6}
        )
        spec["costs"] = {"energy_price": 0.15}
    if chance(0.6) or not any(spec[key] for key in ("pumps", "tanks", "valves", "operation")):
        spec["pumps"].append({"in_pipes": ["*"], "catalog": "pumps.csv", "site_cost": 2000})
    return spec


def faults_by_hand(model, spec, must_last, folder):
    limits, faults = spec["limits"], []
    least, most = (
        float(limits.get(key, "1e9").split()[0]) for key in ("min_pressure", "max_pressure")
    )
    lasts = must_last and limits["tank_rule"] is True
    run = Run(model.lasting(28 * DAY) if lasts else model, folder / "by-hand.inp")
    if run.trouble:
        return [run.trouble]
    for node in model.customers():
        if (
            not least - TOLERANCE
            <= run.pressure[node].min()
            <= run.pressure[node].max()
            <= most + TOLERANCE
        ):
            faults.append(f"node {node} is outside its limits")
    for tank in model.named("TANKS") if must_last else ():
        if tank in run.empty_tanks() or (
            not lasts and run.pressure[tank][-1] < run.pressure[tank][0] - TOLERANCE
        ):
            faults.append(f"tank {tank} runs empty or does not refill")
    return faults


def judge(seed, folder):
    network = TimedNetwork(seed)
    spec, units = random_spec(network), network.pick("LPS", "GPM", network.pick(*FLOWS))
    path = write_problem(folder, network.text(units), products((80, 100, 150, 200)), spec)
    for name, text in TABLES.items():
        (folder / name).write_text(text)
    problem, method = inpdesign.load(path), network.pick(*["auto"] * 8, "slc", "sta", "llso", "cbo")
    result = inpdesign.optimize(problem, method, seed=seed, max_evaluations=50, workers=1)
    design = result.save(folder / "out")[0]
    checked, faults = inpdesign.check(problem, design, workers=1), []
    if (checked.feasible, checked.total_cost) != (result.feasible, result.total_cost):
        faults.append(f"check gives {checked.total_cost}, and optimize {result.total_cost}")
    faults += [text for text in checked.warnings if "in more than its works" in text]
    counts = Counter(["feasible" if result.feasible else "not feasible"])
    if result.feasible:
        model = Model.read(design)
        is_excused = any("cannot show whether its tanks last" in text for text in result.warnings)
        must_last = bool(model.rows["TANKS"] and model.duration) and not is_excused
        faults += faults_by_hand(model, spec, must_last, folder)
        counts.update(set(result.equipment["action"]))
    return [f"seed {seed}: {fault}" for fault in faults], counts


@pytest.mark.parametrize(
    "seeds",
    [
        pytest.param(range(8), marks=pytest.mark.slow),
        pytest.param(range(8, 300), marks=pytest.mark.long),
    ],
    ids=["a few", "many"],
)
def test_feasible_designs_hold_in_plain_epanet(tmp_path, record_property, seeds):
    assert (
        assert_all_seeds_pass(judge, seeds, tmp_path, record_property)["feasible"] > len(seeds) / 3
    )
