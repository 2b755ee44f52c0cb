"""Reads a staged design from a user's files: one with all works, and one for each stage."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from inpdesign.assets.design import Design
from inpdesign.assets.equipment.item import Item
from inpdesign.errors import InpDesignError, listing
from inpdesign.problem.staging import StagedDesign, StagedProblem, Staging
from inpdesign.report.staged_findings import stage_file
from inpdesign.study.run import Written, read_design


@dataclass(frozen=True)
class WrittenStages:
    whole: Written  # its hashes and notes are those of all the files
    design: StagedDesign
    stages: list[Written]  # empty if there are no files for the stages


def read_staged(problem: StagedProblem, path: Path | None, is_start: bool = False) -> WrittenStages:
    """The stages' files lie beside `path`. Without them, all works are in the first stage."""
    if path and path.name in map(stage_file, problem.staging.stages):
        raise InpDesignError(
            f"{path}: this is one year of a plan, with that year's demands. Give the file with all "
            "the works, optimized.inp or closest.inp, which lies beside it."
        )
    staging, whole = problem.staging, read_design(problem, path, is_start=is_start)
    if whole.additions and not is_start:
        raise InpDesignError(
            f"{path}: the spec does not offer {listing(a.name for a in whole.additions)}, so that "
            "has no year. Draw it in the model, and offer it under [[pipes]] or [[candidates]]."
        )
    if whole.design.share is not None:
        raise InpDesignError(f"{path}: a plan in stages cannot have split pipes. Use whole pipes.")
    design = staging.all_in(0, staging.from_final(whole.design.options))
    paths = [path.with_name(stage_file(stage)) for stage in staging.stages] if path else []
    missing = [each.name for each in paths if not each.is_file()]
    if paths and not missing:
        written = [
            read_design(s.problem, each, f"the model of {s.year}", is_start)
            for s, each in zip(staging.stages, paths, strict=True)
        ]
        hashes = {
            name: digest for each in (whole, *written) for name, digest in each.hashes.items()
        }
        notes = [note for each in (whole, *written) for note in each.notes]
        whole = replace(whole, hashes=hashes, notes=notes)
        return WrittenStages(whole, _timed(staging, design, written, whole), written)
    if len(missing) < len(paths):
        raise InpDesignError(
            f"{path}: {listing(missing)} must lie beside it, as the files of the other stages do. "
            "If the years of the spec have changed, copy the design alone to another folder. All "
            "its works then count as built in the first stage."
        )
    if path and staging.costliest_first(design.options):
        note = (
            f"There is no {paths[0].name} beside {path.name}, so all its works count as built in "
            f"{staging.stages[0].year}."
        )
        whole = replace(whole, notes=[*whole.notes, note])
    return WrittenStages(whole, design, [])


def _timed(
    staging: Staging, design: StagedDesign, written: list[Written], whole: Written
) -> StagedDesign:
    """Return the design with each work in the first stage whose file has it."""
    pipes, last = staging.decisions.pipes, len(staging) - 1
    every, stages = np.arange(len(pipes)), np.full(len(design.stages), last)
    is_final, is_waiting = (pipes.written_alike(o) for o in (design.options, staging.waiting))
    dated = staging.decisions_of_items(design.options)

    def paid(items: Iterable[Item]) -> set[tuple[str, str, float]]:
        return {(item.noun, item.name, item.price) for item in items if item.price}

    in_plan, earlier = paid(dated), paid([])
    for number, each in enumerate(written):
        options, items = each.design.options, staging.decisions.items(Design(each.design.options))
        has_work, waits = (table[every, options[: len(pipes)]] for table in (is_final, is_waiting))
        may_wait = (stages[every] >= number) & (number < last)
        links = pipes.links[pipes.first_pipe[~has_work & ~(waits & may_wait)]]
        wrong = [f"pipe {pipes.model.network.link_ids[link]}" for link in links]
        now, due = paid(items), in_plan if number == last else earlier
        wrong += [f"{noun} {name}" for noun, name, _ in sorted((now - in_plan) | (due - now))]
        if wrong:
            raise InpDesignError(
                f"{each.built.document.name}: {wrong[0]} differs from {whole.built.document.name}. "
                "A work must be the same in all files from its year on. Correct one of the files."
            )
        built, earlier = np.flatnonzero(has_work & ~waits).tolist(), now
        names = {(type(item), item.name) for item in items}
        built += [at for item, at in dated.items() if at >= 0 and (type(item), item.name) in names]
        stages[built] = np.minimum(stages[built], number)
    return design._replace(stages=stages)
