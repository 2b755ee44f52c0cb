"""The base class of the spec's sections, and the types of value that they share."""

from typing import Annotated, Any

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    TypeAdapter,
    model_validator,
)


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


class FromColumn(Section):
    """Stands for a number that each node or pipe takes from a column of its table."""

    column: Quantity
    unit: str | None = None  # in place of the one in the header

    def __str__(self) -> str:
        return f"the value in the column '{self.column}'"


def or_column(kind: Any) -> PlainValidator:
    """Return the validator for a value of this kind, or else `{ column = "..." }`."""
    plain = TypeAdapter(kind)
    return PlainValidator(
        lambda value: (
            FromColumn.model_validate(value)
            if isinstance(value, dict)
            else plain.validate_python(value)
        )
    )


QuantityOrColumn = Annotated[str | FromColumn, or_column(Quantity)]
NumberOrColumn = Annotated[float | FromColumn, or_column(Annotated[float, Field(ge=0, lt=1e12)])]


def _as_value(value: object) -> object:
    return str(value).lower() if isinstance(value, bool) else as_text(value)


_Values = Annotated[list[Annotated[str, BeforeValidator(_as_value)]], BeforeValidator(as_list)]


class Condition(Section):
    """What `where` asks of one column. A value, or a list of values, is short for `one_of`."""

    one_of: Annotated[_Values, Field(min_length=1)] | None = None
    none_of: _Values = []
    below: float | None = None
    above: float | None = None
    at_least: float | None = None
    at_most: float | None = None

    @model_validator(mode="before")
    @classmethod
    def _from_values(cls, value: object) -> object:
        return value if isinstance(value, dict) else {"one_of": value}


class Choosing(Section):
    """A section that chooses nodes or links. `where` narrows its choice, by the user's tables."""

    where: dict[str, Condition] = {}


class Selection(Choosing):
    """IDs, or those that `where` chooses. A list is short for `ids`."""

    ids: Names | None = None

    @model_validator(mode="before")
    @classmethod
    def _from_ids(cls, value: object) -> object:
        return value if isinstance(value, dict) else {"ids": value}
