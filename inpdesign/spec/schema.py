"""The keys of a spec, and the values that each takes."""

import re
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, TypeAdapter, ValidationError

from inpdesign.spec.equipment_schema import (
    CandidateSpec,
    OperationSpec,
    PumpsSpec,
    TanksSpec,
    ValvesSpec,
)
from inpdesign.spec.quantities import Dimension
from inpdesign.spec.section import (
    Choosing,
    FromColumn,
    Names,
    NumberOrColumn,
    Quantity,
    QuantityOrColumn,
    Section,
    Selection,
    as_list,
    as_text,
)


def _as_price(value: object) -> float | str:
    if isinstance(value, str) and value.lower() == "model":
        return "model"
    if isinstance(value, bool) or not isinstance(value, int | float) or not 0 <= value < 1e12:
        raise ValueError('should be the price of a kWh, as in 0.12, or "model"')
    return float(value)


def _as_share(value: object) -> object:
    if isinstance(value, bool) or not isinstance(value, int | float) or not 0 <= value < 1:
        raise ValueError("should be a share from 0 to 1, as in 0.05 for 5%")
    return value


def _as_tank_rule(value: object) -> bool | str:
    if isinstance(value, str) and value.lower() == "refill":
        return "refill"
    try:
        return TypeAdapter(bool).validate_python(value)
    except ValidationError:
        raise ValueError('should be true, false or "refill"') from None


def _as_reserve(value: object) -> float:
    if isinstance(value, str) and (match := re.fullmatch(r"([0-9]+[.,]?[0-9]*) *%|none", value)):
        value = float((match[1] or "0").replace(",", ".")) / 100
    if isinstance(value, bool) or not isinstance(value, int | float) or not 0 <= value < 1:
        raise ValueError('should be a share of the range of levels, as in "25%"')
    return float(value)


ActionName = Literal["size", "keep", "clean", "duplicate", "omit"]
AllowedWarning = Literal["unstable", "pump_curve", "valve_setting"]


def _measure(dimension: Dimension, general: bool = False) -> Any:
    """Return the field for a number with a unit. A single case cannot set a `general` key."""
    return Field(default=None, json_schema_extra={"dimension": dimension, "general": general})


_GENERAL: dict[str, Any] = {"general": True}


class LimitsSpec(Section):
    min_pressure: QuantityOrColumn | None = _measure("pressure")
    max_pressure: QuantityOrColumn | None = _measure("pressure")
    max_pressure_swing: QuantityOrColumn | None = _measure("pressure")
    min_velocity: QuantityOrColumn | None = _measure("velocity")
    max_velocity: QuantityOrColumn | None = _measure("velocity")
    max_unit_headloss: QuantityOrColumn | None = _measure("gradient")
    nodes: Literal["demand", "all"] = "demand"
    pipes: Literal["designed", "all"] = "designed"
    table: str | None = None
    unreachable: Literal["fail", "hold"] = "fail"
    existing_failures: Literal["fix", "hold"] = "fix"
    hold_tolerance: Quantity | None = _measure("pressure", general=True)
    tank_rule: Annotated[Any, BeforeValidator(_as_tank_rule)] = True
    tank_reserve: Annotated[float, BeforeValidator(_as_reserve)] = 0.0
    allow_warnings: Annotated[list[AllowedWarning], BeforeValidator(as_list)] = []
    surge_allowance: Quantity | None = _measure("pressure", general=True)
    preferred_min_velocity: Quantity | None = _measure("velocity", general=True)
    taper: bool = Field(default=False, json_schema_extra=_GENERAL)
    min_resilience: float | None = Field(default=None, ge=0, lt=1, json_schema_extra=_GENERAL)
    storage_tolerance: float = Field(default=0.05, ge=0, le=1)
    duty: dict[str, Quantity] = Field(default={}, json_schema_extra=_GENERAL)

    @classmethod
    def _marked(cls, mark: str) -> dict[str, Any]:
        extras = {key: entry.json_schema_extra for key, entry in cls.model_fields.items()}
        return {k: e[mark] for k, e in extras.items() if isinstance(e, dict) and e.get(mark)}

    @classmethod
    def dimensions(cls) -> dict[str, Dimension]:
        """Return the dimension of each key that takes a number with a unit."""
        return cls._marked("dimension")

    @classmethod
    def general_keys(cls) -> set[str]:
        """Return the keys that apply to the whole problem, so that a case cannot set them."""
        return set(cls._marked("general"))


