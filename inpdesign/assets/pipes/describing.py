"""Describes a design's pipes: as a list of works, as a bill of quantities, and in sentences."""

import math
from collections import Counter, defaultdict
from dataclasses import dataclass, replace

from inpdesign.assets.asset import BillItem
from inpdesign.assets.design import Design
from inpdesign.assets.pipes.tables import Action, Group, PipeTables
from inpdesign.engine.network import Network
from inpdesign.errors import counted
from inpdesign.model.layout import Layout
from inpdesign.model.model import Model
from inpdesign.spec.quantities import as_written
from inpdesign.spec.section import FromColumn

_ROUGHNESS_NAMES = ("C", "roughness", "n")  # by head loss formula
_ALLOWED_ACTIONS = {
    "keep": "kept",
    "clean": "cleaned",
    "size": "laid new",
    "duplicate": "duplicated",
    "omit": "left out",
}
_DONE_ACTIONS = {
    "size": "sized",
    "split": "of them split",
    "duplicate": "duplicated",
    "clean": "cleaned",
    "omit": "omitted",
    "keep": "kept",
}


@dataclass(frozen=True, slots=True)
class Work:
    """What a design does to one pipe of the written network. Figures are in SI units."""

    link: int  # in the written network
    parent: int  # in the model: the pipe itself, or the pipe that a new one belongs to
    action: str = "keep"
    cost: float = 0.0
    is_new: bool = False  # the model does not have this link
    size_name: str = ""  # the product's name in the catalogue
    rating: float = math.inf  # the highest pressure that the product is made for
    basis: str = ""  # see `BillItem`
    note: str = ""  # the comment for the link's row in the written network
    project: int = 0  # its number in the order of building; 0 if it is in no project
    year: int | None = None  # if the design has stages


def pipe_works(pipes: PipeTables, design: Design, layout: Layout) -> list[Work]:
    """Return an entry for every pipe of the written network, also for those that are kept."""
    placeholders = set(pipes.model.network.placeholders.tolist())

    def work(link: int, row: int, option: int, share: float, is_new: bool) -> Work:
        product, parent = pipes.product[row, option], int(pipes.links[row])
        result = Work(
            int(link),
            parent,
            Action(pipes.action[row, option]).name.lower(),
            float(pipes.pipe_cost[row, option] * share),
            is_new=is_new,
            size_name=pipes.groups[pipes.group[row]].sizes[product].name if product >= 0 else "",
            rating=float(pipes.rating[row, option]),
            basis=_basis(pipes.groups[pipes.group[row]], float(pipes.cost_factor[row])),
        )
        if result.action == "keep":
            return result
        return replace(result, note=_note(layout, result, parent in placeholders))

    works = []
    for pipe in pipes.model.network.pipes.tolist():
        link, row = int(layout.links[pipe]), pipes.row_of.get(pipe)
        if row is None:
            works.append(Work(link, pipe))
            continue
        owner = pipes.owner[row]
        option = design.options[owner]
        if pipes.action[row, option] == Action.DUPLICATE:
            works += [Work(link, pipe), work(layout.duplicates[pipe], row, option, 1.0, True)]
            continue
        share = 0.0 if design.share is None else float(design.share[owner])
        works.append(work(link, row, option, 1 - share, False))
        if share and design.second is not None:
            works.append(work(layout.segments[pipe], row, design.second[owner], share, True))
    return works


def _basis(group: Group, factor: float) -> str:
    """Return what makes a pipe's rate differ from that of the main catalogue; or ""."""
    spec = group.spec
    has_column = isinstance(spec.cost_factor, FromColumn)
    parts = [group.name] if spec.catalog or (factor != 1 and not has_column) else []
    if factor != 1:
        name = spec.cost_factor.column if isinstance(spec.cost_factor, FromColumn) else "factor"
        parts.append(f"{name} {factor:g}")
    return ", ".join(parts)


