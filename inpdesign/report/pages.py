"""Render the templates. Every value that goes into an HTML page is escaped."""

import functools
from typing import Any

import jinja2

from inpdesign.report import charts


@functools.cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("inpdesign.report"),
        autoescape=jinja2.select_autoescape(disabled_extensions=["toml"], default=True),
        keep_trailing_newline=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    environment.filters["number"] = number
    environment.globals["frame"] = charts
    return environment


def number(value: float | None, digits: int = 2, trim: bool = False) -> str:
    if value is None or value != value:
        return "\u2013"
    text = f"{value:,.{digits}f}" if abs(value) < 1e13 else f"{value:.2g}"
    return text.rstrip("0").rstrip(".") if trim and "." in text and "e" not in text else text


def render(template: str, **values: Any) -> str:
    return _environment().get_template(template).render(**values)