class PipeChoice(Choosing):
    ids: Names | None = None
    tags: Names | None = None
    diameters: Annotated[list[Quantity], BeforeValidator(as_list)] | None = None


class GroupSpec(PipeChoice):
    name: str = ""
    actions: Annotated[list[ActionName], BeforeValidator(as_list), Field(min_length=1)] = ["size"]
    same_size: bool = False
    catalog: str | None = None
    cost_factor: NumberOrColumn = 1.0
    upkeep: NumberOrColumn = 0.0
    min_diameter: QuantityOrColumn | None = None
    max_diameter: QuantityOrColumn | None = None
    never_smaller: bool = False
    replace_below: Quantity | None = None


class OutageSpec(PipeChoice):
    pumps: Names | None = None


class FireSpec(Choosing):
    flow: QuantityOrColumn
    nodes: Annotated[Names, Field(min_length=1)] | None = None


class CaseSpec(Section):
    name: str = ""
    extra_demand: dict[str, Quantity] = {}
    fire: FireSpec | None = None
    outage: OutageSpec | None = None
    power_cut: bool = False
    demand_multiplier: NumberOrColumn | None = None
    closed: Selection | None = None
    running: Selection | None = None
    tank_levels: dict[str, Quantity] = {}
    time: Quantity | None = None
    duration: Quantity | None = None
    limits: LimitsSpec | None = None


class StageSpec(Section):
    year: int = Field(ge=0, le=9999)
    demand_multiplier: NumberOrColumn | None = None
    extra_demand: dict[str, Quantity] = {}
    new_nodes: Selection | None = None
    budget: float | None = Field(default=None, ge=0, lt=1e15)


class CostsSpec(Section):
    per_site: float = Field(default=0.0, ge=0, lt=1e15)
    max_project: float | None = Field(default=None, gt=0, lt=1e15)
    projects_by: FromColumn | None = None
    energy_price: Annotated[Any, BeforeValidator(_as_price)] = 0.0
    years: int = Field(default=20, ge=1, le=200)
    discount_rate: Annotated[float, BeforeValidator(_as_share)] = 0.05


class TablesSpec(Section):
    nodes: str | None = None
    pipes: str | None = None


class SearchSpec(Section):
    method: str | None = None
    seed: int | None = None
    max_evaluations: int | None = None
    time_limit: float | None = None
    workers: int | None = None
    split_pipes: bool | None = None
    params: dict[str, Any] = {}

    @property
    def given(self) -> dict[str, Any]:
        """Return the keys that have a value."""
        return self.model_dump(exclude_none=True)


class Spec(Section):
    network: str
    catalog: str | None = None
    catalog_columns: dict[str, str | float] = {}
    currency: str = ""
    encoding: str | None = None
    engine: Annotated[Literal["both", "2.2", "2.3"], BeforeValidator(as_text)] = "both"
    hazen_williams_constant: float | None = Field(default=None, ge=10, le=11.5)
    min_segment_length: Quantity = "1 m"
    crs: Quantity = ""
    tag_works: bool = False
    tables: TablesSpec = TablesSpec()
    limits: LimitsSpec = LimitsSpec()
    costs: CostsSpec = CostsSpec()
    pipes: list[GroupSpec] = []
    pumps: list[PumpsSpec] = []
    tanks: list[TanksSpec] = []
    valves: list[ValvesSpec] = []
    candidates: list[CandidateSpec] = []
    operation: list[OperationSpec] = []
    cases: list[CaseSpec] = []
    stages: Annotated[list[StageSpec], Field(max_length=100)] = []
    search: SearchSpec = SearchSpec()

    @property
    def has_equipment(self) -> bool:
        """Whether something other than pipes may change."""
        return bool(self.decides_supply or self.valves or self.candidates)

    @property
    def decides_supply(self) -> bool:
        """Whether a design can change the pumping or the storage, and so fix an empty tank."""
        return bool(self.pumps or self.tanks or self.operation)