def _note(layout: Layout, work: Work, is_placeholder: bool) -> str:
    """Return the comment for a pipe's row, which says what the pipe was before."""
    network, written, pipe = layout.model.network, layout.network, work.parent
    roughness = f"{_ROUGHNESS_NAMES[network.formula]} {network.roughness[pipe]:.6g}"
    was = f"was {layout.model.units['diameter'].short(network.diameter[pipe])}, {roughness}"
    if work.action == "clean":
        return f"cleaned, {was}"
    if work.action == "omit":
        return "left out" if is_placeholder else "closed, was in service"
    if work.action == "duplicate":  # its row already names the original pipe
        return work.size_name
    change = written.diameter[work.link] / network.diameter[pipe] - 1
    if abs(change) < 1e-9 and written.roughness[work.link] == network.roughness[pipe]:
        return work.size_name and f"new {work.size_name}"
    return f"new {work.size_name or 'pipe'}" + ("" if is_placeholder else f", {was}")


def summary_of(works: list[Work]) -> str:
    """Return, for example, "3 pipes sized, 1 cleaned, 20 kept"; "" if all are kept."""
    done = Counter(
        "split" if work.is_new and work.action == "size" else work.action for work in works
    )
    if done.keys() <= {"keep"}:
        return ""
    done["keep"] = max(done["keep"] - done["duplicate"], 0)
    (first, verb), *rest = ((done[key], verb) for key, verb in _DONE_ACTIONS.items() if done[key])
    return ", ".join([f"{counted(first, 'pipe')} {verb}", *(f"{n:,} {verb}" for n, verb in rest)])


def bill_of(works: list[Work], written: Network) -> list[BillItem]:
    """Return a row for each kind of work, size and rate."""
    totals: dict[tuple[str, float, str, float, str], list[float]] = defaultdict(lambda: [0.0] * 3)
    for work in works:
        if work.action in ("keep", "omit"):
            continue
        length = float(written.length[work.link]) / written.units.length
        kind = "cleaning" if work.action == "clean" else "new pipe"
        rate = float(f"{work.cost / length:.7g}")
        total = totals[
            kind, round(written.diameter[work.link], 7), work.size_name, rate, work.basis
        ]
        for at, amount in enumerate((1, length, work.cost)):
            total[at] += amount
    return [
        BillItem(kind, name, count, cost, diameter, length, rate, basis)
        for (kind, diameter, name, rate, basis), (count, length, cost) in sorted(totals.items())
    ]


def group_sentences(pipes: PipeTables) -> list[str]:
    """Return a sentence for each group of pipes, which says what may be done to them."""
    sentences = [_group(pipes.model, group) for group in pipes.groups]
    if rest := len(pipes.model.network.pipes) - sum(group.pipes for group in pipes.groups):
        which = "The other" if pipes.groups else "The"
        sentences.append(f"{which} {counted(rest, 'pipe')} must stay unchanged.")
    return sentences


def _group(model: Model, group: Group) -> str:
    spec, unit = group.spec, model.units["diameter"]
    verbs = [verb for action, verb in _ALLOWED_ACTIONS.items() if action in spec.actions]
    if "keep" in spec.actions:
        verbs = ["replaced" if verb == "laid new" else verb for verb in verbs]
    may = "are" if len(verbs) == 1 and group.pipes > 1 else "is" if len(verbs) == 1 else "may be"
    choice = " or ".join(filter(None, [", ".join(verbs[:-1]), verbs[-1]]))
    text = f"{spec.name}: " if spec.name else ""
    text += f"{counted(group.pipes, 'pipe')} {may} {choice}"
    if {"size", "duplicate"} & set(spec.actions):
        least, most = (unit.short(group.offered[at].diameter) for at in (0, -1))
        many = len(group.offered) > 1
        text += (
            f", in {len(group.offered)} sizes from {least} to {most}" if many else f", in {most}"
        )
    text += ", never smaller than today" if spec.never_smaller else ""
    text += ", all in the same size" if spec.same_size else ""
    for word, bound in ("at least", spec.min_diameter), ("at most", spec.max_diameter):
        text += f", with a bore of {word} {bound}" if isinstance(bound, FromColumn) else ""
    if isinstance(factor := spec.cost_factor, FromColumn):
        text += f", at the listed prices times {factor}."
    else:
        text += f", at {factor:g} times the listed prices." if factor != 1 else "."
    if upkeep := spec.upkeep:
        amount = upkeep if isinstance(upkeep, FromColumn) else f"{upkeep:g}"
        text += f" Until an old pipe is replaced, its upkeep for a year is {amount}."
    if least := as_written(spec.replace_below, unit):
        text += f" A pipe smaller than {least} must be replaced by one of at least that size."
    return text
