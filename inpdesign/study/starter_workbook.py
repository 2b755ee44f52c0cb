"""The workbook that `inpdesign init --workbook` writes: for a model, or from a spec in TOML."""

import csv
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from inpdesign.engine.network import UNBUILT, Network
from inpdesign.errors import InpDesignError
from inpdesign.files import Files
from inpdesign.problem.problem import Problem
from inpdesign.search.methods import METHODS
from inpdesign.spec.grids import Cell
from inpdesign.spec.quantities import display_units
from inpdesign.spec.source import Source, names_a_file, read_spec
from inpdesign.spec.workbook.layout import FIRE_FLOW, NO, NOTE, SHEET_OF_CATALOGUE, USE, YES
from inpdesign.spec.workbook.writing import TableSheet, workbook_of
from inpdesign.verdict.assessment import Assessment

WORKBOOK = "design.xlsx"

_TANK_TOPS = 25, 50  # metres above its node: the range for the overflow of a new tank
_CHOICES = {"method": list(METHODS)}
_FILE_KEYS = "network", "catalog", "table", "generators"


def tank_tops(network: Network) -> list[str]:
    """Return a range for the overflow of a new tank at the first customer."""
    length = display_units(network.units)["length"]
    ground = network.elevation[int(network.has_demand.argmax())]
    return [f"{(ground + rise) / length.si:.0f} {length.name}" for rise in _TANK_TOPS]


def starter_workbook(
    problem: Problem, today: Assessment, network_path: Path, catalogues: dict[str, str]
) -> bytes:
    """Return a workbook with the problem's limits. `catalogues` has CSV text, by file name."""
    network = problem.network
    values: dict[str, Any] = {
        "network": network_path.as_posix(),
        "catalog": "Prices",
        "tables": {"nodes": "Nodes", "pipes": "Pipes"},
        "limits": {"min_pressure": problem.origin.spec.limits.min_pressure}
        | ({"unreachable": "hold"} if problem.held_nodes else {}),
        "pipes": _groups(network),
    }
    for section, entries in _examples(problem).items():
        remark = f"An example. Change it, and set {USE} to {YES}."
        values[section] = [{USE: False, NOTE: remark} | entry for entry in entries]
    tables = {"Pipes": _pipes(problem), "Nodes": _nodes(problem, today)}
    tables |= {SHEET_OF_CATALOGUE[name]: _from_csv(text) for name, text in catalogues.items()}
    return workbook_of(values, tables, _CHOICES)


def _groups(network: Network) -> list[dict[str, Any]]:
    unbuilt = [network.link_ids[link] for link in network.placeholders]
    factor = {"cost_factor": {"column": "cost_factor"}}
    new = {"name": "not yet laid", "ids": unbuilt, "actions": ["size"]} | factor
    old = {
        "name": "existing",
        "where": {"may_change": YES},
        "actions": ["keep", "size"],
        "never_smaller": True,
    } | factor
    return [new] * bool(unbuilt) + [old] * (len(unbuilt) < len(network.pipes))


def _examples(problem: Problem) -> dict[str, list[dict[str, Any]]]:
    """Return the entries that are switched off at first."""
    network, is_si = problem.network, problem.network.units.si
    node = network.node_ids[int(network.has_demand.argmax())]
    pumps = [network.link_ids[link] for link in network.pump_links]
    fire = {"time": "0:00", "limits": {"min_pressure": "14 m" if is_si else "20 psi"}}
    one_flow = {"flow": "30 L/s" if is_si else "1000 gpm", "nodes": [node]}
    new_tank = {"at_nodes": [node], "top": tank_tops(network), "at_most": 1}
    new_tank |= {"diameter": ["5 m", "40 m"] if is_si else ["15 ft", "130 ft"]}
    new_tank |= {"riser": "30 m" if is_si else "100 ft", "catalog": "Tank prices"}
    setting = ["20 m", "60 m"] if is_si else ["30 psi", "90 psi"]
    examples: dict[str, list[dict[str, Any]]] = {
        "cases": [
            {"name": "fire", "fire": one_flow, **fire},
            {"name": "fires from Nodes", "fire": {"flow": {"column": _fire(network)}}, **fire},
            {"name": "growth", "demand_multiplier": 1.25},
        ],
        "stages": [{"year": 2030}, {"year": 2040, "demand_multiplier": 1.25}],
        "pumps": [{"in_pipes": ["*"], "catalog": "Pump prices", "site_cost": 50000}],
        "tanks": [new_tank],
        "valves": [{"in_pipes": ["*"], "catalog": "Valve prices", "setting": setting}],
    }
    if network.tanks:
        examples["tanks"].append({"ids": ["*"], "catalog": "Tank prices"})
    if pumps:
        examples["cases"].append({"name": "pump out", "outage": {"pumps": ["*"]}})
        station = {"ids": pumps, "actions": ["keep", "size"], "catalog": "Pump prices"}
        examples["pumps"].append(station)
    if pumps and network.duration:
        by = "levels" if network.tanks else "hours"
        examples["operation"] = [{"links": pumps, "by": by, "max_starts": 4}]
    return examples


