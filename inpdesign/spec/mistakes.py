"""The messages for keys and values that the schema refuses."""

import re
import typing

from pydantic import BaseModel, ValidationError

from inpdesign.errors import suggest
from inpdesign.spec.schema import CaseSpec, CostsSpec, LimitsSpec, Spec

_TABLE_EXAMPLES: dict[str | int, str] = {
    "duty": '{ R2 = "25 L/s" }',
    "extra_demand": '{ J7 = "63 L/s" }',
    "where": '{ material = "CI" }',
    "tank_levels": '{ T1 = "min" }',
}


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
