"""The keys of design.toml, the reader of that file, and the messages for mistakes in it."""

import re
import tomllib
import typing
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, Field, TypeAdapter, ValidationError

from inpdesign.errors import InpDesignError, suggest
from inpdesign.files import Files, plain_text
from inpdesign.spec.equipment_schema import (
    CandidateSpec,
    OperationSpec,
    PumpsSpec,
    TanksSpec,
    ValvesSpec,
)
from inpdesign.spec.from_python import DICT, as_toml
from inpdesign.spec.price_headers import fault_in_key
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

_NETWORK = rb"(?im)^\s*\[JUNCTIONS\]"
_TABLE_EXAMPLES: dict[str | int, str] = {
    "duty": '{ R2 = "25 L/s" }',
    "extra_demand": '{ J7 = "63 L/s" }',
    "where": '{ material = "CI" }',
    "tank_levels": '{ T1 = "min" }',
}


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


@dataclass(frozen=True)
class Source:
    """A spec, and where each of its values came from."""

    spec: Spec
    path: Path
    text: str
    given: frozenset[str]  # keys that a flag or an argument set
    notes: list[str]
    content: dict[str, Any] | None = None  # if it was given as a dict

    def file(self, name: str, key: str = "") -> Path:
        """Return a file's path. Paths in a spec are relative to it, and may use backslashes."""
        return Path(name) if key in self.given else self.path.parent / name.replace("\\", "/")

    def where(self, *keys: str | int) -> str:
        return _where(self.path, self.text, self.given, keys)

    def inputs(self) -> list[Path]:
        """Return the files that the spec names."""
        spec = self.spec
        names = [group.catalog for group in spec.pipes] + [spec.limits.table]
        names += spec.tables.nodes, spec.tables.pipes
        names += [name for group in spec.pumps for name in (group.catalog, group.generators)]
        names += [group.catalog for group in spec.tanks] + [group.catalog for group in spec.valves]
        names += [case.limits.table for case in spec.cases if case.limits]
        paths = [self.file(spec.network, "network"), *(self.file(name) for name in names if name)]
        return paths + ([self.file(spec.catalog, "catalog")] if spec.catalog else [])


def _where(path: Path, text: str, given: frozenset[str], keys: tuple[str | int, ...]) -> str:
    name = "".join(f"[{key + 1}]" if isinstance(key, int) else f".{key}" for key in keys)[1:]
    if keys and keys[-1] in given and len(keys) <= 2:
        return str(keys[-1])
    at, has_line, previous = 0, False, ""
    for key in keys:
        if isinstance(key, int):
            tables = list(re.finditer(rf"(?m)^[ \t]*\[\[ *{re.escape(previous)} *\]\]", text))
            at = tables[key].start() if key < len(tables) else at
            continue
        pattern = rf"""(?m)(?:^[ \t]*\[*|[{{,.] *)["']?{re.escape(key)}["']?[ \t]*[=\].]"""
        if match := re.compile(pattern).search(text, at):
            at, has_line = match.start(), True
        previous = key
    line = text.count("\n", 0, at) + 1
    return f"{path}, line {line} ({name})" if has_line else f"{path} ({name})"


def read_spec(path: Path | Mapping[str, Any], files: Files, overrides: dict[str, Any]) -> Source:
    """Read a .toml file, a dict, or a network file whose settings all come from `overrides`."""
    overrides = {key: value for key, value in overrides.items() if value is not None}
    raw: dict[str, Any]
    notes: list[str] = []
    if isinstance(path, Mapping):
        text, raw, path = "", as_toml(path, files), DICT
    elif re.search(_NETWORK, data := files.read(path)) or path.suffix.lower() in (".inp", ".net"):
        text, raw = "", {}
        overrides["network"] = path
    else:
        text = re.sub(r"\r\r?\n?", "\n", plain_text(data, str(path), None, notes))
        raw = _parse(text, path)
    for key, value in overrides.items():
        target = raw.setdefault("limits", {}) if key in LimitsSpec.model_fields else raw
        if isinstance(target, dict):
            target[key] = str(value) if isinstance(value, Path) else value
    given = frozenset(overrides)
    try:
        source = Source(
            Spec.model_validate(raw), path, text, given, notes, raw if path is DICT else None
        )
    except ValidationError as error:
        keys, message = explain(error, Spec)
        raise InpDesignError(f"{_where(path, text, given, keys)}: {message}") from None
    for key, header in source.spec.catalog_columns.items():
        if fault := fault_in_key(key, header):
            raise InpDesignError(f"{source.where('catalog_columns', key)}: {fault}")
    return source


