"""What `inpdesign init` says about a model, and the spec and catalogue that it writes."""

import json
from pathlib import Path

import numpy as np

from inpdesign.arrays import Floats
from inpdesign.engine.network import UNBUILT, Formula, Kind, Network
from inpdesign.engine.versions import BOTH, open_in_engines
from inpdesign.errors import InpDesignError, counted, listing
from inpdesign.files import Files
from inpdesign.problem.problem import Problem
from inpdesign.report import wording
from inpdesign.report.pages import render
from inpdesign.spec.catalog import PLACEHOLDER, placeholder_warnings, starter_price
from inpdesign.spec.quantities import display_units
from inpdesign.spec.source import read_spec
from inpdesign.study.folder import probe, write_whole
from inpdesign.study.loader import hold_warnings, load_problem, read_network_text
from inpdesign.study.starter_catalogues import starter_catalogues
from inpdesign.study.starter_workbook import (
    WORKBOOK,
    converted,
    relative_to,
    starter_workbook,
    tank_tops,
)
from inpdesign.verdict.assessment import Assessment, assess, seesaw_in

_MILLIMETRES = (
    *(50, 80, 100, 150, 200, 250, 300, 400, 500, 600, 800),
    *(1000, 1200, 1600, 2000, 3000, 5000),
)
_INCHES = (2, 4, 6, 8, 10, 12, 16, 20, 24, 30, 36, 48, 60, 72, 96, 120, 144, 180, 204)


def _check_free(*targets: Path) -> None:
    for target in targets:
        if target.exists():
            raise InpDesignError(
                f"{target} exists, and is left as it is. Choose another folder with --out."
            )
    probe(targets[0].parent)


def write_as_workbook(path: Path, out: Path) -> tuple[list[str], list[str]]:
    """Write a spec in TOML as a workbook. Return the lines to print, and the warnings."""
    source, target = read_spec(path, Files(), {}), out / WORKBOOK
    _check_free(target)
    write_whole(out, {WORKBOOK: converted(source, target)})
    return [f"Wrote {target}. It refers to the same model and tables as {path}."], source.notes


def write_starter(path: Path, out: Path, as_workbook: bool = False) -> tuple[list[str], list[str]]:
    """Write a spec and catalogues for a model. Return the lines to print, and the warnings."""
    files = Files()
    network = open_in_engines(read_network_text(path, files)[0], BOTH)[1]
    spec, catalog = out / "design.toml", out / "catalog.csv"
    _check_free(*([out / WORKBOOK] if as_workbook else [spec, catalog]))
    relative = relative_to(out, path)
    files.contents[(out / relative).as_posix()] = files.read(path)
    files.contents[catalog.as_posix()] = _catalog(network).encode("ascii")
    files.contents[spec.as_posix()] = _spec(network, relative, hold=True).encode("utf-8")
    problem = load_problem(spec, {}, files)
    held = problem.held_nodes
    today = assess(problem, problem.model.today)
    # The description already mentions the prices and the held nodes.
    described = placeholder_warnings(catalog, problem.pipes.groups[0].sizes) + hold_warnings(
        problem
    )
    warnings = [warning for warning in problem.warnings if warning not in described]
    if today.differences:
        warnings.append(wording.disagreement(problem, "this model", today.differences))
    if swinging := seesaw_in(problem, problem.model.today, today):
        warnings.append(wording.seesaw(problem, swinging))
    if as_workbook:
        catalogues = {catalog.name: _catalog(network)} | starter_catalogues(network)
        write_whole(out, {WORKBOOK: starter_workbook(problem, today, relative, catalogues)})
        return [
            *_describe(problem, today, held),
            "",
            f"Wrote {out / WORKBOOK}. The prices are placeholders: put in your own.",
            f'Check the sheet Criteria, then run: inpdesign optimize "{out / WORKBOOK}"',
        ], warnings
    text = _spec(network, relative, hold=bool(held))
    # The user may have a catalogue of that name already, which the spec's lines then refer to.
    others = {
        n: t.encode() for n, t in starter_catalogues(network).items() if not (out / n).exists()
    }
    write_whole(out, {catalog.name: files.read(catalog), **others, spec.name: text.encode("utf-8")})
    return [
        *_describe(problem, today, held),
        "",
        f"Wrote {spec} and {catalog}. The prices are placeholders: put in your own.",
        *([f"For works other than pipes, it also wrote {listing(others)}."] if others else []),
        f'Check the limits in {spec.name}, then run: inpdesign optimize "{spec}"',
    ], warnings


