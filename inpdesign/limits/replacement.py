"""The rule `replace_below`: pipes under a diameter may not stay in the network."""

from dataclasses import dataclass
from typing import Self

from inpdesign.arrays import Bools
from inpdesign.assets.design import Design
from inpdesign.assets.pipes.asset import Pipes
from inpdesign.errors import listing
from inpdesign.limits.rows import Defect
from inpdesign.model.model import Model


@dataclass(frozen=True)
class TooSmall(Defect):
    rule = "replace_below"

    @classmethod
    def explain(cls, model: Model, defects: list[Self]) -> list[str]:
        names = (model.network.link_ids[defect.link] for defect in defects)
        return [f"Pipes smaller than replace_below have to be replaced: {listing(names, 8)}."]


def large_enough(pipes: Pipes) -> Bools:
    """Return, per decision and option, whether it leaves no pipe that must be replaced."""
    return pipes.in_all_pipes(~pipes.too_small)


def too_small_pipes(pipes: Pipes, design: Design) -> list[Defect]:
    links = pipes.links[pipes.pick(pipes.too_small, design.options)]
    return [TooSmall(link) for link in links.tolist()]
