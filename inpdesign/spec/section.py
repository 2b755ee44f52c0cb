"""The base class of the spec's sections, and the types of value that they share."""

from typing import Annotated

from pydantic import BaseModel, BeforeValidator, ConfigDict


def as_text(value: object) -> object:
    return str(value) if isinstance(value, int | float) and not isinstance(value, bool) else value


def _as_id(value: object) -> object:
    return value if isinstance(value, float) else as_text(value)  # 1.10 would lose its zero


def as_list(value: object) -> object:
    return value if isinstance(value, list) else [value]


Quantity = Annotated[str, BeforeValidator(as_text)]
Names = Annotated[list[Annotated[str, BeforeValidator(_as_id)]], BeforeValidator(as_list)]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)
