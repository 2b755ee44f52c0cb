"""The keys of design.toml for pumps, tanks, valves, candidates and operation."""

import re
from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from inpdesign.spec.section import Choosing, FromColumn, Names, Quantity, as_list, or_column

KILOWATTS_IN = {"kw": 1.0, "hp": 0.7457}  # one of each unit
_FASTEST = 2.0  # times full speed; more is probably a percentage


def _as_range(value: object) -> object:
    values = as_list(value)
    assert isinstance(values, list)
    if len(values) not in (1, 2):
        raise ValueError("should be one value, or the lowest and the highest, as in [a, b]")
    return [values[0], values[-1]]


def _as_share(speed: float) -> float:
    if speed > _FASTEST:
        raise ValueError("should be a share of full speed, such as 0.7 for 70%")
    return speed


def _in_kilowatts(value: object) -> object:
    if not isinstance(value, str):
        return value
    if not (match := re.fullmatch(r"\s*([0-9]*\.?[0-9]+)\s*(kw|hp)?\s*", value.lower())):
        raise ValueError('should be a number of kW, or have a unit, as in "60 hp"')
    return float(match[1]) * KILOWATTS_IN[match[2] or "kw"]


QuantityRange = Annotated[list[Quantity], BeforeValidator(_as_range)]
SpeedRange = Annotated[
    list[Annotated[float, Field(gt=0), AfterValidator(_as_share)]], BeforeValidator(_as_range)
]
Money = Annotated[float, Field(ge=0, lt=1e15)]
SomeNames = Annotated[Names, Field(min_length=1)]


class PumpsSpec(Choosing):
    """A station, if it has `ids`. Otherwise the sites for boosters."""

    ids: SomeNames | None = None
    in_pipes: SomeNames | None = None
    catalog: str | None = None
    actions: Annotated[
        list[Literal["keep", "size"]], BeforeValidator(as_list), Field(min_length=1)
    ] = ["keep"]
    add: int = Field(default=0, ge=0, le=20)
    speed: SpeedRange | None = None
    drive_cost: Money = 0.0
    generators: str | None = None
    motor_kw: Annotated[float, BeforeValidator(_in_kilowatts), Field(gt=0, lt=1e6)] | None = None
    site_cost: Annotated[float | FromColumn, or_column(Money)] = 0.0
    at_most: int | None = Field(default=None, ge=1)


class TanksSpec(Choosing):
    """Tanks to enlarge, if it has `ids`. Otherwise the sites for new tanks."""

    ids: SomeNames | None = None
    at_nodes: SomeNames | None = None
    catalog: str
    top: QuantityRange | None = None
    diameter: QuantityRange | None = None
    riser: Quantity | None = None
    at_most: int | None = Field(default=None, ge=1)


class ValvesSpec(Choosing):
    """Reducing valves to set anew, if it has `ids`. Otherwise the sites for new ones."""

    ids: SomeNames | None = None
    in_pipes: SomeNames | None = None
    catalog: str | None = None
    setting: QuantityRange
    at_most: int | None = Field(default=None, ge=1)


class CandidateSpec(Choosing):
    name: str = ""
    links: SomeNames
    cost: Money


class OperationSpec(Choosing):
    links: SomeNames
    by: Literal["levels", "hours"] = "levels"
    max_starts: int | None = Field(default=None, ge=1)
