"""Reads the spec and its files into a Problem, and collects the warnings about them."""

import re
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from inpdesign.assets.decisions import Decisions
from inpdesign.assets.equipment.candidates import candidate_links
from inpdesign.assets.equipment.reading import read_equipment
from inpdesign.assets.pipes.groups import Catalogues, read_pipes
from inpdesign.baseline.case_warnings import case_warnings
from inpdesign.baseline.existing_failures import eased_sentences
from inpdesign.baseline.model_warnings import long_run_warnings, model_warnings
from inpdesign.baseline.today import Forecast, with_baselines
from inpdesign.cases.case import Case
from inpdesign.cases.reading import entry_name, read_cases
from inpdesign.costs.total import Costs
from inpdesign.engine.network import Formula
from inpdesign.engine.versions import open_in_engines, wanted
from inpdesign.errors import InpDesignError, counted, listing
from inpdesign.files import Files
from inpdesign.inp import compatibility
from inpdesign.inp.document import Document
from inpdesign.inp.validation import read_document
from inpdesign.limits.pressure import held_pressure
from inpdesign.limits.registry import all_limits
from inpdesign.model.model import Model
from inpdesign.parallel.pool import NewPool, WorkerPool
from inpdesign.problem.problem import Contracts, Origin, Problem
from inpdesign.search.methods import worker_count
from inpdesign.spec.context import Context
from inpdesign.spec.schema import LimitsSpec
from inpdesign.spec.source import Source, read_spec
from inpdesign.study.staged_loading import staged_problem
from inpdesign.study.workbook_checks import unused_entries


def read_network_text(
    path: Path, files: Files, code_page: str | None = None
) -> tuple[Document, list[str]]:
    """Return a network's text, and warnings about how it was read."""
    document, notes = read_document(files.read(path), str(path), code_page)
    notes += compatibility.warnings(document)
    if document.option("DEMAND", "MODEL") == "PDA":
        notes.append(
            f"{path} is pressure-driven. It is designed and checked for its full demand, as if "
            "demand-driven; the output keeps the setting."
        )
    return document, notes


def load_problem(
    path: Path | Mapping[str, Any],
    overrides: dict[str, Any],
    files: Files,
    workers: int | None = 1,
    forecast: Forecast | None = None,
    new_pool: NewPool = WorkerPool,
) -> Problem:
    source = read_spec(path, files, overrides)
    spec = source.spec
    network_path = source.file(spec.network, "network")
    document, notes = read_network_text(network_path, files, spec.encoding)
    engines, network, refusals = open_in_engines(document, wanted(spec.engine))
    _check_complete(source)
    context = Context(source, files, document, network, engines, source.notes + notes + refusals)
    if spec.hazen_williams_constant and network.formula != Formula.HAZEN_WILLIAMS:
        raise context.error(
            "the network does not use Hazen-Williams. Remove this setting.",
            "hazen_williams_constant",
        )
    context.read_tables()
    context.warnings.extend(unused_entries(context))
    model = Model(document, network, spec.hazen_williams_constant, candidate_links(context))
    catalogues = Catalogues(context)
    equipment = read_equipment(context, model, catalogues)
    decisions = Decisions((read_pipes(context, model, catalogues), *equipment))
    origin = Origin(
        spec=spec,
        path=str(source.path),
        network_name=network_path.name,
        content=source.content,
        overrides={
            key: value if isinstance(value, float) else str(value)
            for key, value in overrides.items()
            if value is not None
        },
        hashes={},
        inputs=[],
        crs=_crs(context),
        tables=context.tables,
    )
    with new_pool(worker_count(spec.search.workers if workers is None else workers)) as pool:
        if spec.stages:
            return staged_problem(context, model, decisions, partial(_problem, origin, pool, None))
        return _problem(origin, pool, forecast, context, decisions)