def _parse(text: str, path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        match = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(match[1]) - 1] if match else ""
        cure = 'Put text, and numbers with units, in straight quotes: min_pressure = "30 m".'
        if "\\" in line:
            cure = "Write a Windows path with / or in 'single quotes'."
        elif "overwrite" in str(error) or "twice" in str(error):
            cure = "Give each key once, and write [[pipes]] and [[cases]] with two brackets."
        elif not line.isascii():
            cure = "Replace curly quotes by straight ones."
        place = f"{path}, line {match[1]}" if match else str(path)
        raise InpDesignError(f"{place}: not valid TOML: {error}. {cure}") from None


def explain(error: ValidationError, model: type[BaseModel]) -> tuple[tuple[str | int, ...], str]:
    """Return the keys that lead to the first mistake, and a message that says how to fix it."""
    faults = error.errors()
    fault = next((f for f in faults if f["type"] == "extra_forbidden"), faults[0])
    keys = fault["loc"]
    if (
        fault["type"] != "missing"
        and isinstance(fault["input"], dict)
        and "column" in fault["input"]
    ):
        return keys, "this takes one value, and no column. Write a section for each value."
    if fault["type"] == "extra_forbidden":
        for key in keys[:-1]:
            if isinstance(key, str) and key in model.model_fields:
                model = _model_in(model.model_fields[key].annotation) or model
        hint = suggest(str(keys[-1]), model.model_fields)
        if keys[-1] in LimitsSpec.model_fields and model in (Spec, CaseSpec):
            hint = "It belongs under limits."
        elif keys[-1] in CostsSpec.model_fields:
            hint = "It belongs under [costs]."
        elif keys[-1] in Spec.model_fields and len(keys) > 1:
            hint = "It belongs at the top, before any [section]."
        return keys, f"'{keys[-1]}' is unknown here. {hint}"
    if fault["type"] == "missing":
        return keys, f"'{keys[-1]}' is missing. Add it."
    if fault["type"] == "literal_error":
        choices = re.findall("'(.*?)'", fault["msg"])
        return keys, f"'{fault['input']}' is unknown. {suggest(str(fault['input']), choices)}"
    if fault["type"] == "list_type" and isinstance(fault["input"], dict):
        return keys, f"write [[{keys[-1]}]], with two brackets."
    if fault["type"] == "dict_type" and keys[-1] in _TABLE_EXAMPLES:
        return keys, f"give each name its value, as in {keys[-1]} = {_TABLE_EXAMPLES[keys[-1]]}."
    if fault["type"] == "string_type" and not isinstance(fault["input"], list | dict):
        return keys, f'write this in quotes: "{fault["input"]}".'
    if fault["type"] == "float_parsing":
        cure = "Write it with no quotes, unit or thousands separator."
        if keys[-1] in ("upkeep", "cost_factor", "demand_multiplier", "site_cost"):
            cure += ' For a column of a table, write { column = "NAME" }.'
        return keys, f"{str(fault['input'])[:60]!r} is not a number. {cure}"
    if fault["type"] in ("too_short", "string_too_short") and not fault["input"]:
        return keys, "this is empty. Fill it in."
    wanted = re.sub(
        " or instance of .*", "", re.sub(r"^(Value error,|\w+) (?=should)", "", fault["msg"])
    )
    return keys, f"{str(fault['input'])[:60]!r} is not valid: it {wanted}."


def _model_in(annotation: object) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_model_in, typing.get_args(annotation))), None)
