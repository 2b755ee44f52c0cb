"""The interface of a limit. The search, the verdict and the report all use the same one.

A limit measures its *slack*: how far a solution is from breaking it. A negative slack is a breach.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum
from typing import ClassVar, Literal

from inpdesign.arrays import Floats, Ints
from inpdesign.assets.pipes.asset import Pipes
from inpdesign.cases.case import Case
from inpdesign.cases.solution import Solution
from inpdesign.engine.run import Detail
from inpdesign.limits.rows import OptionRule, OptionSizes, RowKind, TankRow
from inpdesign.model.layout import Layout
from inpdesign.model.model import Model
from inpdesign.spec.quantities import Dimension, Unit

ROUNDING = 1e-6  # a breach smaller than this does not count
METRES = 10.0  # in a linear model, a limit that is missed by 100% counts as this much head
_SEARCH_MARGIN = 1e-4  # the share of a limit by which a search stays inside it


class Purpose(Enum):
    """Why a case is solved."""

    VERDICT = "verdict"  # the exact limits, on a written file
    TRIAL = "trial"  # the exact limits in a `TrialNetwork`; see `CaseCheck.cut_off`
    SEARCH = "search"  # a trial with small margins, so that the written file will pass too


@dataclass(frozen=True)
class Setup:
    """What a limit is set up for: one load case in one network."""

    case: Case
    layout: Layout
    pipes: Pipes
    purpose: Purpose
    typical_pressure: float  # see `Criteria.typical_pressure`

    @property
    def relative_margin(self) -> float:
        """The safety margin as a share of a limit. Outside a search it is just below zero."""
        return _SEARCH_MARGIN if self.purpose is Purpose.SEARCH else -ROUNDING


@dataclass(frozen=True)
class Tightest:
    """Where and when one limit is nearest to breaking in one case."""

    limit: type["Limit"]
    case: str
    item: str  # the ID of a node or a link; "" for the whole network
    time: int
    margin: float  # the slack, in SI units
    relative: float  # the slack as a share of the limit
    broken: int  # how many items break the limit
    in_long_run: bool = False  # the time lies beyond the model's duration
    engine: str = ""  # the engine that gives this result, if the other gives a different one


class Limit(ABC):
    """One limit in one load case. A subclass needs `key`, `label`, `items`, `applies`, `measure`.

    Attributes:
        items: the nodes or links of the solved network that the limit is measured at.
        scale: the slack that counts as 100% of the limit, for all items or for each.
        regulated: the columns whose slack a valve can set exactly, with no error from the solver.
    """

    key: ClassVar[str]  # its name in result.json, and in the spec if it has one there
    label: ClassVar[str]  # its name in sentences
    order: ClassVar[int] = 100  # reports list limits by this number
    applies_to: ClassVar[Literal["node", "link", "network"]] = "link"
    place: ClassVar[str] = "in pipe {}"  # how a sentence names an item
    dimension: ClassVar[Dimension | None] = None  # of the slack; None for a plain number
    advice: ClassVar[str] = ""  # for a user whose design breaks the limit
    why_unused: ClassVar[str] = ""  # the reason, if the spec gives the key but no case applies it

    detail: ClassVar[Detail] = Detail.HEADS  # what `measure` needs from EPANET
    needs_power: ClassVar[bool] = False  # it also needs the power of the pumps
    is_mean: ClassVar[bool] = False  # it is measured over a whole run, so it has no time
    is_momentary: ClassVar[bool] = False  # whether it holds at a step depends on that step alone
    bounds_fire_flow: ClassVar[bool] = True  # a larger fire flow can break it
    favours_small_pipes: ClassVar[bool] = False  # a larger pipe can break it
    is_option_rule: ClassVar[bool] = False  # see `option_rule`
    is_enforced: ClassVar[bool] = True  # if not, the search only measures how far it is missed
    row_kind: ClassVar[RowKind | None] = None  # None if the linear model cannot describe it
    rows_are_exact: ClassVar[bool] = False  # its rows on heads are fixed bounds, fit for a proof

    items: Ints
    scale: Floats | float = 1.0
    regulated: Sequence[int] = ()

    def __init__(self, setup: Setup) -> None:
        self.setup = setup

    @classmethod
    @abstractmethod
    def applies(cls, model: Model, case: Case) -> bool:
        """Return whether a case has this limit."""

    @abstractmethod
    def measure(self, solution: Solution) -> Floats | None:
        """Return the slack, with a row for each row of the run and a column for each item.

        See `Solution` for the rows. The slack is inf where the limit does not apply. None means
        that there is nothing to measure.
        """

    def headroom(self, solution: Solution, slack: Floats) -> Floats:
        """Return how far the limit is from breaking, where `measure` says only that it holds."""
        return slack

    def locate(self, slack: Floats) -> tuple[int, int]:
        """Return the row and the column of a table of slacks that a report should name."""
        column = int(slack.min(axis=0).argmin())
        return int(slack[:, column].argmin()), column

    def item_name(self, column: int) -> str:
        network = self.setup.layout.network
        if self.applies_to == "network":
            return ""
        ids = network.node_ids if self.applies_to == "node" else network.link_ids
        return str(ids[self.items[column]])

    # Words.

    @classmethod
    def sentences(cls, model: Model, case: Case) -> dict[str, str]:
        """Return what the limit asks for in a case, by a subject such as "velocity limit".

        If a case lacks a subject that the base case has, the report says "No <subject> applies."
        """
        return {}

    @classmethod
    def unit(cls, model: Model) -> Unit:
        return model.units[cls.dimension] if cls.dimension else Unit("", 1.0)

    @classmethod
    def describe(cls, model: Model, tightest: Tightest) -> str:
        """Return the margin in words, as in "missed by 2.10 m at node J7"."""
        unit, size = cls.unit(model), abs(tightest.margin)
        amount = unit.show(size, 3 if size < 0.1 * unit.si else 2 if size < 1000 * unit.si else 0)
        amount = f"under 0.001 {unit.name}" if size < 0.001 * unit.si else amount
        where = cls.place.format(tightest.item)
        return f"missed by {amount} {where}" if tightest.broken else f"{amount} to spare {where}"

    # The linear model of the method `auto`. See `rows.py`.

    def flow_bounds(self, sizes: OptionSizes) -> Floats | None:
        """Return the flow that a limit on flows allows, per link of the model.

        The table has a column for each option, or one column if the bound is the same for all.
        """
        return None

    def fill_rows(self, rows: Floats, solution: Solution) -> None:
        """Write the slack, in metres, into the rows of this limit's kind.

        Rows on flows already have the slack that follows from `flow_bounds`.
        """
        return

    def tank_rows(self, solution: Solution) -> list[TankRow]:
        """Return the rows of a limit on the levels of tanks."""
        return []

    def option_rule(self, solution: Solution) -> OptionRule | None:
        """Return the limit as a rule on the options alone, if the water flows as it does here.

        The verdict lists the breaches of such a limit pipe by pipe, as defects.
        """
        return None


def between(least: str, most: str) -> str:
    """Return, for example, "at least 20 m and at most 60 m". Either bound may be ""."""
    bounds = {"at least": least, "at most": most}
    return " and ".join(f"{words} {value}" for words, value in bounds.items() if value)