def _problem(
    origin: Origin,
    pool: WorkerPool,
    forecast: Forecast | None,
    context: Context,
    decisions: Decisions,
) -> Problem:
    """Read the load cases, and measure their baselines."""
    cases, essential = read_cases(context, decisions)
    source, model, criteria = context.source, decisions.pipes.model, cases[0].criteria
    costs = Costs.read(context, decisions, criteria)
    # The cases may have read more files, such as limit tables.
    files = context.files
    origin = replace(
        origin, hashes=files.hashes(), inputs=[str(Path(name).resolve()) for name in files.contents]
    )
    warnings = list(dict.fromkeys(context.warnings))
    problem = Problem(
        origin,
        warnings,
        model,
        decisions,
        criteria,
        all_limits(),
        costs,
        cases,
        [],
        essential,
        _contracts(context),
    )
    if criteria.values.get("surge_allowance") and not problem.pipes.is_rated:
        where = source.where("limits", "surge_allowance")
        problem.warnings.append(f"{where}: this has no effect, as the catalogue gives no ratings.")
    if criteria.values.get("hold_tolerance") and not any(
        case.criteria.holds_as_today for case in cases
    ):
        where = source.where("limits", "hold_tolerance")
        problem.warnings.append(
            f'{where}: this has no effect without unreachable = "hold" or existing_failures.'
        )
    earlier_warnings = len(problem.warnings)
    problem = with_baselines(problem, context.engines, pool, forecast)
    # A mistake in the model may be the cause of the warnings about its baselines, so it goes first.
    problem.warnings[earlier_warnings:earlier_warnings] = model_warnings(problem)
    problem.warnings.extend(
        _unused_limits(problem, source)
        + hold_warnings(problem)
        + _solver_warnings(problem)
        + long_run_warnings(problem)
        + case_warnings(problem)
    )
    return problem


def _crs(context: Context) -> str:
    if not (text := context.source.spec.crs.strip()):
        return ""
    if not (match := re.fullmatch(r"(?i)(?:(EPSG|ESRI) *:* *)?([0-9]{4,6})", text)):
        raise context.error(
            f'{text[:40]!r} is not a coordinate system. Give a code, as in "EPSG:27700".', "crs"
        )
    if not context.document.count("COORDINATES"):
        where = context.source.where("crs")
        context.warnings.append(f"{where}: the model has no coordinates, so no work can be drawn.")
    return f"{(match[1] or 'EPSG').upper()}:{match[2]}"


def _contracts(context: Context) -> Contracts:
    costs = context.source.spec.costs
    if costs.projects_by is None:
        return Contracts(costs.max_project)
    labels = context.labels(costs.projects_by, "pipe", "costs", "projects_by")
    return Contracts(costs.max_project, labels)


def _check_complete(source: Source) -> None:
    spec = source.spec
    missing = []
    if not (spec.catalog or spec.pipes or spec.has_equipment):
        missing.append("a catalogue of pipe sizes and prices (--catalog pipes.csv)")
    if spec.limits.min_pressure is None and spec.limits.table is None:
        missing.append('a minimum pressure (--min-pressure "30 m")')
    if missing:
        network = source.file(spec.network, "network")
        raise InpDesignError(
            f"{source.path}: a design needs {' and '.join(missing)}. "
            f'For a spec and a catalogue to start from, run: inpdesign init "{network}"'
        )


def hold_warnings(problem: Problem) -> list[str]:
    warnings = [f"{text[0].upper()}{text[1:]}." for text in eased_sentences(problem)]
    if not (held := problem.held_nodes):
        return warnings
    floor = held_pressure(problem.model, problem.criteria)
    if problem.holds_existing_failures:
        count = counted(len(held), "node")
        return [
            f"The minimum pressure is already missed today at {count}, which will be held at "
            f"{floor}: {listing(held)}.",
            *warnings,
        ]
    best = "every pipe at its largest" if problem.decisions.has_only_pipes else "all works on offer"
    return [
        f"Even with {best}, {counted(len(held), 'node')} cannot reach the "
        f"minimum pressure, and will be held at {floor}: {listing(held)}."
    ]


def _unused_limits(problem: Problem, source: Source) -> list[str]:
    """Warn of each limit that applies in none of the cases that it was given for."""
    given: list[tuple[tuple[str | int, ...], LimitsSpec, list[Case]]] = [
        ((), source.spec.limits, problem.cases)
    ]
    for number, entry in enumerate(source.spec.cases):
        if entry.limits:
            name = entry_name(entry, number)
            cases = [case for case in problem.cases if case.entry == name]
            given.append((("cases", number), entry.limits, cases))
    return [
        f"{source.where(*keys, 'limits', limit.key)}: this has no effect, as {limit.why_unused}."
        for keys, limits, cases in given
        for limit in problem.limits
        if limit.why_unused
        and str(getattr(limits, limit.key) or "none").lower() != "none"
        and not any(limit.applies(problem.model, case) for case in cases)
    ]


def _solver_warnings(problem: Problem) -> list[str]:
    # An input of placeholder pipes need not be solvable, and an island has a separate warning.
    real = problem.decisions.rehabilitates or problem.base_case.baseline.failure
    failed = [case for case in problem.cases + problem.second_cases if case.baseline.failure]
    if not (failed and real) or problem.model.island:
        return []
    first = failed[0]
    alone = sum(case.name == first.name for case in failed) < len(problem.engines)
    engine = f"EPANET {first.engine}" if alone else "EPANET"
    return [
        f"On the input model as it stands, {engine} {first.baseline.failure} (case '{first.name}')."
    ]