def _service_pressure(network: Network) -> str:
    return "20 m" if network.units.si else "30 psi"


def _built_sizes(network: Network) -> Floats:
    sizes = np.unique(network.diameter[network.pipes])
    return sizes[sizes > UNBUILT]


def _catalog(network: Network) -> str:
    units, present = network.units, _built_sizes(network)
    standard = np.array(_MILLIMETRES if units.si else _INCHES)
    least, most = (present[0], 1.5 * present[-1]) if present.size else (0.1, 1.2)
    first = np.searchsorted(standard * units.diameter, min(least, 0.1) * 0.99)
    last = np.searchsorted(standard * units.diameter, max(most, 0.6))
    roughness = {
        Formula.HAZEN_WILLIAMS: 130,
        Formula.DARCY_WEISBACH: 0.1 if units.si else 0.3,
        Formula.CHEZY_MANNING: 0.011,
    }[network.formula]
    rows = [f"{'diameter_mm,cost_per_m' if units.si else 'diameter_in,cost_per_ft'},roughness,note"]
    for size in standard[first : last + 1]:
        price = starter_price(size * units.diameter, units) * units.length
        rows.append(f"{size},{price:.2f},{roughness},{PLACEHOLDER}")
    return "\n".join(rows) + "\n"


def _spec(network: Network, path: Path, hold: bool) -> str:
    def quoted(value: object) -> str:
        return json.dumps(value, ensure_ascii=False).replace("\x7f", r"\u007f")  # TOML reads it too

    unbuilt = [network.link_ids[k] for k in network.placeholders]
    return render(
        "design.toml",
        network=quoted(path.as_posix()),
        si=network.units.si,
        pressure=_service_pressure(network),
        hold=hold,
        unbuilt=quoted(unbuilt) if unbuilt else "",
        pumps=quoted([network.link_ids[k] for k in network.pump_links]) if network.pumps else "",
        tanks=bool(network.tanks),
        timed=network.duration > 0,
        existing=len(unbuilt) < len(network.pipes),
        link=quoted(network.link_ids[network.pipes[-1]]),
        top=quoted(tank_tops(network)),
        node=quoted(network.node_ids[int(network.has_demand.argmax())]),
    )


def _describe(problem: Problem, today: Assessment, held: list[str]) -> list[str]:
    network, units = problem.network, display_units(problem.network.units)
    reservoirs = len(network.node_ids) - network.junctions - len(network.tanks)
    counts = {
        "junction": network.junctions,
        "pipe": len(network.pipes),
        "reservoir": reservoirs,
        "tank": len(network.tanks),
        "pump": len(network.pumps),
        "valve": int((network.kind > Kind.PUMP).sum()),
    }
    formula = network.formula.name.title().replace("_", "-")
    span = f"{network.duration / 3600:g} hours" if network.duration else "steady state"
    sizes = [f"{size / units['diameter'].si:.4g}" for size in _built_sizes(network)]
    length = units["length"].show(network.length[network.pipes].sum(), 0)
    names = ", ".join(units[d].name for d in ("flow", "length", "diameter", "pressure"))
    lines = [
        f"{problem.name}: {', '.join(counted(n, noun) for noun, n in counts.items() if n)}",
        f"  Units      {names}; {formula}; {span}",
        f"  Pipes      {length} in all"
        + (f"; diameters {sizes[0]} to {sizes[-1]} {units['diameter'].name}" if sizes else ""),
    ]
    lines += [f"  Trouble    {failure}" for failure in today.failures]
    lines += [f"  Trouble    {wording.warned(problem, w, 1)}" for w in today.base.warnings[:5]]
    if (
        today.overall
        and (served := np.flatnonzero(network.has_demand & np.isfinite(today.overall.low))).size
    ):
        low, high = today.overall.low[served], today.overall.high[served]
        short = (low < problem.criteria.service_pressure).sum()
        lines.append(
            f"  Pressures  {units['pressure'].show(low.min(), 1)} (node "
            f"{network.node_ids[served[low.argmin()]]}) to "
            f"{units['pressure'].show(high.max(), 1)} at junctions with demand; "
            f"{short:,} of {len(served):,} fall under {_service_pressure(network)}"
        )
    if held:
        lines.append(
            f"  Unreachable, even with the largest pipes: {listing(held)}. "
            "The spec holds them at no worse than today, and customers above zero."
        )
    return lines