def _fire(network: Network) -> str:
    return FIRE_FLOW + ("lps" if network.units.si else "gpm")


def _figure(value: float) -> Cell:
    return float(f"{value:.6g}") if np.isfinite(value) else ""


def _pipes(problem: Problem) -> TableSheet:
    network, length, bore = problem.network, problem.units["length"], problem.units["diameter"]
    headers = ["pipe", "may_change", "cost_factor", "from", "to", f"today_length_{length.name}"]
    headers += [f"today_diameter_{bore.name}", "today_roughness"]
    rows: list[list[Cell]] = [
        [
            # A pipe that is not yet laid must be sized, so it has no choice under may_change.
            *(network.link_ids[link], YES if network.diameter[link] > UNBUILT else "", 1),
            *(network.node_ids[ends[link]] for ends in (network.start, network.end)),
            _figure(network.length[link] / length.si),
            _figure(network.diameter[link] / bore.si) if network.diameter[link] > UNBUILT else "",
            _figure(network.roughness[link]),
        ]
        for link in network.pipes.tolist()
    ]
    return TableSheet(headers, rows, {"may_change": [YES, NO]})


def _nodes(problem: Problem, today: Assessment) -> TableSheet:
    network, length, pressure = problem.network, problem.units["length"], problem.units["pressure"]
    headers = ["node", _fire(network), "has_demand", f"today_elevation_{length.name}"]
    headers += [f"today_{end}_pressure_{pressure.name}" for end in ("lowest", "highest")]
    known = today.overall if not problem.model.unbuilt else None
    rows: list[list[Cell]] = [
        [
            *(network.node_ids[node], "", YES if network.has_demand[node] else NO),
            _figure(network.elevation[node] / length.si),
            *(
                _figure(round(float(each[node]) / pressure.si, 1))
                for each in ((known.low, known.high) if known else ())
            ),
        ]
        for node in range(network.junctions)
    ]
    return TableSheet(headers, rows)


def _from_csv(text: str) -> TableSheet:
    def number_or_text(cell: str) -> Cell:
        return float(cell) if cell[0].isdigit() else cell

    headers, *rows = csv.reader(text.splitlines())
    return TableSheet(headers, [list(map(number_or_text, row)) for row in rows])


def converted(source: Source, target: Path) -> bytes:
    """Return a spec as a workbook that will lie at `target`. Its tables stay in their files."""
    values = _with_paths_from(target.parent, source, source.values)
    data = workbook_of(values, {}, _CHOICES)
    again = read_spec(target, Files({target.as_posix(): data}), {}).spec
    wanted = read_spec(values, Files(), {}).spec
    for key in type(wanted).model_fields:
        if key != "search" and getattr(again, key) != getattr(wanted, key):
            raise InpDesignError(
                f"{source.where(key)}: a workbook cannot say the same. Remove any empty sections "
                "and lists here, or go on with the TOML file."
            )
    return data


def _with_paths_from(folder: Path, source: Source, value: Any, keys: tuple[str, ...] = ()) -> Any:
    """Return a spec's values, with each path starting at another folder."""
    if isinstance(value, Mapping):
        return {k: _with_paths_from(folder, source, v, (*keys, k)) for k, v in value.items()}
    if isinstance(value, list):
        return [_with_paths_from(folder, source, item, keys) for item in value]
    is_by_name = {"where", "catalog_columns", "params", "extra_demand"}.intersection(keys)
    if not (keys[0] == "tables" or (keys[-1] in _FILE_KEYS and not is_by_name)):
        return value
    path = relative_to(folder, source.file(value, keys[-1])).as_posix()
    return path if names_a_file(path) else f"./{path}"  # or else it would name a sheet


def relative_to(folder: Path, path: Path) -> Path:
    try:
        return Path(os.path.relpath(path.resolve(), folder.resolve()))
    except ValueError:  # another drive
        return path.resolve()
