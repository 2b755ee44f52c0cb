"""The sheets of a workbook, and the keys on each. The keys come from the schema."""

import functools
import tomllib
import typing
from collections.abc import Iterator
from dataclasses import dataclass
from enum import Enum, auto
from importlib import resources
from typing import Annotated, Any, Literal

from pydantic import BaseModel

from inpdesign.spec.schema import LimitsSpec, Spec
from inpdesign.spec.section import FromColumn, Selection

KEY, VALUE, HELP = "key", "value", "help"  # the headers of a sheet with one value for each key
USE, NOTE = "use", "note"  # more headers of a sheet with entries; they are no keys of the schema
YES, NO = "yes", "no"
FIRE_FLOW, TODAY = "fire_flow_", "today_"  # how some headers on the sheets Nodes and Pipes begin
SHEET_OF_CATALOGUE = {
    "catalog.csv": "Prices",
    "pumps.csv": "Pump prices",
    "tanks.csv": "Tank prices",
    "valves.csv": "Valve prices",
    "generators.csv": "Generator prices",
}

# The section of the spec on each sheet. The first sheet has all keys that are on no other.
_SECTIONS = {
    "General": "",
    "Criteria": "limits",
    "Load cases": "cases",
    "Stages": "stages",
    "Pipe groups": "pipes",
    "Pumps": "pumps",
    "Tanks": "tanks",
    "Valves": "valves",
    "Candidates": "candidates",
    "Operation": "operation",
    "Costs": "costs",
    "Search": "search",
}
_LISTS_OF_NUMBERS = "diameters", "diameter", "top", "setting", "speed"


class Form(Enum):
    """How a value is written in a cell."""

    TEXT = auto()
    NUMBER = auto()
    NAMES = auto()  # P1, P2
    NUMBERS = auto()  # 1,5 m, 2 m: here a comma between digits is a decimal mark
    PAIRS = auto()  # J7 = 63 L/s; J8 = 5 L/s
    CONDITIONS = auto()  # material = CI, AC; laid < 1960


@dataclass(frozen=True)
class Key:
    path: tuple[str, ...]  # within its section
    form: Form
    choices: tuple[str, ...]  # for a drop-down list
    takes_column: bool  # its value may come from a column of a table
    default: object
    help: str

    @property
    def name(self) -> str:
        return ".".join(self.path)


@dataclass(frozen=True)
class Sheet:
    name: str
    section: str  # its key in the spec; "" for the top
    has_entries: bool  # each row is an entry, such as a load case; otherwise each row is a key
    keys: tuple[Key, ...]
    help: str


@functools.cache
def sheets() -> tuple[Sheet, ...]:
    text = (resources.files(__package__) / "templates" / "help.toml").read_text(encoding="utf-8")
    helps, result = tomllib.loads(text), []
    for name, section in _SECTIONS.items():
        annotation = Spec.model_fields[section].annotation if section else Spec
        model = next(filter(_is_model, _types_in(annotation)))
        lines = helps[name] | {f"limits.{key}": line for key, line in helps["Criteria"].items()}
        keys = tuple(_keys_of(model, (), lines))
        result.append(Sheet(name, section, list in _types_in(annotation), keys, lines["sheet"]))
    return tuple(result)


def _types_in(annotation: Any) -> list[Any]:
    """Return the parts of a type. For `list[str] | None`, these include `list` and `str`."""
    origin, arguments = typing.get_origin(annotation), typing.get_args(annotation)
    if origin is Literal:
        return list(arguments)
    if origin is Annotated:
        return _types_in(arguments[0])
    return [origin or annotation, *(part for each in arguments for part in _types_in(each))]


def _is_model(part: object) -> bool:
    return isinstance(part, type) and issubclass(part, BaseModel)


def _keys_of(
    model: type[BaseModel], above: tuple[str, ...], helps: dict[str, str]
) -> Iterator[Key]:
    """A section within a section gets dotted names, such as `fire.flow`."""
    # `where` narrows the choice of the other keys, so it comes after those that choose.
    names = sorted(model.model_fields, key=lambda name: (name != "name", name == "where"))
    for name in names:
        field, path = model.model_fields[name], (*above, name)
        parts = _types_in(field.annotation)
        if model is Spec and name in _SECTIONS.values():
            continue
        if model is LimitsSpec and above and name in LimitsSpec.general_keys():
            continue
        inner = [p for p in parts if _is_model(p) and p is not FromColumn and name != "where"]
        if inner:
            yield from _keys_of(inner[0], path, helps)
            continue
        is_in_case = above == ("limits",)  # there, an empty cell is the general limit
        default = None if field.is_required() or is_in_case else field.default
        is_selection = model is Selection and name == "ids"
        help_line = helps[".".join(above if is_selection else path)]
        form, choices = _form(name, parts), _choices(name, parts)
        yield Key(path, form, choices, FromColumn in parts, default, help_line)


def _form(name: str, parts: list[Any]) -> Form:
    if name == "where":
        return Form.CONDITIONS
    if dict in parts:
        return Form.PAIRS
    if list in parts:
        return Form.NUMBERS if name in _LISTS_OF_NUMBERS else Form.NAMES
    is_number = (float in parts or int in parts) and name != "tank_reserve"
    return Form.NUMBER if is_number or name == "energy_price" else Form.TEXT


def _choices(name: str, parts: list[Any]) -> tuple[str, ...]:
    if bool in parts or name == "tank_rule":
        return (YES, NO, "refill") if name == "tank_rule" else (YES, NO)
    words = [part for part in parts if isinstance(part, str)]
    if name == "actions":  # mostly several are allowed
        others = [word for word in words if word not in ("keep", "omit")]
        words += [f"keep, {word}" for word in others]
        words += ["keep, size, duplicate", "keep, clean, duplicate"] * ("duplicate" in words)
    return tuple(words)
